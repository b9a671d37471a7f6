"""Dealing whole stretches of time to training, validation and testing.

The three are interleaved, so that a slow drift in the recording affects them alike. Where the user has named groups,
such as wells, those are dealt in place of the stretches.
"""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Flags, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.recording import Segment
from mlpws.core.trials import Split, Trials
from mlpws.problems.series.planning.groups import Units, units_of
from mlpws.problems.series.planning.windows import cut_windows, places_of
from mlpws.settings.datasets import Partition, Recorded

FOLDS = 5  # with `cross_fit=True`; a single split is the first of them
# An even number keeps two or four cores busy to the end, and each of the two races then has half of the data.
USUAL_FOLDS = 4
FOLDS_IF_LONG = 2
LONG_STEPS = 100_000  # scored steps from which a recording is long: under half of them are enough to train on
_FIRST_HALF = 0, 2, 4, 7, 8  # which of each ten stretches the first of two folds tests
_FEWEST_STRETCHES = 10  # so that each fold tests two
_FEWEST_NAMED = 3  # groups; an error from two would have one degree of freedom
_FEWEST_SAMPLES = 200  # scored steps in all
_SHARES = {"n_train": 0.64, "n_val": 0.16, "n_test": 0.2}  # of the windows, as in one of five folds
_TRAINING, _VALIDATION, _TESTING = range(3)  # the roles of a stretch


def is_counted(settings: Partition) -> bool:
    """Whether the user has set the number of trials of any part of the split."""
    return any((settings.n_train, settings.n_val, settings.n_test))


def split_windows(windows: Trials, settings: Partition, models: int = 0) -> tuple[Split, ...]:
    """Deal the windows to one split, or to several folds whose test trials together are all the windows.

    `models` counts the trained channels that are to score them. Five get five folds, and one gets a single split of a
    long recording.
    """
    count, length = len(windows), windows.length
    stretches = windows.groups.max() + 1
    if stretches < _FEWEST_STRETCHES or count * length < _FEWEST_SAMPLES:
        raise MlpwsError(
            f"There is too little data. At least {_FEWEST_STRETCHES} separate trials or stretches with "
            f"{_FEWEST_SAMPLES} steps in all are needed, and these data give {stretches} with {count * length}; "
            "record more, or lower length."
        )
    units = units_of(windows)
    dealt = len(units.sizes)
    if dealt < _FEWEST_STRETCHES:
        return _folds_of_few_groups(windows, units, settings)
    if is_counted(settings):
        if settings.cross_fit:
            raise MlpwsError(
                "Cross-fitting scores every trial, so n_train, n_val and n_test must stay unset."
            )
        wanted = {name: getattr(settings, name) for name in _SHARES}
        return (_counted_split(windows, units, wanted),)
    is_long = settings.cross_fit is None and count * length >= LONG_STEPS
    if settings.cross_fit is False or (is_long and models == 1):
        return (_split(windows, units, _fold_roles(dealt, 0, FOLDS)),)
    folds = FOLDS if settings.cross_fit or models == FOLDS else USUAL_FOLDS
    folds = FOLDS_IF_LONG if is_long else folds
    return tuple(_split(windows, units, _fold_roles(dealt, fold, folds)) for fold in range(folds))


def known_samples(segments: Sequence[Segment], settings: Recorded) -> list[Flags]:
    """Return for each fold which samples of all segments lie in its training and validation windows."""
    windows = cut_windows(segments, settings.length, settings.warmup).trials
    firsts = np.cumsum([0, *map(len, segments)])
    found = []
    for split in split_windows(windows, settings):
        known = np.zeros(firsts[-1], bool)
        for part in (split.train, split.validation):
            segment, step = places_of(part).T
            known[(firsts[segment] + step)[:, None] + np.arange(part.s.shape[1])] = True
        found.append(known)
    return found


def is_carried(votes: Sequence[bool]) -> bool:
    """Whether what some folds have found is to hold for all. That takes half of them, but both of only two."""
    return any(votes) and 2 * sum(votes) >= len(votes) and sum(votes) >= min(len(votes), 2)


