"""Which reaction network is simulated."""

from typing import Literal, Self

from pydantic import PositiveFloat, model_validator

from mlpws.settings.mechanisms import MechanismSource, Signal


class NetworkSource(MechanismSource):
    """A reaction network, whose `path` is that of an SBML or Antimony file."""

    preset: Literal["gene", "cascade"] | None = None  # `gene`, if there is no path either
    stimulus: Signal = ("S",)  # species; or parameters and boundary species, which an input drives
    response: Signal = ("X",)  # species, observables of the file, or sums such as "A + 2 * B"
    molecules_per_unit: PositiveFloat | None = None  # in the file's unit of amount; None: as the file says

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.path and self.preset:
            raise ValueError("give a path or a preset, not both")
        return self
