"""The family of inputs over which the capacity is searched. All have equal power, and lie on the unit cube."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.laws.declared import gaussian_process
from mlpws.models.laws.protocol import InputProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.settings import inputs
from mlpws.settings.tasks.generating import Axis


@dataclass(frozen=True)
class InputFamily:
    """Gaussian inputs that differ from a `base` along some axes. A *point* has a share from 0 to 1 of each axis."""

    base: inputs.GaussianInput
    axes: tuple[Axis, ...]
    experiment: StateSpaceProcess
    dt: float | None
    holds_experiment: bool  # whether the experiment's own input is of this family

    @classmethod
    def around(
        cls,
        settings: inputs.InputSettings,
        experiment: InputProcess,
        axes: tuple[Axis, ...] | None,
        dt: float | None,
        hold: float = 1.0,
    ) -> "InputFamily":
        """Return the experiment's own family. An input without parameters to vary gets the AR(2) oscillators.

        Unless its law is declared, those have the frames that were found in the recording, of `hold` steps.
        """
        if not isinstance(experiment, StateSpaceProcess):
            raise MlpwsError(
                "The capacity search varies a Gaussian input at fixed power, and this input is not Gaussian. "
                f"For doses, give a row for each cell and set {Option('dataset.layout', ['trial', 'time'])}."
            )
        base: inputs.GaussianInput
        if isinstance(settings, inputs.ArInput | inputs.ArmaInput | inputs.OuInput | inputs.OuSumInput):
            base = settings
        else:
            hold = settings.hold if isinstance(settings, inputs.Declared) else hold
            base = inputs.OscillatorInput(
                frequency=getattr(settings, "frequency", 0.015 / (dt or 1.0)),
                damping=getattr(settings, "damping", 1.0),
                form="ar2",
                features=experiment.dimension,
                hold=hold,
            )
        holds_experiment = base.name == settings.name
        axes = axes or _default_axes(base, (dt or 1.0) * base.hold, holds_experiment)
        family = cls(base, axes, experiment, dt, holds_experiment)
        for corner in (0, 1):  # so that impossible axes are refused at once
            family.settings_at(np.full(len(family.axes), corner))
        return family

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "InputFamily":
        """Rebuild the family that `stored` described, at the power of its base. The experiment's own is not stored."""
        base: inputs.GaussianInput = TypeAdapter(inputs.GaussianInput).validate_python(stored["base"])
        axes, dt = tuple(map(Axis.model_validate, stored["axes"])), stored["dt"]
        return cls(base, axes, gaussian_process(base, dt), dt, stored["holds_experiment"])

    def stored(self) -> dict[str, Any]:
        """Return the family as plain values, with all that a picture of the search needs."""
        return {
            "base": self.base.model_dump(mode="json"),
            "axes": [axis.model_dump(mode="json") for axis in self.axes],
            "dt": self.dt,
            "holds_experiment": self.holds_experiment,
        }

    @property
    def own_values(self) -> list[float]:
        """Where the experiment lies on the axes."""
        keys = (axis.key.partition(".") for axis in self.axes)
        return [
            getattr(self.base, name)[int(index)] if index else getattr(self.base, name)
            for name, _, index in keys
        ]

    def values_at(self, point: Floats) -> dict[str, float]:
        """Return the value of each axis's option at this point."""
        return {
            axis.key: float(
                axis.low * (axis.high / axis.low) ** share
                if axis.log
                else axis.low + (axis.high - axis.low) * share
            )
            for axis, share in zip(self.axes, point, strict=True)
        }

    def settings_at(self, point: Floats) -> inputs.GaussianInput:
        fields = self.base.model_dump(mode="json")
        for key, value in self.values_at(point).items():
            name, _, index = key.partition(".")
            try:
                if index:
                    fields[name][int(index)] = value
                else:
                    fields[name] = value
                settings = type(self.base).model_validate(fields)
            except (KeyError, IndexError, TypeError, ValueError) as error:
                raise MlpwsError(
                    f"{Option('input', self.base.name)} cannot take {key}={value:g}; mend {Option('task.axes')}."
                ) from error
        return settings

    def process_at(self, point: Floats) -> StateSpaceProcess:
        """Return the law at this point, with the experiment's mean and variance."""
        process = gaussian_process(self.settings_at(point), self.dt)
        factor = np.sqrt(self.experiment.variance / process.variance)
        return process.rescaled(factor, self.experiment.mean - factor * process.mean)

    def spectra(self, best: Floats, experiment_hold: float) -> dict[str, Floats]:
        """Return the one-sided power densities of the experiment's input and of the one at `best`."""
        dt, cycles = self.dt or 1.0, np.geomspace(1e-3, 0.5, 400)
        spectra: dict[str, Floats] = {"frequency": cycles / dt}
        for name, process, hold in (
            ("experiment", self.experiment, experiment_hold),
            ("best", self.process_at(best), self.base.hold),
        ):
            # Holding each frame multiplies the spectrum by a squared sinc.
            held = np.sinc(cycles * hold) ** 2 / np.sinc(cycles) ** 2
            spectra[name] = 2 * dt * hold * held * process.spectrum(cycles * hold)
        return spectra


def _default_axes(base: inputs.GaussianInput, frame: float, holds_experiment: bool) -> tuple[Axis, ...]:
    match base:
        case inputs.OuInput():
            return (Axis(key="tau", low=0.1 * frame, high=100 * frame, log=True),)
        case inputs.OuSumInput():
            step = base.dt * base.hold if base.dt else frame
            return tuple(
                Axis(key=f"tau.{k}", low=0.1 * step, high=100 * step, log=True) for k in range(len(base.tau))
            )[:2]
        case inputs.ArInput() | inputs.ArmaInput() if base.coefficients:
            return tuple(
                Axis(key=f"coefficients.{k}", low=-0.9, high=0.9) for k in range(len(base.coefficients))
            )[:2]
    # The paper's ranges, at its step of 10 ms. For any other experiment they have to reach white noise too.
    fastest = 0.2 if holds_experiment else 0.5
    frequency = Axis(key="frequency", low=0.005 / frame, high=fastest / frame)
    return frequency, Axis(key="damping", low=0.1, high=10, log=True)
