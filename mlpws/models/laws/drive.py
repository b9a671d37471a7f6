"""An outside input that drives some variables of a reaction network or of Langevin equations."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Flags, Floats
from mlpws.models.laws.held import on_clock, regular_clock
from mlpws.models.laws.protocol import InputProcess, InputState, sample_paths


@dataclass(frozen=True, eq=False)
class Drive:
    """The values that a law drew for some trials, `[trial, time, feature]`. Each is held for one step of `dt`."""

    process: InputProcess
    hold: float  # steps a frame
    before: Floats  # during the burn-in
    during: Floats
    is_continued: bool  # whether the law went on from the burn-in, and did not begin with the trial

    @classmethod
    def drawn(
        cls,
        process: InputProcess,
        hold: float,
        trials: int,
        steps: tuple[int, int],
        rng: np.random.Generator,
        resting: float | None = None,
    ) -> "Drive":
        """Draw the inputs for so many `steps` of a burn-in and of a trial.

        A law that is timed from the start of a trial begins there, and its `resting` value fills the burn-in.
        """
        burn_in, length = steps
        past = burn_in if resting is None else 0
        values = sample_paths(
            on_clock(process, _frames(trials, past, length, hold)), trials, past + length, rng
        )
        before = (
            values[:, :past] if resting is None else np.full((trials, burn_in, process.dimension), resting)
        )
        return cls(process, hold, before, values[:, past:], resting is None)

    def __getitem__(self, trials: slice | range) -> "Drive":
        return replace(self, before=self.before[trials], during=self.during[trials])

    def start(self) -> InputState:
        """Return the state of the law at the start of the trials, with one particle for each."""
        past = self.before if self.is_continued else self.before[:, :0]
        frames = _frames(len(past), past.shape[1], self.during.shape[1], self.hold)
        return on_clock(self.process, frames).start(past)


def _frames(trials: int, past: int, length: int, hold: float) -> Flags | None:
    """Mark the steps at which a new value comes, in the past and then in a trial, which opens with one."""
    before, during = (regular_clock(trials, steps, hold) for steps in (past, length))
    return None if before is None or during is None else np.hstack([before, during])
