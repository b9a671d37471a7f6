"""Which data a race may see.

One race serves several folds, and runs on the windows that none of those folds tests. So two races, each on about
half of a recording, make the choices for all five, and no choice sees its own test data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlpws.arrays import Integers, spread_indices
from mlpws.models.channels.delay import delayed
from mlpws.planning.dataset import Dataset
from mlpws.policy import POLICY
from mlpws.trials import Split, Trials

_MOST_MOVE = 8  # steps by which a race can change the measured shift


def served_folds(data: Dataset) -> list[list[int]]:
    """The folds of each race. Half of a short recording is too little to choose on, and whole races are cheap."""
    folds, first = data.folds, data.folds[0]
    is_short = first.train.first_showings.steps < POLICY.race_steps / 2
    if len(folds) < 3 or is_short or any(each.timing.shift != first.timing.shift for each in folds):
        return [[fold] for fold in range(len(folds))]
    return [each.tolist() for each in np.array_split(np.arange(len(folds)), 2)]


def race_name(what: str, folds: Sequence[int], of: int) -> str:
    return what if of == 1 else f"{what} for fold {', '.join(str(fold + 1) for fold in folds)}"


def unseen_split(data: Dataset, folds: Sequence[int]) -> Split:
    """Training and validation trials that none of these folds tests. The validation trials stand as its test too."""
    split = data.folds[folds[0]]
    if len(folds) == 1:
        return replace(split, test=split.validation)
    trials = Trials.joined(split.parts[:2])
    for fold in folds[1:]:
        allowed = np.concatenate([_ends(part) for part in data.folds[fold].parts[:2]])
        trials = trials[np.isin(_ends(trials), allowed)]
    trials = trials[np.argsort(trials.groups, kind="stable")]
    is_held_out = np.unique(trials.groups, return_inverse=True)[1] % 3 == 1
    return Split(trials[~is_held_out], trials[is_held_out], trials[is_held_out], split.timing)


def _ends(trials: Trials) -> Integers:
    """A number for each window, whatever its warm-up."""
    assert trials.places is not None
    return (trials.places[:, 0] << 40) + trials.places[:, 1] + trials.warmup


@dataclass(frozen=True)
class RaceData:
    """Trials to fit and judge channels on, which can be paired at several shifts."""

    split: Split
    shifts: range  # it is paired at the first

    @classmethod
    def of_fold(cls, split: Split) -> "RaceData":
        return cls(replace(split, test=split.test[:1]), range(split.timing.shift, split.timing.shift + 1))

    @classmethod
    def of_race(cls, data: Dataset, folds: Sequence[int], may_shift: bool) -> "RaceData":
        """The response is delayed into the warm-up, which leaves room to pair it with a later stimulus."""
        split = unseen_split(data, folds)
        train, shift = split.train, split.timing.shift
        steps = max(POLICY.race_values // (train.x.shape[2] + 3), POLICY.race_steps)
        parts = (
            part[spread_indices(len(part), 2 + share // part.length)]
            for part, share in ((train, steps), (split.validation, steps // 2))
        )
        split = Split(next(parts), validation := next(parts), validation, split.timing)
        is_plain = train.frames is None and not data.is_conditioned
        move = min(_MOST_MOVE, train.warmup // 3) * (may_shift and is_plain and data.realigned is not None)
        back = min(move, shift) if shift >= 0 else 0
        return cls(
            _delayed(split, 0, back),
            range(shift - back, shift + move + 1),
        )

    def at(self, shift: int) -> Split:
        return _delayed(self.split, shift - self.shifts[0], 0)


def _delayed(split: Split, of_stimulus: int, of_response: int) -> Split:
    """With each signal later by so many steps, and its clock along with it."""

    def changed(part: Trials) -> Trials:
        part = replace(part, s=delayed(part.s, of_stimulus), x=delayed(part.x, of_response))
        if part.z is None:
            return part
        ours, theirs = np.split(part.z, [part.z.shape[2] - split.timing.clock[1]], axis=2)
        return replace(
            part, z=np.concatenate([delayed(ours, of_stimulus), delayed(theirs, of_response)], axis=2)
        )

    return split.mapped(changed)
