"""Searching a free spectrum: water-filling for a start, and then steps along the gradient of the rate.

Water-filling is the answer for a linear channel with Gaussian noise. It needs the signal-to-noise ratio at each
frequency, which the coherence of some trials gives without any filter. For any other channel the gradient is

    dI / d theta = E[ (ln Q(x|s) - ln Z(x)) d ln P(s) / d theta ],

since d ln Z / d theta has the mean zero. So one pass of the filter gives it for all bands of the spectrum at once.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # which loads its slow `signal` only on use

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.io.results.estimate import Estimate
from mlpws.models.channels.runaway import RunawayError
from mlpws.models.laws.free_spectrum import CYCLES, FreeSpectrum
from mlpws.models.laws.power import density_of
from mlpws.models.laws.protocol import InputProcess, read_along
from mlpws.problems.series.checks.baseline import linear_baseline
from mlpws.questions.capacity.families import stimulus_at
from mlpws.questions.capacity.result import Evaluation
from mlpws.questions.capacity.trying import PURPOSE, Trier, best_first
from mlpws.questions.generate import Stimulus

_PROBE_TRIALS = 8  # times those of one input tried, for the coherence; they need no filter
_WIDTHS = 0.5, 1, 2, 4, 8, 16, 32  # in frequencies, over which the coherence may be smoothed
_BANDS = 6  # whose powers the gradient moves; each more makes all their gradients noisier
_REACH = 48  # frames for which a value of the input is credited with the information that follows it
_USUAL_IMBALANCE = 0.5  # of a band's yield from the mean, against which its noise is weighed
_FIRST_STEP = 3.0  # a step of 1 would be right at a high signal-to-noise ratio, and a lower ratio needs more
_MOST_MISSES = 2  # steps in a row that gain nothing, each half as long as the last


def climb_spectrum(trier: Trier, family: FreeSpectrum, most: int, is_learned: bool) -> list[Evaluation]:
    """Try at `most` so many spectra, and return those with a rate, the winner first."""
    analysis = partial(_analysis, trier)
    starts = {"experiment": family.scaled(family.own_shape)}
    # A learned channel is probed where it was trained. An exact one may answer at any frequency.
    probe = starts["experiment"] if is_learned else (starts["experiment"] + 1) / 2
    if (gains := _linear_gains(trier, family, probe)) is not None:
        starts["water-filling"] = family.water_filled(gains)
    ranked = best_first([trier.evaluate(shape, {"input": name}, analysis) for name, shape in starts.items()])
    if not ranked or _is_linear(ranked[0]):
        return ranked
    if gains is not None:  # a nonlinear channel also conveys frequencies that have no coherence
        trier.evaluate(np.mean(list(starts.values()), axis=0), {"input": "half of each"}, analysis)
    leader, misses = best_first(trier.evaluations)[0], 0
    for number in range(1, most - len(trier.evaluations) + 1):
        step = _FIRST_STEP / 2**misses * np.array(leader["ascent"])
        shape = family.scaled(np.array(leader["point"]) * np.exp(step.clip(-2, 2)))
        rival = trier.evaluate(shape, {"input": f"step {number}"}, analysis)
        leader, misses = (rival, 0) if _beats(rival, leader) else (leader, misses + 1)
        if misses == _MOST_MISSES:
            break
    return [leader, *(row for row in best_first(trier.evaluations) if row is not leader)]


def _is_linear(row: Evaluation) -> bool:
    """Whether the channel is linear with Gaussian noise, which is when a Gaussian input needs no particles."""
    return bool(row["particles"] == 0)


def _beats(rival: Evaluation, leader: Evaluation) -> bool:
    """Whether a rate exceeds the leader's by more than the error of their difference."""
    if rival["status"] != "ok":
        return False
    error = np.hypot(rival["rate_bits_stderr"], leader["rate_bits_stderr"])
    if rival["n_trials"] == leader["n_trials"]:  # so that the trials come in pairs
        differences = np.subtract(rival["trial_rates"], leader["trial_rates"])
        error = differences.std(ddof=1) / np.sqrt(len(differences))
    return bool(rival["rate_bits"] - leader["rate_bits"] > POLICY.tie * error)


def _linear_gains(trier: Trier, family: FreeSpectrum, probe: Floats) -> Floats | None:
    """Measure the signal-to-noise ratio that white noise would have at each frequency. None if trials cannot tell."""
    stimulus = stimulus_at(family, probe)
    try:
        trials = _by_frame(trier.system.trials(stimulus, _PROBE_TRIALS * trier.trials, "probe"))
    except RunawayError:
        return None
    trials, half = _with_flatter_response(trials), len(trials) // 2
    one, other = linear_baseline(trials[:half]), linear_baseline(trials[half : 2 * half])
    if one is None or other is None:
        return None
    cycles, halves = one.spectrum.cycles, np.array([one.spectrum.bits, other.spectrum.bits])
    # Water-filling would pour into every chance peak. So the coherence is smoothed as far as one half then predicts
    # the other best, and counts only where it stands out from their difference.
    smoothed = [scipy.ndimage.gaussian_filter1d(halves, width, mode="mirror") for width in _WIDTHS]
    first, second = min(smoothed, key=lambda each: np.square(each - halves[::-1]).sum())
    bits, noise = (first + second) / 2, scipy.stats.median_abs_deviation(first - second, scale="normal") / 2
    bits = np.where(bits > POLICY.sigmas * noise, bits, 0)
    shape = density_of(stimulus.process, CYCLES) / family.std**2
    return np.asarray((2 ** np.interp(CYCLES, cycles, bits) - 1) / shape)