def _fold_roles(stretches: int, fold: int, folds: int) -> Integers:
    """Return the role of each stretch in one fold. Every fifth of those that are not tested serves validation."""
    roles = np.full(stretches, _TRAINING)
    roles[_testing_folds(stretches, folds) == fold] = _TESTING
    roles[np.flatnonzero(roles == _TRAINING)[fold % 3 :: 5]] = _VALIDATION
    return roles


def _testing_folds(stretches: int, folds: int) -> Integers:
    """Return the fold that tests each stretch.

    The first fold always tests all that a single split does, so that its model can score those stretches alone.
    """
    if folds == FOLDS_IF_LONG:
        return np.where(np.isin(np.arange(stretches) % 10, _FIRST_HALF), 0, 1)
    tested_by = (np.arange(stretches) - 2) % FOLDS
    # Without a fifth fold, each of its stretches goes to the fold that has the fewest.
    for stretch in np.flatnonzero(tested_by >= folds):
        tested_by[stretch] = np.bincount(tested_by)[:folds].argmin()
    return tested_by


def _folds_of_few_groups(windows: Trials, units: Units, settings: Partition) -> tuple[Split, ...]:
    """Test each group in one fold. None can be spared for validation, which gets stretches of the training groups."""
    count = len(units.sizes)
    is_one_split = is_counted(settings) or settings.cross_fit is False
    if count < _FEWEST_NAMED or is_one_split:
        raise MlpwsError(
            f"{Option('dataset.group')} gives {count} groups. An error needs {_FEWEST_NAMED}, and a single split "
            f"without cross-fitting {_FEWEST_STRETCHES}; record more, or choose finer groups."
        )
    folds, splits = min(count, FOLDS), []
    for fold in range(folds):
        is_known = (units.own % folds != fold) & (units.owner % folds != fold)
        stretches = np.unique(windows.groups[is_known])
        if len(stretches) < FOLDS:
            raise MlpwsError(
                "One group holds nearly all the data, which leaves too little to train on; record more."
            )
        validates = np.isin(windows.groups, stretches[fold % 3 :: 5])
        is_tested = (units.own % folds == fold) & (units.own == units.owner)
        splits.append(
            Split(windows[is_known & ~validates], windows[is_known & validates], windows[is_tested])
        )
    return tuple(splits)


def _counted_split(windows: Trials, units: Units, wanted: dict[str, int | None]) -> Split:
    """Give the parts whose size is set exactly that many, and the others their shares of the rest."""
    sizes = units.sizes
    spare = sizes.sum() - sum(count or 0 for count in wanted.values())
    open_share = sum(_SHARES[name] for name, count in wanted.items() if count is None)
    quotas = np.array([count or max(spare * _SHARES[name] / open_share, 2) for name, count in wanted.items()])
    fixed = np.array([count is not None for count in wanted.values()])
    roles = np.empty(len(sizes), np.int64)
    filled = np.zeros(3)
    # Each stretch goes to the part that is furthest behind its quota.
    for stretch, size in enumerate(sizes):
        behind = filled / quotas
        # Stretches are indivisible: once the rest is barely enough, it goes to the parts of set size.
        missing = np.where(fixed, np.maximum(quotas - filled, 0), 0)
        needed = np.ceil(missing / sizes.max()).sum() + (sizes[-1] < sizes.max())
        if missing.any() and needed >= len(sizes) - stretch:
            behind[missing == 0] = np.inf
        roles[stretch] = np.argmin(behind)
        filled[roles[stretch]] += size
    if (filled < np.where(fixed, quotas, 2)).any():
        asked = ", ".join(f"{name}={count}" for name, count in wanted.items() if count)
        raise MlpwsError(f"The data make {sizes.sum()} trials, too few for {asked}; ask for fewer.")
    parts = _split(windows, units, roles).parts
    train, validation, test = (part[:count] for part, count in zip(parts, wanted.values(), strict=True))
    return Split(train, validation, test)


def _split(windows: Trials, units: Units, roles: Integers) -> Split:
    """Return the windows whose own unit and whose stretch both have each role. Only its owner tests a stretch."""
    own, owner = roles[units.own], roles[units.owner]
    train, validation = (windows[(own == role) & (owner == role)] for role in (_TRAINING, _VALIDATION))
    return Split(train, validation, windows[(own == _TESTING) & (units.own == units.owner)])
