"""Small recordings of the kinds that labs make, each with its true rate in bits a step."""

from typing import NamedTuple

import numpy as np
import scipy.signal
import scipy.stats

import mlpws

FREQUENCIES = np.linspace(0, np.pi, 4001)
# One fold and few particles keep an estimate quick. The slow tests set nothing.
QUICK = {"cross_fit": False, "smc": {"max_particles": 64}}


def check(result, rate, share, bound="fitted-input"):
    """Check that a result lies between that share of the true rate and all of it, within errors."""
    assert share * rate - 3 * result.rate_bits_stderr <= result.rate_bits + 0.002, str(result)
    assert result.rate_bits <= 1.02 * rate + 3 * result.rate_bits_stderr + 0.002, str(result)
    assert result.bound == bound, str(result)


def codes(result):
    """Return the codes of a result's findings, but for `few_groups`, which one fold of a small recording always has."""
    return {finding.code for finding in result.findings} - {"few_groups"}


def finding(result, code):
    """Return a result's only finding of this code."""
    (found,) = (each for each in result.findings if each.code == code)
    return found


def smooth(rng, shape, memory):
    """Draw noise of unit variance, in which neighbouring steps have the correlation `memory`."""
    return scipy.signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=shape))


class Case(NamedTuple):
    """A stimulus, a response, and their true rate in bits a step."""

    s: np.ndarray
    x: np.ndarray
    rate: float


def power(numerator, denominator=1):
    """Return the spectrum of white noise after this filter."""
    return np.abs(scipy.signal.freqz(numerator, denominator, FREQUENCIES)[1]) ** 2


def gaussian_rate(signal_over_noise):
    """Return the rate of a linear Gaussian channel, from its ratio of spectra at even frequencies."""
    return np.log2(1 + signal_over_noise).mean() / 2


def one_step_rate(inputs, noise, edges):
    """Return the bits between equally likely `inputs` and the interval in which one lies once `noise` is added."""
    chances = np.diff(noise.cdf(np.r_[-np.inf, edges, np.inf] - inputs[:, None]), axis=1)
    return (
        scipy.stats.entropy(chances.mean(axis=0), base=2)
        - scipy.stats.entropy(chances, base=2, axis=1).mean()
    )


def quantiles(law):
    """Return equally likely values that stand for a distribution."""
    return law.ppf(np.arange(1, 4000, 2) / 4000)


def flicker(rng, steps, hold=7.3):
    s = rng.choice([0.0, 1.0], steps)[(np.arange(steps) / hold).astype(int)]
    return Case(s, rng.normal(s, 0.2), 1 / hold)


def photodiode(rng, steps):
    s, x, rate = flicker(rng, steps, 5)
    return Case(rng.normal(s, 0.01), x, rate)


def pulses(rng, steps):
    s = np.resize([0.0, 1.0], steps).repeat(rng.integers(8, 12, steps))[:steps]
    return Case(s, rng.normal(s, 0.1), 2 / 9.5)


