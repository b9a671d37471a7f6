"""What the other repeats add to a channel's prediction of each repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from mlpws.core.arrays import Floats, Integers
from mlpws.core.policy import POLICY
from mlpws.io.storage import TrainedChannel
from mlpws.models.outputs.flexible import Mixture
from mlpws.problems.series.repeats.clues import Clues, Places, others_clues, own_clues
from mlpws.problems.series.repeats.gathering import Repeats
from mlpws.problems.series.repeats.habits import gain_without_stimulus, habit_clue
from mlpws.problems.series.repeats.others import Others, repeat_delays
from mlpws.problems.series.repeats.predictions import Prediction, Predictor, as_student, kept_warmup
from mlpws.problems.series.repeats.refits import Refit, Samples, refit
from mlpws.problems.series.repeats.shared_noise import SharedNoise

# Steps that are drawn for the regressions: from all columns together, and at least from each. With so many, the draw
# adds less to the error than the short stimulus does.
_SAMPLES = 30_000
_FEWEST_SAMPLES = 8_000
_LEAST_CHANCE = 0.3  # of a quiet step's being drawn, relative to the mean step's


class Gains(NamedTuple):
    """Gains in the log likelihood over the channel's, in nats a step."""

    counts: Integers  # the numbers of other repeats that were used, rising
    nats: Floats  # [window, count]
    of_habits: float  # the part of the last that comes from knowing how each repeat differs from the rest
    delays: Integers  # [repeat]; the steps by which each was found to be later than the rest


class _Scores(NamedTuple):
    """Log likelihoods of one prediction's windows, in nats a step."""

    alone: Floats  # [window]; without other repeats
    told: Floats  # [window, count]
    of_habits: Floats  # [window]


