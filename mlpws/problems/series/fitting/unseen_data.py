"""Which data a race may see.

One race serves several folds, and runs on the windows that none of those folds tests. So two races, each on about
half of a recording, make the choices for all the folds, and no choice sees its own test data.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Flags, Integers, spread_indices
from mlpws.core.trials import Split, Trials
from mlpws.problems.series.dataset import Dataset
from mlpws.search.channels.race_data import RaceData, delayed_split, race_steps

_MOST_MOVE = 8  # steps by which a race can change the measured shift
_FEWEST_TO_SHARE = 1600  # training steps of a fold, which leave some 900 for a shared race to train on
_FEWEST_GROUPS = 3  # of a shared race, of which every third validates


def served_folds(data: Dataset) -> list[list[int]]:
    """Return the folds that each race serves.

    Each fold of a short recording has a race of its own: half of the data would be too little to choose on.
    """
    folds, first = data.folds, data.folds[0]
    is_short = first.train.first_showings.steps < _FEWEST_TO_SHARE
    if len(folds) >= 3 and not is_short and all(each.timing.shift == first.timing.shift for each in folds):
        halves = [each.tolist() for each in np.array_split(np.arange(len(folds)), 2)]
        if all(_have_enough_in_common(data, each) for each in halves):
            return halves
    return [[fold] for fold in range(len(folds))]


def _have_enough_in_common(data: Dataset, folds: Sequence[int]) -> bool:
    """Whether these folds share enough windows for one race. Folds that were thinned, for a learning curve, may not."""
    parts = data.folds[folds[0]].parts[:2]
    is_shared = _is_known_to_all(np.concatenate([_ends(part) for part in parts]), data, folds)
    groups = np.concatenate([part.groups for part in parts])[is_shared]
    return len(np.unique(groups)) >= _FEWEST_GROUPS and len(groups) * data.length >= _FEWEST_TO_SHARE // 2


def _is_known_to_all(ends: Integers, data: Dataset, folds: Sequence[int]) -> Flags:
    """Flag the windows, named by their `_ends`, on which each of these folds trains or validates."""
    known = (np.concatenate([_ends(part) for part in data.folds[fold].parts[:2]]) for fold in folds)
    return np.asarray(np.all([np.isin(ends, each) for each in known], axis=0))


def race_name(what: str, folds: Sequence[int], of: int) -> str:
    """Name a race in a result's table, by `what` it chooses, and for which of all `of` folds."""
    return what if of == 1 else f"{what} for fold {', '.join(str(fold + 1) for fold in folds)}"


def unseen_split(data: Dataset, folds: Sequence[int]) -> Split:
    """Return training and validation trials that none of these folds tests. The latter stand as its test too."""
    split = data.folds[folds[0]]
    if len(folds) == 1:
        return replace(split, test=split.validation)
    trials = Trials.joined(split.parts[:2])
    trials = trials[_is_known_to_all(_ends(trials), data, folds)]
    trials = trials[np.argsort(trials.groups, kind="stable")]
    is_held_out = np.unique(trials.groups, return_inverse=True)[1] % 3 == 1
    return Split(trials[~is_held_out], trials[is_held_out], trials[is_held_out], split.timing)


def _ends(trials: Trials) -> Integers:
    """Return a number that names each window by its place in the recording, whatever its warm-up."""
    assert trials.places is not None
    return (trials.places[:, 0] << 40) + trials.places[:, 1] + trials.warmup


def channel_race_data(data: Dataset, folds: Sequence[int], may_shift: bool) -> RaceData:
    """Take the trials for the channel race of these folds.

    The response is delayed into the warm-up, which leaves room to pair it with a later stimulus.
    """
    split = unseen_split(data, folds)
    train, shift = split.train, split.timing.shift
    steps = race_steps(train)
    train, validation = (
        part[spread_indices(len(part), 2 + most // part.length)]
        for part, most in ((train, steps), (split.validation, steps // 2))
    )
    split = Split(train, validation, validation, split.timing)
    can_shift = may_shift and train.frames is None and not data.is_conditioned and data.realigned is not None
    move = min(_MOST_MOVE, train.warmup // 3) if can_shift else 0
    back = min(move, shift) if shift >= 0 else 0
    return RaceData(delayed_split(split, 0, back), range(shift - back, shift + move + 1))
