"""The training stimulus as its own law.

Every step of that recording is a *place*, and places with like surroundings form one state of a hidden Markov chain.
A stimulus is drawn by walking along the chain, and playing the value of one place in each state. So this law knows
any waveform, rhythm or regime that recurs in the recording. What a simple `Expectation` foretells of a value is taken
out of the places first, and added again when they are played.
"""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import Cues
from mlpws.models.solvers.laws.hidden_chain import HiddenChain
from mlpws.models.solvers.pieces import Pieces
from mlpws.models.solvers.regression import lagged


@dataclass(frozen=True)
class Bend:
    """What one feature of the stimulus gains from a curved function of a cue, or of the product of two."""

    feature: int
    cues: tuple[int, ...]
    curve: Pieces
    # [column of a row, cue]; what is added to each of the cues, since a clock was not taken out of it exactly
    corrections: Floats | None = None

    def __call__(self, rows: Floats) -> Floats:
        return self.curve(self.factors(rows).prod(axis=-1))

    def factors(self, rows: Floats) -> Floats:
        """Return the values of its one or two cues, with any corrections, along a last axis."""
        values = rows[..., self.cues]
        return values if self.corrections is None else values + rows @ self.corrections


@dataclass(frozen=True)
class Expectation:
    """The next value of a stimulus as a linear function of its last values and of any cues, plus some bends."""

    mean: Floats  # [feature]
    on_own: Floats  # [lag * feature, feature]; of the last values less the mean, the newest first
    on_cues: Floats  # [cue, feature]; for the first so many cues of a row
    offset: Floats  # [feature]
    bends: tuple[Bend, ...] = ()

    @property
    def order(self) -> int:
        return len(self.on_own) // len(self.mean)

    def of_cues(self, rows: Floats) -> Floats:
        """Return the part of the expectation that does not depend on the stimulus, from `[trial, time, cue]` rows."""
        values = self.mean + self.offset + rows[..., : len(self.on_cues)] @ self.on_cues
        for bend in self.bends:
            values[..., bend.feature] += bend(rows)
        return np.asarray(values)

    def residuals(self, paths: Floats, rows: Floats) -> Floats:
        """Return what the expectation leaves of `[trial, time, feature]` values."""
        return paths - self.of_cues(rows) - own_past(paths - self.mean, self.order) @ self.on_own


def own_past(values: Floats, order: int) -> Floats:
    """Return the `order` values before each step as `[trial, time, lag * feature]`, with zeros before the start."""
    return lagged(values, order + 1, is_padded=True)[:, :, 1:].reshape(
        *values.shape[:2], order * values.shape[2]
    )


def cue_rows(cues: Cues | None, trials: Trials) -> Floats:
    """Return the `[trial, time, cue]` cues of these trials, if any: the newest first, and last their clock's leeway."""
    if cues is None:
        return trials.s[..., :0]
    rows = cues.rows(trials).reshape(*trials.s.shape[:2], -1)
    return rows if trials.leeway is None else np.concatenate([rows, trials.leeway], axis=2)


@dataclass(frozen=True)
class Replay:
    """A fitted replay: the expectation, the hidden chain, and the places that each of its states can play."""

    cues: Cues | None
    expectation: Expectation
    whitener: Floats  # [feature, feature]; turns residuals into the chain's readings
    chain: HiddenChain
    places: Floats  # [place, feature]; their residuals, by state and then in rising order
    firsts: Integers  # [state + 1]; where each state's places begin

    def readings(self, paths: Floats, rows: Floats) -> Floats:
        """Return what the chain reads of these paths, whose cues are the `rows`."""
        return as_readings(self.expectation.residuals(paths, rows), self.whitener)


def as_readings(residuals: Floats, whitener: Floats) -> Floats:
    """Whiten `[trial, time, feature]` residuals, and lay them out as a hidden chain reads them."""
    return np.ascontiguousarray((residuals @ whitener).swapaxes(0, 1), np.float32)
