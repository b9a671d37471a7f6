"""Langevin equations with all their numbers filled in: dz = drift dt + noise dW for each variable z."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws import kernels
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.reactions.description import listed
from mlpws.models.reactions.formulas import Formula, names_in, program_for, substituted
from mlpws.models.reactions.functions import CONSTANTS
from mlpws.models.reactions.network import Network
from mlpws.models.reactions.parsing import parse_formula
from mlpws.settings.equations import EquationsFile, EquationsSource


@dataclass(frozen=True, eq=False)
class Equations:
    """The formulas of some variables, each of which has a Brownian motion of its own."""

    drifts: Mapping[str, Formula]
    noises: Mapping[str, Formula]
    initial: Mapping[str, float]
    driven: tuple[str, ...] = ()  # further variables, which have no equation since an outside law sets them

    @cached_property
    def links(self) -> Network:
        """Which variables bear on which, as a network with one reaction for each equation. It is never simulated."""
        variables = tuple(self.drifts)
        names = (*variables, *self.driven)
        return Network(
            names,
            np.array([self.initial.get(name, 0.0) for name in names]),
            variables,
            np.eye(len(variables), len(names)),
            tuple(("+", self.drifts[name], self.noises[name]) for name in variables),
            self.driven,
        )

    @cached_property
    def program(self) -> "kernels.formulas.Program":
        """The drifts and then the noises, as a program for the kernels."""
        return program_for([*self.drifts.values(), *self.noises.values()], self.links.species)

    def reads(self, variable: str, names: Collection[str]) -> bool:
        """Whether the equation of a variable holds any of these names."""
        return not (names_in(self.drifts[variable]) | names_in(self.noises[variable])).isdisjoint(names)

    def bearing_on(self, names: Collection[str]) -> "Equations":
        """Return only the equations of these variables and of their causes."""
        causes = self.links.causes(names).species
        drifts = {name: drift for name, drift in self.drifts.items() if name in causes}
        return Equations(drifts, {name: self.noises[name] for name in drifts}, self.initial, self.driven)


def equations_from(source: EquationsSource, file: EquationsFile, is_driven: bool) -> Equations:
    """Read the formulas of a `file` and of the `source`, which overrules it, and put in the parameters.

    If the stimulus `is_driven`, it is made of names that have no equation.
    """
    written = file.equations | source.equations
    if not written:
        raise MlpwsError(
            f"There are no equations; give {Option('dataset.equations')}, or a YAML file as {Option('dataset.path')}."
        )
    formulas = {
        (part, name): parse_formula(getattr(equation, part), f"The {part} of {name}")
        for name, equation in written.items()
        for part in ("drift", "noise")
    }
    variables = list(written)
    parameters = sorted(set().union(*map(names_in, formulas.values())).difference(variables))
    _check_signals(source, variables, parameters, is_driven)
    driven = source.stimulus if is_driven else ()
    values = CONSTANTS | file.parameters | source.parameters
    for (part, name), formula in formulas.items():
        if unknown := names_in(formula).difference(variables, driven, values):
            raise MlpwsError(
                f"The {part} of {name} uses {min(unknown)}, which has no equation and no value; correct it, or set "
                f"it in {Option('dataset.parameters')}."
            )
    for name in source.parameters:
        if name not in (*variables, *parameters):
            raise MlpwsError(f"No equation depends on {name}, so setting it would have no effect.")

    def meaning(name: str) -> Formula:
        return name if name in written or name in driven else values[name]

    drifts, noises = (
        {name: substituted(formulas[part, name], meaning) for name in variables}
        for part in ("drift", "noise")
    )
    for name, noise in noises.items():
        if isinstance(noise, float) and not np.isfinite(noise):
            raise MlpwsError(
                f"The noise of {name} comes out as {noise}; check its formula and its parameters."
            )
    given = file.parameters | source.parameters
    initial = {name: given.get(name, equation.initial) for name, equation in written.items()}
    return Equations(drifts, noises, initial, driven).bearing_on([*source.stimulus, *source.response])


def _check_signals(
    source: EquationsSource, variables: Sequence[str], parameters: Sequence[str], is_driven: bool
) -> None:
    """Refuse a response that is no variable, and a stimulus that is no variable or, if it `is_driven`, no parameter."""

    def choices(key: str, names: Sequence[str]) -> str:
        if not names:
            return "write a parameter into a formula, and make that the stimulus"
        return f"choose {Option(f'dataset.{key}')} among {listed(names)}"

    for name in source.response:
        if name not in variables:
            raise MlpwsError(
                f"There is no equation for the response {name}; {choices('response', variables)}."
            )
    for name in source.stimulus:
        if is_driven and name not in parameters:
            why = (
                f"{name} has an equation of its own"
                if name in variables
                else f"No equation depends on {name}"
            )
            raise MlpwsError(
                f"{why}, so {Option('input')} would drive nothing; {choices('stimulus', parameters)}."
            )
        if not is_driven and name in parameters:
            raise MlpwsError(
                f"The stimulus {name} has no equation; give it one, or drive it by a law such as "
                f"{Option('input', 'ou')}."
            )
        if not is_driven and name not in variables:
            raise MlpwsError(
                f"There is no equation for the stimulus {name}; {choices('stimulus', variables)}."
            )
