"""Observables as further columns of a network, so that simulation and filters treat them like any species."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.models.reactions.description import listed
from mlpws.models.reactions.formulas import Formula, folded, names_in, simplified
from mlpws.models.reactions.network import Network


class Column(NamedTuple):
    """A quantity that each reaction changes by a fixed step."""

    initial: float
    changes: Floats  # [reaction]


def with_observables(network: Network, observables: Mapping[str, Formula]) -> Network:
    """Add a column for each of these formulas of the counts, before those of the driven variables."""
    for name, formula in observables.items():
        initial, changes = _column(network, formula, name)
        findings = network.findings
        smallest = np.abs(changes[changes != 0]).min() if changes.any() else 1.0
        # Whole steps suit the models for counts, and no change of scale or of origin alters the information.
        if not np.allclose(changes, np.rint(changes), rtol=1e-9, atol=0):
            initial, changes = initial / smallest, changes / smallest
            cause = f"The response {name} is counted in its smallest steps, which are {smallest:.6g} each"
            findings += (Finding("network_assumption", cause, is_note=True),)
        place = len(network.species) - len(network.driven)
        network = replace(
            network,
            species=(*network.species[:place], name, *network.driven),
            initial=np.insert(network.initial, place, np.rint(initial)),
            # The filter tells reactions apart by their changes, so equal ones have to be equal to the last digit.
            changes=np.insert(network.changes, place, changes.round(9), axis=1),
            findings=findings,
        )
    return network


def _column(network: Network, formula: Formula, name: str) -> Column:
    """Return the column of an observable, which is a `formula` of the network's counts.

    It has to be a weighted sum of species, in which any total that the reactions conserve counts as a number.
    """
    places = {each: place for place, each in enumerate(network.species)}
    still = np.zeros(len(network.reactions))

    def of_leaf(leaf: Formula) -> Column:
        if isinstance(leaf, float):
            return Column(leaf, still)
        if leaf in network.driven:
            raise MlpwsError(
                f"The response {name} follows the stimulus {leaf} with no noise, so the rate would be infinite."
            )
        return Column(float(network.initial[places[str(leaf)]]), network.changes[:, places[str(leaf)]])

    def of_node(operation: str, *operands: Column) -> Column:
        left, right = operands[0], operands[-1]
        initial = simplified(operation, *(each.initial for each in operands))
        assert isinstance(initial, float)
        if operation in ("+", "-"):
            changes = left.changes + (right.changes if operation == "+" else -right.changes)
            return Column(initial, np.where(np.abs(changes) < 1e-9 * np.abs(left.changes), 0, changes))
        if not (left.changes.any() or right.changes.any()):
            return Column(initial, still)
        if operation == "*" and not (left.changes.any() and right.changes.any()):
            return Column(initial, left.changes * right.initial + right.changes * left.initial)
        if operation == "/" and not right.changes.any() and right.initial:
            return Column(initial, left.changes / right.initial)
        raise MlpwsError(
            f"The response {name} is no weighted sum of species; give those that it is computed from, "
            f"{listed(sorted(names_in(formula)))}, which tell at least as much."
        )

    return folded([formula], of_leaf, of_node)[0]
