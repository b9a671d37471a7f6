"""The course of a latency through a recording: smooth curves through each window's lag, with jumps between them.

Test windows lie in gaps between the training windows. So of all curves, the smoothest wins that bridges such gaps well.
"""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.policy import POLICY

_MOST_LEFT_OUT = 0.25  # the share of the windows that may be given up because the latency changes in them
# A jump is so many times as fast as the mean. A curve reaches about twice the mean, and rounding adds to that.
_SUDDEN = 4.0
_FEWEST_POINTS = 6  # for a curve of three weights, once a point and its two neighbours are left out
_BEYOND = 3  # windows, for which a curve goes on at either end, as far as a test stretch reaches


@dataclass(frozen=True)
class Track:
    """A lag or a delay in steps, as a function of the sample of a recording. It is straight between its knots."""

    samples: Floats  # the knots, rising
    steps: Floats  # the value at each knot
    jumps: Floats  # [jump, 2]; the samples between which it lies

    @classmethod
    def through(cls, samples: Integers, lags: Integers, fractions: Floats) -> "Track":
        """Fit a track to windows that are centred on these `samples`, and have whole `lags` plus those `fractions`."""
        changes = np.abs(np.diff(lags))
        # Changes that are rare are all jumps, since a channel would not learn to allow for a miss at one.
        is_jump = changes > 0
        speeds = changes / np.diff(samples)
        if 2 * is_jump.mean() > _MOST_LEFT_OUT:  # each jump costs the windows on both sides
            is_jump = (changes > 2) & (speeds > _SUDDEN * speeds.mean())
        cuts = np.flatnonzero(is_jump) + 1
        margin = _BEYOND * np.median(np.diff(samples))
        knots = np.split(np.r_[samples[0] - margin, samples, samples[-1] + margin], cuts + 1)
        steps = []
        for at, rows in zip(knots, np.split(np.arange(len(samples)), cuts), strict=True):
            if np.ptp(lags[rows]) and len(rows) >= _FEWEST_POINTS:
                steps.append(_smoothest(samples[rows], lags[rows] + fractions[rows], at))
            else:
                steps.append(np.interp(at, samples[rows], lags[rows]))
        return cls(np.concatenate(knots), np.concatenate(steps), np.c_[samples[cuts - 1], samples[cuts]])

    def at(self, samples: Integers | Floats) -> Integers:
        """Return the track's value at these `samples`, rounded to whole steps."""
        return np.round(np.interp(samples, self.samples, self.steps)).astype(np.int64)

    def moved(self, steps: int) -> "Track":
        return replace(self, steps=self.steps + steps)

    def within(self, size: int) -> "Track":
        """Return the track without what lies outside a recording of so many samples."""
        samples = self.samples.clip(0, size - 1)
        return replace(self, samples=samples, steps=np.interp(samples, self.samples, self.steps))

    def beyond(self, least: int) -> "Track":
        """Return the steps by which the track exceeds the `least`, and zero where it does not."""
        return replace(self, steps=(self.steps - least).clip(min=0))

    def is_settled(self, firsts: Integers, length: int) -> Flags:
        """Whether no jump can lie in the `length` samples from each of the `firsts`."""
        starts = firsts[:, None]
        return np.asarray(~((starts < self.jumps[:, 1]) & (starts + length > self.jumps[:, 0])).any(axis=1))


def _smoothest(samples: Integers, values: Floats, at: Floats) -> Floats:
    """Return the smoothest curve within a standard error of the best, at the samples `at`.

    The candidates are a line, and then local parabolas of ever smaller width. Each is judged by how well it predicts a
    point without that point and its two neighbours.
    """
    span = float(np.ptp(samples))
    points = np.arange(len(samples))
    widths = span / np.sqrt(2) ** np.arange(2 * np.log2(len(samples) / 1.5))
    candidates = [(1, 1e3 * span), *((2, width) for width in widths)]
    is_apart = np.abs(points[:, None] - points) > 1
    misses = np.abs([_local(samples, values, samples, *each, is_apart) - values for each in candidates])
    excess = misses - misses[misses.sum(axis=1).argmin()]
    is_tied = excess.mean(axis=1) <= POLICY.tie * excess.std(axis=1) / np.sqrt(len(samples))
    degree, width = candidates[int(is_tied.argmax())]
    return _local(samples, values, at, degree, width, True)


def _local(
    samples: Integers, values: Floats, at: Integers | Floats, degree: int, width: float, is_used: Flags | bool
) -> Floats:
    """Local regression with a normal kernel of this `width`. `is_used` says for each of `at` which samples count."""
    distances = (samples - at[:, None]) / width
    weights = np.exp(-0.5 * np.square(distances)) * is_used
    powers = (distances * width / np.ptp(samples))[..., None] ** np.arange(degree + 1)
    weighted = (powers * weights[..., None]).swapaxes(1, 2)
    return np.asarray((np.linalg.pinv(weighted @ powers) @ (weighted @ values)[..., None])[:, 0, 0])
