"""A reaction network as a file or a preset describes it, in names, and the way from there to its numbers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.models.reactions.formulas import Formula, substituted
from mlpws.models.reactions.network import Network

_LISTED = 12  # names that a message shows
_PLENTY = 10.0 ** np.arange(0, 10, 3)  # counts of a product, at which a net rate would turn negative


class Reaction(NamedTuple):
    """One reaction, with formulas in the names of its file."""

    name: str
    changes: Mapping[str, Formula]  # products less reactants
    rate: Formula
    is_reversible: bool = False


@dataclass(frozen=True)
class Description:
    """A network's reactions, values and rules, as they were read."""

    source: str  # for messages
    reactions: Sequence[Reaction]
    values: Mapping[str, Formula | None]  # of every name at the start; None where none is given
    sizes: Mapping[str, Formula]  # for each species, its amount over what its name stands for in a formula
    rules: Mapping[str, Formula] = field(default_factory=dict)  # names that stand for a formula at all times
    boundary: frozenset[str] = frozenset()  # species that reactions leave as they are
    findings: Sequence[Finding] = ()


def listed(names: Sequence[str]) -> str:
    """Join names for a message, and count those that are too many to show."""
    shown = ", ".join(names[:_LISTED])
    return f"{shown} and {len(names) - _LISTED} more" if len(names) > _LISTED else shown


def network_from(description: Description, parameters: Mapping[str, float]) -> Network:
    """Work out all the numbers of a description, in which `parameters` replace its own values."""
    source = description.source
    settable = [name for name in description.values if name not in description.rules]
    for name in parameters:
        if name not in settable:
            why = f"sets {name} by a rule" if name in description.rules else f"has no parameter {name}"
            raise MlpwsError(f"{source} {why}; {Option('dataset.parameters')} can set {listed(settable)}.")
    names = _Names(replace(description, values={**description.values, **parameters}))
    try:
        network = _network(description, names)
    except RecursionError:
        raise MlpwsError(
            f"The rules or initial values of {source} refer to each other in a circle."
        ) from None
    if unused := [name for name in parameters if name not in names.used]:
        raise MlpwsError(
            f"Nothing in {source} depends on {listed(unused)}, so setting it would have no effect."
        )
    findings = [*description.findings, *_reversible_findings(description, network)]
    if names.unset:
        cause = f"{source} gives no initial amount for {listed(names.unset)}, so zero was taken"
        findings.append(Finding("network_assumption", cause, is_note=True))
    return replace(network, findings=tuple(findings))


class _Names:
    """The meanings of a description's names, with a note of which were asked for, and which had no value."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self.used: dict[str, float] = {}
        self.unset: list[str] = []

    def at_start(self, formula: Formula) -> float:
        """Return the value of a formula at time zero."""
        value = substituted(formula, self._first_value)
        assert isinstance(value, float)
        return value

    def in_counts(self, formula: Formula, species: Sequence[str]) -> Formula:
        """Rewrite a formula as one of the counts of these `species` alone."""

        def meaning(name: str) -> Formula:
            if name in self._description.rules:
                return self.in_counts(self._description.rules[name], species)
            if name in species:
                size = self.in_counts(self._description.sizes[name], species)
                return name if size == 1 else ("/", name, size)
            return self._first_value(name)

        return substituted(formula, meaning)

    def _first_value(self, name: str) -> float:
        if name not in self.used:
            description = self._description
            formula = description.rules.get(name, description.values.get(name))
            if formula is None and name not in description.sizes:
                message = f"{description.source} uses {name}, but gives it no value"
                if name in description.values:
                    message += f"; set it there, or in {Option('dataset.parameters')}"
                raise MlpwsError(f"{message}.")
            if formula is None:
                self.unset.append(name)
            self.used[name] = self.at_start(formula or 0.0)
        return self.used[name]


def _network(description: Description, names: _Names) -> Network:
    def whole(formula: Formula, what: str) -> float:
        value = names.at_start(formula)
        if not (abs(value) < 2**53 and math.isclose(value, round(value), rel_tol=1e-9)):
            raise MlpwsError(
                f"In {description.source}, {what} is {value:g}, which is no whole number of molecules."
            )
        return round(value)

    steps = {
        reaction.name: {
            name: step
            for name, change in reaction.changes.items()
            if name not in description.boundary
            and (step := whole(change, f"the change of {name} in {reaction.name}"))
        }
        for reaction in description.reactions
    }
    species = [name for name in description.sizes if any(name in each for each in steps.values())]
    if ruled := [name for name in species if name in description.rules]:
        raise MlpwsError(f"In {description.source}, both a rule and a reaction set {listed(ruled)}.")
    amounts = {name: ("*", name, size) for name, size in description.sizes.items()}
    initial = np.array([whole(amounts[name], f"the initial amount of {name}") for name in species], float)
    if (initial < 0).any():
        raise MlpwsError(
            f"In {description.source}, the initial amount of {species[initial.argmin()]} is negative."
        )
    rates = {each.name: names.in_counts(each.rate, species) for each in description.reactions}
    live = [name for name, rate in rates.items() if rate != 0 and steps[name]]
    return Network(
        tuple(species),
        initial,
        tuple(live),
        np.array([[steps[each].get(name, 0) for name in species] for each in live], float).reshape(
            len(live), len(species)
        ),
        tuple(rates[name] for name in live),
        {name: names.in_counts(amounts[name], species) for name in amounts if name in description.rules},
    )


def _reversible_findings(description: Description, network: Network) -> Iterator[Finding]:
    """Refuse a rate that is forward less backward, since the noise of the two directions cannot be had from it.

    The flag alone says little, as Antimony sets it for every `->`. A net rate also turns negative once the reactants
    are gone and the products abound. So does the 1 - S of a switch, but that has no reactant, and another way back.
    """
    for reaction in description.reactions:
        if not reaction.is_reversible or reaction.name not in network.reactions:
            continue
        index = network.reactions.index(reaction.name)
        changes = network.changes[index]
        states = np.where(
            changes < 0, 0, np.where(changes > 0, _PLENTY[:, None], network.initial.clip(min=1))
        )
        if not (network.propensities_at(states)[:, index] < 0).any():
            continue
        has_reactant = (changes < 0).any() or not description.boundary.isdisjoint(reaction.changes)
        if has_reactant or not (network.changes[:, changes > 0] < 0).any():
            raise MlpwsError(
                f"The reaction {reaction.name} in {description.source} is reversible with one net rate, which does not "
                "tell how often it runs each way; write it as two irreversible reactions (=> in Antimony)."
            )
        cause = f"The reaction {reaction.name} is marked as reversible, and its rate was taken as that of one direction"
        yield Finding("network_assumption", cause, "if it is a net rate, write two reactions", is_note=True)