def _with_flatter_response(trials: Trials) -> Trials:
    """Take from each response what its last value predicts. The coherence is the same, but a slow drift leaks less."""
    x = trials.x - trials.x.mean(axis=(0, 1))
    before, after = x[:, :-1], x[:, 1:]
    weights = (before * after).sum(axis=(0, 1)) / np.square(before).sum(axis=(0, 1)).clip(min=1e-300)
    return replace(trials, s=trials.s[:, 1:], x=after - weights * before)


def _by_frame(trials: Trials) -> Trials:
    """Return trials on a regular clock with one step a frame, in which the responses are summed."""
    if trials.frames is None:
        return trials
    firsts = np.flatnonzero(trials.frames[0])
    return replace(trials, s=trials.s[:, firsts], x=np.add.reduceat(trials.x, firsts, axis=1), frames=None)


def _analysis(trier: Trier, stimulus: Stimulus, result: Estimate) -> dict[str, Any]:
    """Return what the climb needs of an input: each trial's rate, and the way in which to change the spectrum."""
    if result.particles == 0:
        return {}
    assert result.trial_rates is not None
    trials = trier.system.trials(stimulus, trier.trials, PURPOSE)
    density = density_of(stimulus.process, CYCLES)
    bands = _bands(density)
    slopes = band_slopes(stimulus.process, trials, result, bands)
    shares = bands @ density / density.sum()
    # At the best spectrum, every band yields as much for its power as the whole input does.
    whole = max(slopes.sum(axis=1).mean(), slopes.sum(axis=1).std() / np.sqrt(len(slopes)), 1e-12)
    imbalances = (slopes / shares - slopes.sum(axis=1, keepdims=True)) / whole
    noise = imbalances.var(axis=0, ddof=1) / len(imbalances)
    trusted = imbalances.mean(axis=0) / (1 + noise / _USUAL_IMBALANCE**2)
    return {"trial_rates": result.trial_rates.tolist(), "ascent": (trusted @ bands).tolist()}


def _bands(density: Floats) -> Floats:
    """Return overlapping `[band, frequency]` weights that sum to 1, and lie closest where the power is."""
    rising = np.cumsum(0.9 * density / density.mean() + 0.1)
    places = (rising - rising[0]) / (rising[-1] - rising[0]) * (_BANDS - 1)
    return np.asarray((1 - np.abs(places - np.arange(_BANDS)[:, None])).clip(min=0))


def band_slopes(process: InputProcess, trials: Trials, result: Estimate, bands: Floats) -> Floats:
    """Return each trial's estimate of d rate / d theta, `[trial, band]`, for a spectrum that grows by exp(theta band).

    The `result` is the estimate on these trials, and the slopes are in the unit of its rate.
    """
    scores = _scores(process, trials, bands)
    if result.local is None:  # so the rate of a whole trial is credited to all its input
        assert result.trial_rates is not None
        return np.asarray((result.trial_rates - result.trial_rates.mean())[:, None] * scores.sum(axis=1))
    # Later inputs cannot bear on a step, and much earlier ones hardly do. Both would only add noise.
    totals = np.pad(scores.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    steps = np.arange(trials.warmup + (result.rate_start or 0), trials.s.shape[1])
    ends = steps + 1 if trials.frames is None else trials.frames[0].cumsum()[steps]
    recent = totals[:, ends] - totals[:, (ends - _REACH).clip(min=0)]
    rates = result.local.bits.reshape(len(trials), -1)[:, -len(steps) :] / result.curve.step_time
    return np.asarray(((rates - rates.mean())[..., None] * recent).mean(axis=1))


def _scores(process: InputProcess, trials: Trials, bands: Floats) -> Floats:
    """Return d ln P(s_t | s_1:t-1) / d theta, `[trial, frame, band]`.

    With the law's standard innovations e, and the Fourier coefficients h of a band, that is
    h_0 (e_t^2 - 1) / 2 + e_t (h_1 e_(t-1) + h_2 e_(t-2) + ...).
    """

    def innovations(law: Any, values: Floats) -> Floats:
        return np.asarray(law.noise_of(values, np.zeros(len(values), np.int64), values))

    noise = read_along(process, _by_frame(trials).s, innovations)
    frames = noise.shape[1]
    lags = np.fft.irfft(bands)[:, : min(frames, len(CYCLES))].T
    lags[0] /= 2
    earlier = scipy.signal.fftconvolve(noise, lags[None], axes=1)[:, :frames]
    return np.asarray(noise * earlier - lags[0])
