"""A family of inputs with a few parameters, among which the capacity is sought. Its members lie on the unit cube."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.laws.declared import declared_process, gaussian_process
from mlpws.models.laws.power import gaussian_part, through_warp_of
from mlpws.models.laws.protocol import InputProcess
from mlpws.settings import inputs
from mlpws.settings.tasks.generating import MOST_AXES, Axis

# Inputs that keep their levels, and differ in when and how often they take each.
SwitchingInput = inputs.TelegraphInput | inputs.PulsesInput | inputs.LevelsInput
_MOST_ODDS = 50.0  # of one level against the first; a level that is rarer hardly changes the rate


@dataclass(frozen=True)
class InputFamily:
    """Inputs that differ from a `base` along some axes. A *point* has a share from 0 to 1 of each axis.

    Gaussian ones all have the mean and the variance of the `experiment`.
    """

    base: inputs.GaussianInput | SwitchingInput
    axes: tuple[Axis, ...]
    experiment: InputProcess
    dt: float | None
    holds_experiment: bool  # whether the experiment's own input is of this family

    @classmethod
    def around(
        cls,
        base: inputs.GaussianInput | SwitchingInput,
        declared: inputs.InputSettings,
        experiment: InputProcess,
        axes: tuple[Axis, ...] | None,
        dt: float | None,
    ) -> "InputFamily":
        """Return the family of the `base`, with its usual axes unless others are given."""
        holds_experiment = base.name == declared.name
        axes = axes or _default_axes(base, (dt or 1.0) * base.hold, holds_experiment)
        family = cls(base, axes, experiment, dt, holds_experiment)
        for corner in (0, 1):  # so that impossible axes are refused at once
            family.settings_at(np.full(len(axes), corner))
        return family

    @property
    def hold(self) -> float:
        return self.base.hold

    @property
    def own_values(self) -> tuple[float, ...] | None:
        """Where the experiment lies on the axes, or None if it is of another family."""
        if not self.holds_experiment:
            return None
        fields, keys = self._fields(), (axis.key.partition(".") for axis in self.axes)
        values = [fields[name][int(index)] if index else fields[name] for name, _, index in keys]
        return None if None in values else tuple(values)

    def values_at(self, point: Floats) -> dict[str, float]:
        """Return the value of each axis at this point. For independent levels, their probabilities follow."""
        values = self._on_axes(point)
        if isinstance(settings := self.settings_at(point), inputs.LevelsInput):
            values |= {f"probabilities.{k}": each for k, each in enumerate(settings.probabilities or ())}
        return values

    def settings_at(self, point: Floats) -> inputs.GaussianInput | SwitchingInput:
        """Return the base with the values of this point."""
        fields = self._fields()
        for key, value in self._on_axes(point).items():
            name, _, index = key.partition(".")
            try:
                if index:
                    fields[name][int(index)] = value
                else:
                    fields[name] = value
                settings = type(self.base).model_validate(_with_probabilities(fields))
            except (KeyError, IndexError, TypeError, ValueError) as error:
                raise MlpwsError(
                    f"{Option('input', self.base.name)} cannot take {key}={value:g}; mend {Option('task.axes')}."
                ) from error
        return settings

    def process_at(self, point: Floats) -> InputProcess:
        """Return the law at this point."""
        settings = self.settings_at(point)
        if isinstance(settings, SwitchingInput):
            return declared_process(settings, self.dt)
        process, wanted = gaussian_process(settings, self.dt), gaussian_part(self.experiment)
        assert wanted
        factor = np.sqrt(wanted.variance / process.variance)
        return through_warp_of(self.experiment, process.rescaled(factor, wanted.mean - factor * process.mean))

    def _on_axes(self, point: Floats) -> dict[str, float]:
        return {axis.key: axis.at(share) for axis, share in zip(self.axes, point, strict=True)}

    def _fields(self) -> dict[str, Any]:
        """Return the keys of the base. Probabilities must sum to 1, so they are varied as `odds` against the first."""
        fields = self.base.model_dump(mode="json")
        if isinstance(self.base, inputs.LevelsInput):
            chances = fields.pop("probabilities") or [1.0] * len(self.base.levels)
            fields["odds"] = [each / max(chances[0], 1e-12) for each in chances]
        return fields


def _with_probabilities(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn any odds among the keys of an input into probabilities."""
    if "odds" not in fields:
        return fields
    odds = fields["odds"]
    others = {name: value for name, value in fields.items() if name != "odds"}
    return others | {"probabilities": [each / sum(odds) for each in odds]}


def _default_axes(
    base: inputs.GaussianInput | SwitchingInput, frame: float, holds_experiment: bool
) -> tuple[Axis, ...]:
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
        case inputs.TelegraphInput():
            high = max(100 * frame, *base.dwell)
            return tuple(Axis(key=f"dwell.{k}", low=0.3 * frame, high=high, log=True) for k in range(2))
        case inputs.PulsesInput():
            name, own = ("dwell", base.dwell) if base.dwell else ("longest", base.longest or ())
            return tuple(
                Axis(key=f"{name}.{k}", low=low, high=max(30 * low, 30 * frame, own[k]), log=True)
                for k, low in enumerate(base.shortest)
            )
        case inputs.LevelsInput():
            if len(base.levels) > MOST_AXES + 1:
                raise MlpwsError(
                    f"The search varies the probabilities of at most {MOST_AXES + 1} levels, and this input has "
                    f"{len(base.levels)}; declare fewer, or name some odds in {Option('task.axes')}."
                )
            return tuple(
                Axis(key=f"odds.{k}", low=1 / _MOST_ODDS, high=_MOST_ODDS, log=True)
                for k in range(1, len(base.levels))
            )
    # The paper's ranges, at its step of 10 ms. For any other experiment they have to reach white noise too.
    fastest = 0.2 if holds_experiment else 0.5
    frequency = Axis(key="frequency", low=0.005 / frame, high=fastest / frame)
    return frequency, Axis(key="damping", low=0.1, high=10, log=True)
