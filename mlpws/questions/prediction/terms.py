"""The terms that a critic reads: functions of each value of the stimulus, and means over the response's past.

The **plain** terms of a signal are its normal scores. The **rich** ones add curves of it. No term holds any of the
signal's clock, and none of a signal's own terms was chosen by the other signal.
"""

from dataclasses import dataclass

import numpy as np
import scipy.spatial
import scipy.special

from mlpws.core.arrays import (
    Flags,
    Floats,
    Integers,
    gram,
    leaky_past,
    mean_ranks,
    spread_indices,
    standardised,
)
from mlpws.models.outputs.kinds import FEW_LEVELS
from mlpws.questions.prediction.timeline import Timeline

_FARTHEST = 5.0  # standard deviations at which a continuous value is cut, so that no artefact decides a fit
_SIZE_ROUNDS = 4  # each of which changes a size by a factor of e at most
_BUMPS_A_FEATURE = 10  # among the rich terms of a stimulus
_MOST_CURVED_FEATURES = 4  # a stimulus with more has no bumps
_BURST_STEPS = 3.0  # over which earlier events change the meaning of an event
_MOST_RICH_VALUES = 10_000_000  # of the response, beyond which it has only its plain terms
_FAINT = 1e-4  # of the variance of the strongest direction, below which one is left out
_MOST_SUMS = 12  # of the terms of a response with many columns
_MOST_SUMMED_SAMPLES = 20_000  # from which the weights of those sums are found


@dataclass(frozen=True)
class Terms:
    """The uncorrelated `[sample, term]` terms of both signals, with zeros where a sample is missing."""

    timeline: Timeline
    stimulus: tuple[Floats, Floats]  # the plain terms, and the rich ones
    response: tuple[Floats, Floats]

    @classmethod
    def of(cls, timeline: Timeline) -> "Terms":
        return cls(timeline, _stimulus_terms(timeline), _response_terms(timeline))


@dataclass(frozen=True)
class Past:
    """Running totals of a few sums of the response's terms, which give their mean over any span of the past."""

    totals: Floats  # [sample + 1, sum]; of all the samples before each
    steps: Integers  # of each sample within its segment

    @classmethod
    def of(cls, terms: Terms, is_rich: bool, training: Integers, delays: Integers) -> "Past":
        """Keep the sums that follow the stimulus best in these `training` samples, after any of the `delays`."""
        x, timeline = terms.response[is_rich], terms.timeline
        if x.shape[1] > _MOST_SUMS:
            s = terms.stimulus[True]
            rows = training[spread_indices(len(training), _MOST_SUMMED_SAMPLES)]
            follows = np.hstack([x[(rows + delay).clip(0, len(x) - 1)].T @ s[rows] for delay in delays])
            x = x @ np.linalg.eigh(follows @ follows.T)[1][:, -_MOST_SUMS:]
        return cls(np.pad(x.cumsum(axis=0, dtype=float), ((1, 0), (0, 0))), timeline.steps)

    def means(self, samples: Integers, edges: Integers) -> Floats:
        """Return the `[sample, span * sum]` means between each two of these lags, of which 0 is the sample itself."""
        ends = samples[:, None] + 1 - np.minimum(edges, self.steps[samples, None] + 1)
        sums = -np.diff(self.totals[ends], axis=1).astype(np.float32)
        return (sums / np.diff(edges).astype(np.float32)[:, None]).reshape(len(samples), -1)


def _stimulus_terms(timeline: Timeline) -> tuple[Floats, Floats]:
    known = timeline.has_s
    clock = timeline.s_clock[known]
    values = _steady(timeline.s[known], clock)
    scores = _normal_scores(values)
    plain = _finished([scores], clock, known)
    if scores.shape[1] > _MOST_CURVED_FEATURES:
        return plain, plain
    return plain, _finished([scores, values, _bumps(scores)], clock, known)


