"""All that is chosen for decoding: the filter's proposal and its lag, or else a regression, and the band's width."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers, spread_indices, spread_of
from mlpws.core.policy import POLICY
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.view import View
from mlpws.questions.decode.linear_decoder import Regression, fitted_regression
from mlpws.runtime import seeds
from mlpws.search.filters.race import TWISTED, WIDENED, with_twist
from mlpws.search.filters.twists import TwistFitter
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.smoothing import smoothed

_LAGS = 1, 3, 8, 20  # steps of later response that the filter may wait for, before it tells a value
# The band of n ancestors falls short of its level by a share 2 / n, and their mean adds 1 / n to the squared error.
_MOST_SHORTFALL = 0.04
_MOST_RARE_TRIALS = 4  # with a rare event, to try a decoder on; one that misses such events misses them all


@dataclass(frozen=True)
class Decoder:
    """A particle filter as a decoder. The particles that survive `lag` more steps give the mean and the band."""

    particle_filter: ParticleFilter
    lag: int
    level: float  # the share of the true values that the band should hold
    restored: Callable[[Floats], Floats]  # from the stimulus as the channel views it, to its own units
    margins: Floats | float = 0.0  # by which each feature's band is widened

    def decoded(self, trials: Trials, key: tuple[int, int]) -> Floats:
        """Return the `decoded_steps` of the stimulus, `[(mean, lower, upper), trial, time, feature]`."""
        (found,) = smoothed(self.particle_filter, trials, [self.lag], self.level, key)
        mean, lower, upper = self.restored(found[:, :, decoded_steps(trials)])
        return np.array([mean, lower - self.margins, upper + self.margins])


@dataclass(frozen=True)
class LinearDecoder:
    """A regression on the recorded response, with a band of constant width."""

    regression: Regression
    margins: Floats

    def decoded(self, trials: Trials) -> Floats:
        """Return the `decoded_steps` of the stimulus, `[(mean, lower, upper), trial, time, feature]`."""
        mean = self.regression.mean(trials.x)[:, decoded_steps(trials)]
        return np.array([mean, mean - self.margins, mean + self.margins])


def decoded_steps(trials: Trials) -> slice:
    """Return the steps of a trial that are decoded.

    They are as many as an estimate scores, but lie in the middle, where the response is known on both sides.
    """
    return slice(trials.warmup // 2, trials.warmup // 2 + trials.length)


def chosen_decoder(
    first: ParticleFilter,
    seen: Split,
    recorded: Split,
    view: View,
    hold: float,
    level: float,
    key: tuple[int, int],
) -> Decoder | LinearDecoder:
    """Choose the decoder with the least squared error on validation trials, and set its band on those.

    Args:
        first: The plain filter of the fold's channel and law.
        seen, recorded: The fold as the channel views it, and as it was recorded.
        view: What turns the recorded stimulus into the one that is seen.
        hold: Steps a frame.
        level: The share of the true values that the band should hold.
        key: Fixes the random numbers.
    """
    restored = _restorer(view, seen.train.s, recorded.train.s)
    picked = spread_indices(len(seen.validation), 2 + POLICY.race_steps // (2 * seen.validation.length))
    trials = seen.validation[picked]
    steps = decoded_steps(seen.validation)
    truth = recorded.validation.s[picked, steps]

    def at_each_lag(particle_filter: ParticleFilter) -> list[tuple[Decoder, Floats]]:
        decoded = smoothed(particle_filter, trials, _LAGS, level, key)
        return [
            (Decoder(particle_filter, lag, level, restored), restored(found[:, :, steps]))
            for lag, found in zip(_LAGS, decoded, strict=True)
        ]

    widened = replace(first, scheme=WIDENED)
    tried = at_each_lag(widened)
    _, (_, lower, upper) = tried[-1]
    # A band that holds even at the longest lag shows that enough ancestors survive, so a twist could add nothing.
    if ((lower <= truth) & (truth <= upper)).mean() < (1 - _MOST_SHORTFALL) * level:
        unwarmed = seen.mapped(lambda part: replace(part, warmup=0))
        twists = TwistFitter(widened, unwarmed, hold, seeds.generator(key[0], "decoding twist"))
        if forecast := twists.forecast():
            tried += at_each_lag(with_twist(first, forecast, TWISTED))
    spread = spread_of(truth, (0, 1))
    best, (mean, lower, upper) = min(tried, key=lambda each: np.square((each[1][0] - truth) / spread).mean())
    # A model that is too sure of itself, or particles that have too few ancestors, make the band too narrow.
    misses = np.maximum(lower - truth, truth - upper)
    best = replace(best, margins=np.quantile(misses, level, axis=(0, 1)).clip(min=0) + 1e-6 * spread)
    return _better_regression(best, mean, picked, seen, recorded, key) or best


def _better_regression(
    decoder: Decoder, mean: Floats, picked: Integers, seen: Split, recorded: Split, key: tuple[int, int]
) -> LinearDecoder | None:
    """Return a regression, if it errs clearly less than the `decoder`, which gave this `mean` of the `picked` trials.

    Validation trials may hold none of the rare events that make up most of a stimulus's variance. So those are judged
    apart, wherever outside the test they lie, and count by how often they come.
    """
    steps = decoded_steps(seen.validation)
    validation = recorded.validation[picked]
    known = Trials.joined(recorded.parts[:2])  # for training and validation
    trained, whole = (fitted_regression(each, steps) for each in (recorded.train, known))
    if trained is None or whole is None:
        return None
    centre, spread = known.s.mean(axis=(0, 1)), spread_of(known.s, (0, 1))

    def is_rare(trials: Trials) -> Flags:
        return np.asarray(np.abs(trials.s[:, steps] - centre) > POLICY.sigmas_among(known.s.size) * spread)

    def errors(trials: Trials, means: list[Floats], is_counted: Flags) -> Floats:
        squares = np.square((np.array(means) - trials.s[:, steps]) / spread)
        return np.asarray(squares[:, is_counted].sum(axis=1) / max(is_counted.sum(), 1))

    guess = trained.mean(validation.x)[:, steps]
    rare = is_rare(known)
    # The mean squared errors of the particles and of the regression.
    risks = (1 - rare.mean()) * errors(validation, [mean, guess], ~is_rare(validation))
    rows = np.flatnonzero(rare.any(axis=(1, 2)))
    if len(rows):
        rows = rows[spread_indices(len(rows), _MOST_RARE_TRIALS)]
        by_particles = decoder.decoded(Trials.joined(seen.parts[:2])[rows], key)[0]
        risks += rare.mean() * errors(
            known[rows], [by_particles, whole.mean(known.x[rows])[:, steps]], rare[rows]
        )
    # The particles' band follows the data and the regression's does not, so a small gain is not worth it.
    if risks[1] >= (1 - POLICY.material) * risks[0]:
        return None
    misses = np.abs(guess - validation.s[:, steps])
    return LinearDecoder(whole, np.quantile(misses, decoder.level, axis=(0, 1)) + 1e-6 * spread)


def _restorer(view: View, seen: Floats, recorded: Floats) -> Callable[[Floats], Floats]:
    """Return the function that takes a decoded stimulus from the channel's view back to its recorded units."""
    if seen is recorded or np.array_equal(seen, recorded):
        return np.asarray
    seen, recorded = (each.reshape(-1, each.shape[2]) for each in (seen, recorded))
    if view.projection is None:
        return partial(_unwarped, np.sort(seen, axis=0), np.sort(recorded, axis=0))
    return partial(_unprojected, np.linalg.lstsq(np.c_[seen, np.ones(len(seen))], recorded)[0])


def _unwarped(images: Floats, values: Floats, found: Floats) -> Floats:
    """Undo a warp, which took the sorted `values` to their `images` and so kept their order."""
    return np.stack(
        [np.interp(found[..., k], images[:, k], values[:, k]) for k in range(values.shape[1])], axis=-1
    )


def _unprojected(weights: Floats, found: Floats) -> Floats:
    """Undo a projection, by regression on its directions. The band is lost, so only the margins give it a width."""
    return np.array([found[0] @ weights[:-1] + weights[-1]] * 3)
