"""A reaction network as a file or a preset describes it: in its own names and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mlpws.core.findings import Finding
from mlpws.models.reactions.formulas import Formula

_LISTED = 12  # names that a message shows


class Reaction(NamedTuple):
    """One reaction, with formulas in the names of its file."""

    name: str
    changes: Mapping[str, Formula]  # products less reactants
    rate: Formula  # in units of amount a second
    is_reversible: bool = False
    catalysts: Mapping[str, Formula] = {}  # how many of a species stand on both sides


class Unit(NamedTuple):
    """The unit in which a file gives its amounts."""

    name: str  # in the plural, for messages
    molecules: float | None  # in one of it; None if it does not tell, as grams do not


@dataclass(frozen=True)
class Description:
    """A network's reactions, values and rules, as they were read."""

    source: str  # for messages
    reactions: Sequence[Reaction]
    values: Mapping[str, Formula | None]  # of every name at the start; None where none is given
    sizes: Mapping[str, Formula]  # for each species, its amount over what its name stands for in a formula
    rules: Mapping[str, Formula] = field(default_factory=dict)  # names that stand for a formula at all times
    boundary: frozenset[str] = frozenset()  # species that reactions leave as they are
    unit: Unit | None = None  # None if the file declares none
    labels: Mapping[str, str] = field(default_factory=dict)  # the names that the file shows for its ids
    # Names that change in a way that cannot be simulated, each with the message that refuses it if it is needed.
    unsupported: Mapping[str, str] = field(default_factory=dict)
    findings: Sequence[Finding] = ()


def listed(names: Sequence[str]) -> str:
    """Join names for a message, and count those that are too many to show."""
    shown = ", ".join(names[:_LISTED])
    return f"{shown} and {len(names) - _LISTED} more" if len(names) > _LISTED else shown
