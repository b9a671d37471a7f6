"""Keeping together the trials of each group that the user has named, such as a well.

Windows depend on each other in two ways: by their group, and by their stretch, which holds all the showings of one part
of a frozen stimulus. Where several groups got the same stimulus, the two cross. So each stretch is given to one group,
its *owner*. A fold tests a stretch only in its owner, and trains only on other stretches in other groups.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from mlpws.core.arrays import Integers
from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.core.recording import Recording
from mlpws.core.trials import Trials
from mlpws.problems.series.dataset import Dataset


class Units(NamedTuple):
    """What is dealt to the parts of a split: the named groups, or else the stretches. They count from 0."""

    own: Integers  # [window]; the unit that it was recorded in
    owner: Integers  # [window]; the unit that owns its stretch

    @property
    def sizes(self) -> Integers:
        """The number of windows that each unit has to test."""
        return np.bincount(self.own[self.own == self.owner])


def units_of(windows: Trials) -> Units:
    """Return the units of the windows, in the order in which they are dealt."""
    own = owner = windows.groups
    if windows.named_groups is not None:
        own, owner = _with_owners(np.unique(windows.named_groups, return_inverse=True)[1], windows.groups)
    places = _places_in_dealing(windows, own)
    return Units(places[own], places[owner])


def _with_owners(groups: Integers, stretches: Integers) -> tuple[Integers, Integers]:
    """Give each stretch to the group that has the fewest so far. A group that gets none joins one that has."""
    owned = np.zeros(groups.max() + 1, np.int64)
    owners = np.empty(stretches.max() + 1, np.int64)
    pairs = np.unique(np.column_stack([stretches, groups]), axis=0)
    for showings in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1):
        stretch, owner = showings[owned[showings[:, 1]].argmin()]
        owners[stretch] = owner
        owned[owner] += 1
    units = np.cumsum(owned > 0) - 1
    units[owned == 0] = np.arange(np.count_nonzero(owned == 0)) % np.count_nonzero(owned)
    return units[groups], units[owners[stretches]]


def _places_in_dealing(windows: Trials, units: Integers) -> Integers:
    """Return each unit's turn. Units of one kind follow each other, so that every fold gets some of that kind.

    The kind is that of the covariates which are constant in time, such as the plate, and for named groups the stimulus.
    """
    z = windows.covariates
    marks = z[:, 0, (z == z[:, :1]).all(axis=(0, 1))]
    if windows.named_groups is None and not marks.size:
        return np.arange(units.max() + 1)
    firsts = np.unique(units, return_index=True)[1]
    kinds = [_first_alike(marks[firsts])]
    if windows.named_groups is not None:
        kinds.insert(0, _first_alike(windows.s[firsts]))
    return np.argsort(np.lexsort(kinds))


def _first_alike(rows: Sequence[np.ndarray] | np.ndarray) -> Integers:
    """Return for each row the place of the first that equals it."""
    firsts: dict[bytes, int] = {}
    return np.array([firsts.setdefault(row.tobytes(), place) for place, row in enumerate(rows)])


def by_named_groups(data: Dataset, recording: Recording) -> Dataset:
    """Return a planned recording in which the trials of each named group count as one in the errors."""
    if recording.segments[0].group is None:
        return data
    findings = data.findings + _shared_stimulus_findings(data, recording)
    realigned = partial(_realigned, data.realigned) if data.realigned else None
    return replace(_regrouped(data), findings=findings, realigned=realigned)


def _realigned(cut: Callable[[Sequence[int]], Dataset], shifts: Sequence[int]) -> Dataset:
    return _regrouped(cut(shifts))


def _regrouped(data: Dataset) -> Dataset:
    """Put the stretches that a named group links into one group.

    The races divide the training trials once more. Where groups are too few for that, only the test trials are joined.
    """
    linked = _linked([part for split in data.folds for part in split.parts])
    if len(np.unique(linked[data.groups])) >= POLICY.fewest_groups:
        return replace(data, folds=tuple(split.mapped(partial(_joined, linked)) for split in data.folds))
    linked = _linked([split.test for split in data.folds])
    return replace(
        data, folds=tuple(replace(split, test=_joined(linked, split.test)) for split in data.folds)
    )


def _linked(parts: Sequence[Trials]) -> Integers:
    """Return a label for each stretch, which it shares with all those that have windows of the same named group."""
    stretches = np.concatenate([part.groups for part in parts])
    count = stretches.max() + 1
    groups = count + np.concatenate([np.asarray(part.named_groups) for part in parts])
    links = scipy.sparse.coo_array((np.ones(len(groups)), (stretches, groups)), shape=(groups.max() + 1,) * 2)
    return np.asarray(scipy.sparse.csgraph.connected_components(links, directed=False)[1][:count], np.int64)


def _joined(labels: Integers, trials: Trials) -> Trials:
    return replace(trials, groups=labels[trials.groups], stretches=trials.groups)


def _shared_stimulus_findings(data: Dataset, recording: Recording) -> tuple[Finding, ...]:
    train = data.folds[0].train
    showings = np.unique(np.column_stack([train.groups, np.asarray(train.named_groups)]), axis=0)
    if len(showings) == len(np.unique(train.groups)):
        return ()
    share = sum(split.test.steps for split in data.folds) / sum(map(len, recording.segments))
    cause = (
        "Several groups got the same stimulus. So that the error allows for both, each part of the stimulus was scored "
        f"in one group only, which is {share:.0%} of the steps"
    )
    return (Finding("unscored_data", cause, numbers={"share": share}, is_note=True),)
