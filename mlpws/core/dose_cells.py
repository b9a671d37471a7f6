"""Cells and their doses: what a reader returns where the stimulus has one value a trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding

Dose = float | str
FEWEST_CELLS = 5  # of a dose, so that each fold tests one


class Conditioning(NamedTuple):
    """What the models need of the cells' covariates. `problems/doses/conditioning.py` explains it."""

    strata: Integers  # [cell]; cells that agree in all their labels share a number
    regressors: Floats  # [cell, column]
    chances: Floats  # [cell, dose]; p(dose | covariates)

    def taken(self, cells: Integers | Flags) -> "Conditioning":
        """Return the same for some of the cells."""
        return Conditioning(self.strata[cells], self.regressors[cells], self.chances[cells])


@dataclass(frozen=True)
class DoseCells:
    """Cells that each got one of a few doses, and their readings over time. A cell is a trial."""

    doses: tuple[Dose, ...]  # in rising order
    dose: Integers  # [cell]; the place of each one's in `doses`
    x: Floats  # [cell, time, feature], with NaN in the gaps
    seconds: Floats | None = None  # [time]; they need not be evenly spaced
    groups: Integers | None = None  # [cell]; such as the well, whose cells are not independent
    findings: tuple[Finding, ...] = ()
    # The table's unused columns, which may show that cells belong together. Each is [cell], with its values numbered.
    columns: Mapping[str, Integers] = field(default_factory=dict)
    families: Integers | None = None  # [cell]; related cells share a number, and stay together
    # Covariates by name. Each is [cell], with whole numbers for the levels of a label, or [cell, time, feature].
    given: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    conditioning: Conditioning | None = None  # once cells with covariates are planned

    def __len__(self) -> int:
        return len(self.dose)

    def __getitem__(self, cells: Integers | Flags) -> "DoseCells":
        groups = None if self.groups is None else self.groups[cells]
        columns = {name: levels[cells] for name, levels in self.columns.items()}
        families = None if self.families is None else self.families[cells]
        given = {name: values[cells] for name, values in self.given.items()}
        conditioning = self.conditioning.taken(cells) if self.conditioning else None
        return replace(
            self,
            dose=self.dose[cells],
            x=self.x[cells],
            groups=groups,
            columns=columns,
            families=families,
            given=given,
            conditioning=conditioning,
        )

    def until(self, steps: int) -> "DoseCells":
        """Return the same cells with only their first readings."""
        seconds = None if self.seconds is None else self.seconds[:steps]
        given = {name: each[:, :steps] if each.ndim > 1 else each for name, each in self.given.items()}
        return replace(self, x=self.x[:, :steps], seconds=seconds, given=given)

    @property
    def counts(self) -> Integers:
        """The number of cells of each dose."""
        return np.bincount(self.dose, minlength=len(self.doses))

    @property
    def shares(self) -> Floats:
        """The share of all cells that got each dose."""
        return self.counts / len(self)

    @property
    def chances(self) -> Floats:
        """The chance of each dose before a cell's response is seen: `[dose]`, or `[cell, dose]` given covariates."""
        return self.conditioning.chances if self.conditioning else self.shares

    @property
    def is_whole(self) -> Flags:
        """For each cell, whether it has no gap."""
        return np.asarray(~np.isnan(self.x).any(axis=(1, 2)))

    @property
    def independent(self) -> Integers:
        """A label for each cell. Cells with different labels count as independent."""
        return np.arange(len(self)) if self.groups is None else self.groups

    @property
    def has_groups_within_doses(self) -> bool:
        """Whether all the cells of a group got the same dose, as those of a well do."""
        if self.groups is None:
            return False
        pairs_of_group_and_dose = np.unique(self.groups * len(self.doses) + self.dose)
        return len(pairs_of_group_and_dose) == len(np.unique(self.groups))

    @property
    def dt(self) -> float | None:
        """The seconds between readings. None if they are unknown or uneven."""
        steps = np.diff([] if self.seconds is None else self.seconds)
        return float(steps.mean()) if len(steps) and np.ptp(steps) <= 1e-3 * steps.mean() else None


def dose_name(dose: Dose) -> str:
    """Return a dose as messages and plots show it."""
    return dose if isinstance(dose, str) else f"{dose:g}"