def shuffled_blocks(rng, steps):
    s = rng.permuted(np.tile(np.arange(4.0), (steps // 4, 1)), axis=1).ravel()
    return Case(s, rng.normal(s, 0.1), np.log2(24) / 4)


def one_hot(rng, steps):
    kind = rng.integers(4, size=(1, steps))
    return Case(np.eye(4)[kind], rng.normal(kind, 0.1)[..., None], 2.0)


def uniform(rng, steps):
    s = rng.random(steps)
    rate = one_step_rate(
        quantiles(scipy.stats.uniform), scipy.stats.norm(0, 0.05), np.arange(-0.3, 1.3, 0.002)
    )
    return Case(s, rng.normal(s, 0.05), rate)


def log_normal(rng, steps):
    drive = scipy.signal.lfilter([0.6], [1, -0.8], rng.normal(size=steps))
    return Case(np.exp(drive / 2), rng.normal(drive, 1), gaussian_rate(power([0.6], [1, -0.8])))


def band_limited(rng, steps):
    s = np.fft.irfft(np.fft.rfft(rng.normal(0, 2, steps))[: steps // 10], steps)
    return Case(s, rng.normal(s), 0.1 * np.log2(5))


def frozen(rng, steps):
    s = np.tile(rng.normal(size=steps // 3 + 17), 4)
    return Case(s, rng.normal(s), 0.5)


def late(rng, steps, delay=70):
    s = rng.normal(size=steps)
    return Case(s, rng.normal(np.roll(s, delay)), 0.5)


def early(rng, steps):
    return late(rng, steps, -9)


def two_latencies(rng, steps):
    s, kernel = rng.normal(size=steps), np.bincount([2, 19])
    return Case(s, rng.normal(scipy.signal.lfilter(kernel, 1, s)), gaussian_rate(power(kernel)))


def integrator(rng, steps):
    s, leak = rng.normal(size=steps), ([0.5], [1, -0.97])
    return Case(s, rng.normal(scipy.signal.lfilter(*leak, s)), gaussian_rate(power(*leak)))


def _through(rng, steps, code, edges, noise=scipy.stats.norm(0, 0.5)):  # noqa: B008
    """White noise, with more noise added, through a `code` that tells only the interval between `edges`."""
    s = rng.normal(size=steps)
    x = code(s + noise.rvs(steps, random_state=rng))
    return Case(s, x, one_step_rate(quantiles(scipy.stats.norm), noise, edges))


def spike_rates(rng, steps):
    return _through(rng, steps, lambda y: 500.0 * (y > 1), [1])


def converter(rng, steps):
    return _through(rng, steps, lambda y: np.round(y).clip(-3, 3) + 100, np.arange(-2.5, 3))


def rectified(rng, steps):
    return _through(rng, steps, lambda y: 40 * y.clip(min=0), np.arange(0, 7, 0.02))


def heavy_tails(rng, steps):
    return _through(rng, steps, lambda y: y, np.sinh(np.arange(-5, 5, 0.01)), scipy.stats.t(2.5, 0, 0.4))


def late_energy(rng, steps):
    """No linear correlation shows this latency."""
    s = rng.choice([-2.0, -1.0, 1.0, 2.0], steps)
    return Case(s, rng.normal(np.abs(np.roll(s, 30)), 0.1), 1.0)


def symbols(rng, steps):
    s = rng.integers(3, size=steps)
    chances = np.array([[1, 1, 16, 1, 1], [9, 1, 1, 8, 1], [1, 8, 1, 1, 9]]) / 20
    x = (rng.random((steps, 1)) > chances[s].cumsum(axis=1)[:, :-1]).sum(axis=1)
    entropies = scipy.stats.entropy([chances.mean(axis=0), *chances], base=2, axis=1)
    return Case(s, x, entropies[0] - entropies[1:].mean())


def mixed_columns(rng, steps):
    """A voltage, a spike and a dead electrode, of two independent features."""
    voltage, spikes = late(rng, steps, 0), spike_rates(rng, steps)
    s, x = np.dstack([voltage.s, spikes.s]), np.dstack([voltage.x, spikes.x, np.full(steps, 3.0)])
    return Case(s, x, voltage.rate + spikes.rate)


def movie(rng, steps):
    s = rng.normal(size=(1, steps, 40))
    return Case(s, rng.normal(np.roll(s[..., 7:11].sum(axis=2, keepdims=True) / 2, 1, axis=1)), 0.5)


def independent(rng, steps):
    return Case(*scipy.signal.lfilter([1], [1, -0.95], rng.normal(size=(2, steps))), 0.0)


def independent_spikes(rng, steps):
    return Case(flicker(rng, steps).s, 1.0 * (rng.random(steps) < 0.1), 0.0)


KINDS = [
    *(flicker, photodiode, pulses, shuffled_blocks, one_hot, uniform, log_normal, band_limited, frozen),
    *(late, early, two_latencies, integrator),
    *(spike_rates, converter, rectified, heavy_tails, late_energy, symbols, mixed_columns, movie),
    *(independent, independent_spikes),
]


def scored_on_most(s, x):
    """Estimate with one fold that learns from a third of the data. Testing on all the rest makes a check tight."""
    return mlpws.estimate(s, x, length=200, n_train=20, n_val=8, smc={"max_particles": 128})
