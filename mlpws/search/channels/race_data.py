"""The trials of a channel race, which can be paired at several shifts."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.policy import POLICY
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.delay import delayed
from mlpws.models.solvers.channels.silence import sparseness

_MOST_SPARSENESS = 10  # the silent steps cost some time too, and so limit how many more a race can take


def usual_race_steps(columns: int) -> int:
    """Return the training steps of a race for a response with so many columns, unless its events are rare."""
    return max(POLICY.race_values // (columns + 3), POLICY.race_steps)


def race_steps(train: Trials) -> int:
    """Return how many of these training steps a race may use. Rare events need more, and their fits thin them out."""
    return round(usual_race_steps(train.x.shape[2]) * min(sparseness(train), _MOST_SPARSENESS))


@dataclass(frozen=True)
class RaceData:
    """Trials to fit and judge channels on, which can be paired at several shifts."""

    split: Split
    shifts: range  # it is paired at the first

    @classmethod
    def of_fold(cls, split: Split) -> "RaceData":
        """Take a fold's own trials, which stay at their shift."""
        return cls(replace(split, test=split.test[:1]), range(split.timing.shift, split.timing.shift + 1))

    def at(self, shift: int) -> Split:
        """Return the trials as they pair at this shift."""
        return delayed_split(self.split, shift - self.shifts[0], 0)


def delayed_split(split: Split, of_stimulus: int, of_response: int) -> Split:
    """Make each signal later by so many steps, and its clock along with it."""

    def changed(part: Trials) -> Trials:
        part = replace(part, s=delayed(part.s, of_stimulus), x=delayed(part.x, of_response))
        if part.z is None:
            return part
        ours, theirs = np.split(part.z, [part.z.shape[2] - split.timing.clock[1]], axis=2)
        return replace(
            part, z=np.concatenate([delayed(ours, of_stimulus), delayed(theirs, of_response)], axis=2)
        )

    return split.mapped(changed)
