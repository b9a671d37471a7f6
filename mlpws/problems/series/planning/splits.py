"""Dealing whole stretches of time to training, validation and testing.

The three are interleaved, so that a slow drift in the recording affects them alike.
"""

from collections.abc import Sequence

import numpy as np

from mlpws.core.arrays import Flags, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.recording import Segment
from mlpws.core.trials import Split, Trials
from mlpws.problems.series.planning.windows import cut_windows, places_of
from mlpws.settings.datasets import Partition, Recorded

FOLDS = 5
FOLDS_IF_LONG = 2
LONG_STEPS = 100_000  # scored steps from which a recording is long: under half of them are enough to train on
# Which of each ten stretches the first of two folds tests. They include those that a single split tests, so that the
# first fold's model can score them alone.
_FIRST_HALF = 0, 2, 4, 7, 8
_FEWEST_STRETCHES = 10  # so that each fold tests two
_FEWEST_SAMPLES = 200  # scored steps in all
_SHARES = {"n_train": 0.64, "n_val": 0.16, "n_test": 0.2}  # of the windows, as in one of five folds
_TRAINING, _VALIDATION, _TESTING = range(3)  # the roles of a stretch


def is_counted(settings: Partition) -> bool:
    """Whether the user has set the number of trials of any part of the split."""
    return any((settings.n_train, settings.n_val, settings.n_test))


def split_windows(windows: Trials, settings: Partition, has_one_model: bool = False) -> tuple[Split, ...]:
    """Deal the windows to one split, or to several folds whose test trials together are all the windows.

    A long recording gets only one split if it is to be scored by one model that exists already.
    """
    count, length = len(windows), windows.length
    sizes = np.bincount(windows.groups)
    stretches = len(sizes)
    if stretches < _FEWEST_STRETCHES or count * length < _FEWEST_SAMPLES:
        raise MlpwsError(
            f"There is too little data. At least {_FEWEST_STRETCHES} separate trials or stretches with "
            f"{_FEWEST_SAMPLES} steps in all are needed, and these data give {stretches} with {count * length}; "
            "record more, or lower length."
        )
    if is_counted(settings):
        if settings.cross_fit:
            raise MlpwsError(
                "Cross-fitting scores every trial, so n_train, n_val and n_test must stay unset."
            )
        wanted = {name: getattr(settings, name) for name in _SHARES}
        return (_counted_split(windows, sizes, wanted),)
    is_long = settings.cross_fit is None and count * length >= LONG_STEPS
    if settings.cross_fit is False or (is_long and has_one_model):
        return (_split(windows, _fold_roles(stretches, 0, FOLDS)),)
    folds = FOLDS_IF_LONG if is_long else FOLDS
    return tuple(_split(windows, _fold_roles(stretches, fold, folds)) for fold in range(folds))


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


def _fold_roles(stretches: int, fold: int, folds: int) -> Integers:
    """Return the role of each stretch in one fold. Every fifth of those that are not tested serves validation."""
    roles = np.full(stretches, _TRAINING)
    if folds == FOLDS:
        roles[(fold + 2) % FOLDS :: FOLDS] = _TESTING
    else:
        roles[np.isin(np.arange(stretches) % 10, _FIRST_HALF) == (fold == 0)] = _TESTING
    roles[np.flatnonzero(roles == _TRAINING)[fold % 3 :: 5]] = _VALIDATION
    return roles


def _counted_split(windows: Trials, sizes: Integers, wanted: dict[str, int | None]) -> Split:
    """Give the parts whose size is set exactly that many, and the others their shares of the rest."""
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
    parts = _split(windows, roles).parts
    train, validation, test = (part[:count] for part, count in zip(parts, wanted.values(), strict=True))
    return Split(train, validation, test)


def _split(windows: Trials, roles: Integers) -> Split:
    train, validation, test = (
        windows[roles[windows.groups] == role] for role in (_TRAINING, _VALIDATION, _TESTING)
    )
    return Split(train, validation, test)