def _response_terms(timeline: Timeline) -> tuple[Floats, Floats]:
    """Counts enter as they are. Their rich terms tell an event in a burst from a lone one."""
    known = timeline.has_x
    clock = timeline.x_clock[known]
    values = _steady(timeline.x[known], clock)
    is_discrete = _is_discrete(values)
    scores = np.where(is_discrete, values, _normal_scores(values))
    plain = _finished([scores], clock, known)
    if values.size > _MOST_RICH_VALUES:
        return plain, plain
    events = (values - values.min(axis=0))[:, is_discrete]
    recent = leaky_past(events, _BURST_STEPS, axis=0)
    return plain, _finished([scores, values, np.square(scores), events * np.log1p(recent)], clock, known)


def _is_discrete(values: Floats) -> Flags:
    return np.array([len(np.unique(column)) <= FEW_LEVELS for column in values.T])


def _less_clock(values: Floats, clock: Floats) -> Floats:
    values = values - values.mean(axis=0)
    if not clock.size:
        return values
    return np.asarray(values - _explained_by(clock, values))


def _explained_by(clock: Floats, values: Floats) -> Floats:
    """Return the part of the values, about their mean, that follows a smooth curve of the clock."""
    clock = standardised(clock)
    curves = standardised(np.hstack([clock, np.square(clock)]))
    return np.asarray(curves @ np.linalg.lstsq(curves, values)[0])


def _of_even_size(values: Floats, clock: Floats) -> Floats:
    """Divide centred values by their usual size at each state of the clock. Each round refines the fit of that size."""
    for _ in range(_SIZE_ROUNDS if clock.size else 0):
        sizes = np.abs(standardised(values)).clip(max=_FARTHEST)
        values = values / np.exp(
            _explained_by(clock, sizes / sizes.mean(axis=0).clip(min=_FAINT)).clip(-1, 1)
        )
    return values


def _steady(values: Floats, clock: Floats) -> Floats:
    """Standardise the values. Continuous ones lose their clock and their far tails, and levels stay levels."""
    tamed = standardised(_of_even_size(_less_clock(values, clock), clock)).clip(-_FARTHEST, _FARTHEST)
    return np.where(_is_discrete(values), standardised(values), tamed)


def _normal_scores(values: Floats) -> Floats:
    return standardised(scipy.special.ndtri((mean_ranks(values) - 0.5) / len(values)))


def _bumps(scores: Floats) -> Floats:
    """Return bells about values from all over the stimulus's range. A few levels get one each."""
    distinct = np.unique(scores[spread_indices(len(scores), 5000)], axis=0)
    count = max(_BUMPS_A_FEATURE * scores.shape[1], FEW_LEVELS)
    if len(distinct) > count:
        # Each next centre is the value furthest from those so far, apart from a few stray ones.
        centres = distinct[[len(distinct) // 2]]
        while len(centres) < _BUMPS_A_FEATURE * scores.shape[1]:
            distances = scipy.spatial.distance.cdist(distinct, centres).min(axis=1)
            centres = np.vstack([centres, distinct[np.argsort(distances)[int(0.98 * len(distinct))]]])
        distinct = centres
    if len(distinct) < 2:
        return scores[:, :0]
    widths = np.sort(scipy.spatial.distance.cdist(distinct, distinct), axis=1)[:, 1]
    return np.exp(-0.5 * scipy.spatial.distance.cdist(scores, distinct, "sqeuclidean") / widths**2)


def _finished(parts: list[Floats], clock: Floats, known: Flags) -> Floats:
    """Take the clock out of some terms, make them uncorrelated with unit variance, and put them at their samples."""
    terms = _less_clock(standardised(np.hstack(parts)), clock)
    variances, axes = np.linalg.eigh(gram(terms) / len(terms))
    kept = variances > max(_FAINT * variances[-1], 1e-12)
    found = np.zeros((len(known), max(kept.sum(), 1)), np.float32)
    found[known, : kept.sum()] = terms @ (axes[:, kept] / np.sqrt(variances[kept]))
    return found