def gains_from_others(
    repeats: Repeats, channels: Sequence[TrainedChannel], rng: np.random.Generator
) -> Gains:
    """Measure the gain with all other repeats, with about half of them, and with about a quarter."""
    most, warmup = repeats.count - 1, kept_warmup(repeats)
    counts = np.array([max(round(most / 4), 1), max(round(most / 2), 2), most])
    delays = repeat_delays(repeats.x, min(warmup // 4, repeats.length // 8))
    order = rng.permutation(repeats.count)
    others = [Others(int(count), order, delays) for count in counts]
    # At a window's end, a repeat that is early has no others to compare with.
    scored = range(warmup, warmup + repeats.length - int(np.ptp(delays)))

    predictor = Predictor(repeats, channels)
    columns = [predictor.of(column) for column in predictor.columns]
    shared = None
    if len(columns) > 1:
        residuals = [np.concatenate([each.residuals for each in column]) for column in columns]
        shared = SharedNoise(np.stack(residuals, axis=3), others[-1])
    nats, of_habits = np.zeros((len(repeats.groups), len(counts))), np.zeros(len(repeats.groups))
    for index, column in enumerate(columns):
        for prediction in column:
            windows = prediction.windows
            wanted = max(_SAMPLES // len(columns), _FEWEST_SAMPLES) * len(windows) / len(nats)
            draw = _draw(prediction, scored, wanted, rng)
            pooled = shared.pooled(index, windows) if shared else None
            best = _best_scores(_Regression(prediction, draw, pooled), others)
            nats[windows] += best.told - best.alone[:, None]
            of_habits[windows] += best.of_habits
            if best.of_habits.any() and not prediction.are_counts:
                nats[windows] -= gain_without_stimulus(prediction.values, warmup)[:, None]
    return Gains(counts, nats, float(of_habits.mean()), delays)


def _best_scores(regression: "_Regression", others: Sequence[Others]) -> _Scores:
    """Score a prediction with its own output, or with a Student's t where that is better.

    A mixture may describe the channel's own errors, and then the noise that remains has another shape. It is slow to
    fit, and so is left out where it has no material lead to begin with.
    """
    if not isinstance(regression.prediction.output, Mixture):
        return regression.scores(others)
    plain = replace(regression, prediction=as_student(regression.prediction)).scores(others)
    lead = regression.channel_score() - plain.alone.mean()
    if lead < POLICY.negligible + POLICY.material * (plain.told[:, -1] - plain.alone).mean() / 2:
        return plain
    mixed = regression.scores(others)
    return max(plain, mixed, key=lambda each: each.told[:, -1].sum())._replace(alone=mixed.alone)


class _Draw(NamedTuple):
    """The samples that stand for all scored steps."""

    places: Places
    importance: Floats
    steps: int  # that each window has in all its repeats


def _draw(prediction: Prediction, scored: range, wanted: float, rng: np.random.Generator) -> _Draw:
    """Draw about so many steps. Of counts, those with events in any repeat or in the prediction are preferred."""
    values, expected = (
        each[..., scored.start : scored.stop] for each in (prediction.values, prediction.expected)
    )
    interest = np.ones(values.shape, np.float32)
    if prediction.are_counts:
        has_event = values > 0
        interest = has_event + expected.clip(max=1) + has_event.mean(axis=1, keepdims=True, dtype=np.float32)
        interest += _LEAST_CHANCE * interest.mean()
    chances = interest
    for _ in range(4):  # what is cut off at a chance of 1 goes to the others
        chances = np.minimum(chances * np.float32(wanted / chances.sum()), 1)
    if wanted >= values.size:
        chances = np.ones_like(chances)
    drawn = np.nonzero(rng.random(values.shape, np.float32) < chances)
    rungs = np.ones(len(drawn[0]), int)
    if prediction.is_ladder:
        rungs = np.minimum(values[drawn].astype(int) + 1, prediction.raw.shape[3])
    windows, repeats, times = (each.repeat(rungs) for each in drawn)
    rung = np.arange(len(times)) - (rungs.cumsum() - rungs).repeat(rungs)
    places = Places(windows, repeats, times + scored.start, rung)
    return _Draw(places, 1 / chances[windows, repeats, times].astype(float), values[0].size)


@dataclass(frozen=True)
class _Regression:
    """The regressions that improve one prediction."""

    prediction: Prediction
    draw: _Draw
    pooled: Floats | None  # the noise that the other columns foretell, `[window, repeat, time]`

    def channel_score(self) -> float:
        """Return the mean log likelihood of a continuous prediction as it is, in nats a step."""
        prediction, places = self.prediction, self.draw.places
        raw, values = (torch.from_numpy(places.of(each)) for each in (prediction.raw, prediction.values))
        return float(prediction.output.log_prob(raw, values[:, None]).mean())

    def scores(self, others: Sequence[Others]) -> _Scores:
        """Score the prediction without other repeats, and with each set of them."""
        prediction, places = self.prediction, self.draw.places
        raw, values = places.of(prediction.raw), places.of(prediction.values)
        if prediction.is_ladder:
            raw = np.take_along_axis(raw, places.rungs[:, None], axis=1)
            values = (values > places.rungs).astype(np.float32)
        samples = Samples(
            prediction.output, raw, values, self.draw.importance, places.windows, len(prediction.windows)
        )
        own = self._with_pooled(own_clues(prediction, places, raw), self.pooled)
        alone = refit(samples, *own)
        if prediction.are_counts:
            # A repeat's rate of events helps as much without the stimulus as with it, and so is no gain.
            habit = habit_clue(alone, 0, own.of_location[:0], places, samples.importance)
            if len(habit):
                own = own._replace(of_location=np.concatenate([own.of_location, habit]))
                alone = refit(samples, *own, alone.raw)
        told, fit = [], alone
        for each in others:
            pooled = None if self.pooled is None else each.mean(self.pooled)
            clues = self._with_pooled(own.joined(others_clues(prediction, places, each)), pooled)
            fit = steady = refit(samples, *clues, fit.raw)
            habits = self._habits(steady, samples, each)
            if any(map(len, habits)):
                fit = refit(samples, *clues.joined(habits), steady.raw)
            told.append(fit.scores)
        totals = alone.scores, np.transpose(told), fit.scores - steady.scores
        return _Scores(*(each / self.draw.steps for each in totals))

    def _with_pooled(self, clues: Clues, pooled: Floats | None) -> Clues:
        if pooled is None:
            return clues
        return clues._replace(of_location=np.vstack([clues.of_location, self.draw.places.of(pooled)]))

    def _habits(self, fit: Refit, samples: Samples, others: Others) -> Clues:
        """Return the clues to each repeat's own gain, to a small delay of its own, and to the size of its noise."""
        prediction, places = self.prediction, self.draw.places
        terms = fit.raw[:, :1].T
        if not prediction.are_counts:
            past = places.sums(prediction.values, ((1, 1), (2, 2)))
            around = places.sums(others.mean(prediction.values), ((-1, -1), (1, 1)))
            terms = np.concatenate([terms, past, around])
        of_location = habit_clue(fit, 0, terms, places, samples.importance)
        if fit.raw.shape[1] == 1:
            return Clues(of_location, terms[:0])
        return Clues(of_location, habit_clue(fit, 1, terms[:0], places, samples.importance))
