"""A reaction network with all its numbers filled in, and which of its parts bear on which."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats
from mlpws.core.digests import digest
from mlpws.core.findings import Finding
from mlpws.models.reactions.formulas import Formula, names_in, program_for, values_of


class Causes(NamedTuple):
    """All that decides how some species change."""

    reactions: Flags
    species: frozenset[str]  # those species, and all that the reactions read


@dataclass(frozen=True, eq=False)
class Network:
    """A reaction network in counts of molecules, ready to simulate.

    Its state has a column for each species that a reaction changes, then for each observable, and last for each driven
    variable. An observable is a weighted sum of species, which changes along with them and which no propensity reads.
    """

    species: tuple[str, ...]  # the names of all columns
    initial: Floats  # [species]
    reactions: tuple[str, ...]
    changes: Floats  # [reaction, species]
    propensities: tuple[Formula, ...]  # of the columns
    driven: tuple[str, ...] = ()  # real variables that no reaction changes, and an outside law sets
    findings: tuple[Finding, ...] = ()

    @cached_property
    def program(self) -> "kernels.formulas.Program":
        """The propensities as a program for the kernels."""
        return program_for(self.propensities, self.species, self.changes)

    def digest(self) -> str:
        """Return a checksum of all that decides how the network behaves."""
        return digest(self.species, self.initial, *self.program)

    def columns(self, names: Sequence[str]) -> list[int]:
        return [self.species.index(name) for name in names]

    def changing(self, names: Collection[str]) -> Flags:
        """Mark the reactions that change any of these species."""
        return np.asarray(self.changes[:, self.columns(list(names))].any(axis=1))

    def causes(self, names: Collection[str], given: Collection[str] = ()) -> Causes:
        """Follow the causes of these species upstream, but not through the `given` ones, whose paths are known."""
        species = set(names)
        while True:
            reactions = self.changing(species.difference(given))
            read = species.union(*(names_in(self.propensities[each]) for each in np.flatnonzero(reactions)))
            if read == species:
                return Causes(reactions, frozenset(species))
            species = read

    def propensities_at(self, counts: Floats) -> Floats:
        """Return the `[state, reaction]` propensities at `[state, species]` counts."""
        return values_of(self.propensities, self.species, counts)

    def described(self, counts: Floats, names: Collection[str]) -> str:
        """Describe one state for a message, as far as it concerns these species."""
        return ", ".join(
            f"{name} = {count:.10g}"
            for name, count in zip(self.species, counts, strict=True)
            if name in names
        )
