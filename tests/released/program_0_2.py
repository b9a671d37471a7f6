"""A user's program, written against release 0.2. It has to pass unchanged, so never edit it."""

import dataclasses
import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.special

import mlpws

KEEP, GAIN = 0.8, 1.5


class Telegraph:
    """An input of -1 or 1 that keeps its value with probability KEEP."""

    dimension = 1

    def start(self, past):
        return TelegraphState(past[:, -1:] if past.shape[1] else np.zeros((len(past), 1, 1)))


class TelegraphState:
    def __init__(self, last):
        self.last = last

    def next_value(self):
        return Toss(0.5 + (KEEP - 0.5) * self.last)

    def advance(self, values):
        self.last = values

    def select(self, ancestors):
        self.last = np.take_along_axis(self.last, ancestors[..., None], axis=1)


class Toss:
    def __init__(self, up):
        self.up = up

    def draw(self, noise):
        return np.where(scipy.special.ndtr(noise) > 1 - self.up, 1.0, -1.0)

    def noise_of(self, values, particle, uniform):
        up = self.up[np.arange(len(values)), particle]
        return scipy.special.ndtri(np.where(values > 0, 1 - up + uniform * up, uniform * (1 - up)))

    def log_prob(self, values):
        return np.log(np.where(values > 0, self.up, 1 - self.up))[..., 0]


class Spikes:
    def log_likelihood(self, s, x):
        return scipy.special.log_expit((2 * x - 1) * GAIN * s)[..., 0]

    def start(self, trials):
        return self

    def step(self, s, x):
        return self.log_likelihood(s, x[:, None])

    def select(self, ancestors):
        pass


def exact_information(s, x):
    """By the forward algorithm, on these very trials."""
    up, total = np.full(len(s), 0.5), Spikes().log_likelihood(s[..., None], x[..., None]).sum()
    for spikes in x.T:
        high, low = (scipy.special.expit((2 * spikes - 1) * GAIN * level) for level in (1, -1))
        evidence = up * high + (1 - up) * low
        total -= np.log(evidence).sum()
        up = 1 - KEEP + (2 * KEEP - 1) * up * high / evidence
    return total / len(s)


rng = np.random.default_rng(0)
s = np.cumprod(np.where(rng.random((400, 10)) < [0.5, *[KEEP] * 9], 1.0, -1.0), axis=1)
x = 1.0 * (rng.logistic(size=s.shape) < GAIN * s)
truth = exact_information(s, x)

exact = mlpws.estimate(s, x, 0.01, Telegraph(), 3, channel=Spikes(), particles=256, progress=False)
assert abs(exact.mi - truth) < 0.03
assert (exact.estimator, exact.dataset, exact.bound, exact.seed) == ("pws", "arrays", "strict", 3)
assert (exact.time_unit, exact.particles, exact.warnings, exact.channels) == ("s", 256, [], ())
assert (len(exact.curve.mi), exact.curve.mi[-1]) == (10, exact.mi)
assert isinstance(exact, mlpws.Estimate)
assert isinstance(exact, mlpws.Result)
assert "bit/s" in str(exact)

sizes = {"length": 10, "warmup": 0, "rate_start": 2, "cross_fit": False, "particles": 64}
model = {"name": "glm", "stimulus_lags": 1, "history_lags": 1}
trainer = {"max_epochs": 10, "learning_rate": 0.1}
learned = mlpws.estimate(s=s, x=x, input_model=Telegraph(), seed=0, model=model, trainer=trainer, **sizes)
assert abs(learned.mi - truth) < 3 * learned.mi_stderr
assert learned.model.startswith("GLM")
assert pickle.loads(pickle.dumps(learned)).mi == dataclasses.replace(learned, seed=1).mi

directory = Path(sys.argv[1])
(directory / "config.yaml").write_text("the user's own")
learned.save(directory)
assert (directory / "config.yaml").read_text() == "the user's own"
assert (directory / "report.html").exists()
assert mlpws.load_result(directory).rate_bits == learned.rate_bits

channel = mlpws.load_channel(directory / "model.safetensors")
assert isinstance(channel, mlpws.TrainedChannel)
assert channel.log_likelihood(s, x).shape == s.shape
assert channel.sample(s, rng).shape == (*s.shape, 1)
for given in (channel, learned.channels, channel.channel):
    again = mlpws.estimate(s, x, input_model=Telegraph(), model="auto", channel=given, **sizes)
    assert again.mi == learned.mi

wrong = mlpws.estimate(s, x, input_model={"name": "white", "std": 3}, channel=Spikes(), particles=8)
assert wrong.bound == "fitted-input"
assert all(type(warning) is str for warning in wrong.warnings)

try:
    mlpws.estimate(s, x[:, 1:])
except mlpws.MlpwsError as error:
    assert isinstance(error, ValueError)  # noqa: PT017
else:
    raise AssertionError("unequal lengths were accepted")
