"""The best input of each family, against closed forms."""

import json

import numpy as np
import pytest
import scipy.optimize
import scipy.signal

import mlpws
from mlpws.core.trials import Trials
from mlpws.models.laws.families import ornstein_uhlenbeck
from mlpws.questions.capacity.spectrum import band_slopes

CYCLES = (np.arange(2000) + 0.5) / 4000
SMALL = {"n_train": 8, "n_val": 8, "n_test": 8}
QUICK = {"stimulus_length": 50}


def water_filling(gains):
    """Return the capacity in bits a step, and its spectrum, for unit power and these gains at `CYCLES`."""
    level = scipy.optimize.brentq(lambda each: (each - 1 / gains).clip(min=0).mean() - 1, 0, 1e6)
    power = (level - 1 / gains).clip(min=0)
    return 0.5 * np.log2(1 + gains * power).mean(), power


def codes(result):
    return {each.code for each in result.findings}


@pytest.fixture(scope="module")
def band_pass():
    """White noise through one band, the gains of that channel, and the best spectrum of its learned model."""
    band = scipy.signal.butter(1, [0.3, 0.4], "bandpass")
    s, noise = np.random.default_rng(0).normal(size=(2, 30_000))
    gains = np.abs(1.5 * scipy.signal.freqz(*band, 2 * np.pi * CYCLES)[1]) ** 2
    x = 1.5 * scipy.signal.lfilter(*band, s) + noise
    return gains, mlpws.capacity(3 + 2 * s, x, dt=0.01, family="spectrum", trial_length=200, final_trials=300)


def test_the_plot_does_not_call_a_recording_simulated(band_pass):
    title = band_pass[1].plot().get_suptitle()
    assert "the recording" in title
    assert "simulated" not in title


def test_a_learned_linear_channel_reaches_water_filling(band_pass):
    gains, found = band_pass
    capacity, power = water_filling(gains)
    assert found.rate_bits == pytest.approx(100 * capacity, rel=0.05)
    assert found.experiment.rate_bits == pytest.approx(50 * np.log2(1 + gains).mean(), rel=0.05)
    assert found.rate_bits not in set(found.to_frame()["rate_bits"])
    assert np.trapezoid(found.power, found.frequencies) == pytest.approx(4, rel=0.02)
    shape = np.interp(100 * CYCLES, found.frequencies, found.power)
    assert np.abs(shape / shape.mean() - power).mean() < 0.25
    assert found.stimulus["stimulus"].agg(["mean", "std"]).tolist() == pytest.approx([3, 2], abs=0.1)


def test_the_user_is_told_when_the_best_input_is_unlike_the_recorded_one(band_pass):
    gains, found = band_pass
    (finding,) = (each for each in found.findings if each.code == "unfamiliar_input")
    assert finding.numbers["ratio"] == pytest.approx(water_filling(gains)[1].max(), rel=0.25)
    assert str(finding) in found.warnings


def test_a_free_spectrum_is_stored_and_can_be_declared_as_an_input(band_pass, tmp_path):
    found = band_pass[1]
    found.save(tmp_path)
    loaded = mlpws.load_result(tmp_path)
    np.testing.assert_allclose([loaded.frequencies, loaded.power], [found.frequencies, found.power])
    assert (loaded.rows(), loaded.methods()) == (found.rows(), found.methods())
    assert json.loads((tmp_path / "result.json").read_text())["power"] == 1  # the exponent of the channel
    law = {"name": "spectrum", "frequencies": list(found.frequencies / 100), "power": list(found.power)}
    played = mlpws.simulate("linear", input_model=law, n_test=200).s[..., 0]
    wanted = np.trapezoid(found.power * np.cos(2 * np.pi * found.frequencies / 100), found.frequencies) / 4
    assert np.mean(played[:, 1:] * played[:, :-1]) == pytest.approx(wanted, abs=0.04)


def test_a_learned_channel_gets_no_power_where_it_was_never_tested():
    white, noise = np.random.default_rng(0).normal(size=(2, 8000))
    s = scipy.signal.lfilter(*scipy.signal.butter(4, 0.2), white)
    found = mlpws.capacity(s, 5 * s + noise, family="spectrum", trial_length=100, final_trials=50, **QUICK)
    # The true channel is flat, so white noise would be best, but nothing was recorded above 0.2 cycles a step.
    assert found.power[found.frequencies > 0.25].sum() < 0.01 * found.power.sum()
    assert "best_at_edge" in codes(found)
    assert found.rate_bits > found.experiment.rate_bits


def test_the_gradient_in_each_band_is_that_of_the_closed_form():
    data = mlpws.simulate("linear", input_model={"name": "ou", "tau": 1}, length=60, n_test=3000)
    result = mlpws.estimate(data, estimator="pws")
    s, x = data.s[-3000:], data.x[-3000:]
    process, cycles = ornstein_uhlenbeck(1.0), np.linspace(0, 0.5, 513)
    bands = np.array([1 - 2 * cycles, 2 * cycles])
    slopes = band_slopes(process, Trials(s, x, np.arange(len(s))), result, bands)
    ratios = process.spectrum(cycles)
    truth = np.trapezoid(bands * ratios / (1 + ratios), cycles) / np.log(2)
    errors = slopes.std(axis=0) / np.sqrt(len(slopes))
    assert (np.abs(slopes.mean(axis=0) - truth) < 3 * errors).all()
    assert (errors < 0.1 * truth).all()


class Energy:
    """The square of the sum of two successive values, in noise. It has no coherence with a Gaussian stimulus."""

    def __init__(self):
        self.last = np.zeros((1, 1, 1))

    def mean(self, s):
        return 0.2 * (s + np.pad(s[:, :-1], ((0, 0), (1, 0), (0, 0)))) ** 2

    def log_likelihood(self, s, x):
        return -0.5 * ((x - self.mean(s)) ** 2 + np.log(2 * np.pi)).sum(axis=-1)

    def sample(self, s, rng):
        return self.mean(s) + rng.normal(size=s.shape)

    def start(self, trials):
        return Energy()

    def step(self, s, x):
        mean, self.last = 0.2 * (s + self.last) ** 2, s
        return -0.5 * ((x[:, None] - mean) ** 2 + np.log(2 * np.pi)).sum(axis=-1)

    def select(self, ancestors):
        last = np.broadcast_to(self.last, (len(ancestors), *self.last.shape[1:]))
        self.last = np.take_along_axis(last, ancestors[..., None], 1)


def test_the_gradient_finds_what_no_coherence_shows():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(100, 40, 1))
    effort = {"trial_length": 40, "final_trials": 400, "evaluations": 6, "particles": 32, "smc": "bootstrap"}
    found = mlpws.capacity(
        s,
        Energy().sample(s, rng),
        input_model="white",
        channel=Energy(),
        family="spectrum",
        **effort,
        **QUICK,
    )
    gain = found.rate_bits - found.experiment.rate_bits
    assert gain > 5 * np.hypot(found.rate_bits_stderr, found.experiment.rate_bits_stderr)
    assert found.best["upper_frequency"] < 0.25


def test_two_levels_that_cannot_be_told_apart_share_half_of_the_probability():
    law = {"name": "levels", "levels": [-5, -4.99, 5]}
    data = mlpws.simulate("linear", input_model=law, length=20, **SMALL)
    found = mlpws.capacity(data, estimator="pws", final_trials=200, **QUICK)
    assert found.best["probabilities.2"] == pytest.approx(0.5, abs=0.05)
    assert found.rate_bits == pytest.approx(1, abs=0.015)
    assert found.experiment.rate_bits == pytest.approx(np.log2(3) - 2 / 3, abs=0.03)


@pytest.mark.slow
def test_pulses_that_are_seen_clearly_reach_the_capacity_of_their_constraint():
    """Runs of at least two steps carry at most the logarithm of the golden ratio, at a mean length of 3.6."""
    law = {"name": "pulses", "levels": [-5, 5], "shortest": [2, 2], "dwell": [12, 12]}
    data = mlpws.simulate("linear", input_model=law, length=40, **SMALL)
    found = mlpws.capacity(data, estimator="pws", search_particles=8, final_trials=200, **QUICK)
    assert found.rate_bits == pytest.approx(np.log2((1 + 5**0.5) / 2), rel=0.03)
    assert list(found.best.values()) == pytest.approx([3.6, 3.6], abs=1)


def test_a_telegraph_is_sought_between_the_levels_of_a_recording():
    rng = np.random.default_rng(0)
    s = np.cumprod(np.where(rng.random(4000) < 0.1, -1, 1)) + 1.0
    options = {"model": "glm", "cross_fit": False, "trial_length": 30, "trials": 30, "final_trials": 30}
    with pytest.raises(mlpws.MlpwsError, match="family="):
        mlpws.capacity(s, 4 * s + rng.normal(size=4000), **options)
    found = mlpws.capacity(
        s, 4 * s + rng.normal(size=4000), family="telegraph", search="grid", grid_size=2, **options, **QUICK
    )
    assert set(found.stimulus["stimulus"]) == {0, 2}
    assert found.rate_bits == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_driven_equations_reach_water_filling():
    equations = {"y": {"drift": "s - y"}, "x": {"drift": "2 * y - 0.1 * x", "noise": 1}}
    law = {"name": "ou", "tau": 0.1}
    data = mlpws.simulate("langevin", equations=equations, input_model=law, dt=0.2, duration=40, **SMALL)
    found = mlpws.capacity(data, estimator="pws", family="spectrum", final_trials=200, **QUICK)
    # Each value is held for 0.2 s. The images of its spectrum hardly pass the filter.
    gains = 0.2 * 4 * np.sinc(CYCLES) ** 2 / (1 + (2 * np.pi * CYCLES / 0.2) ** 2)
    middle = (found.rate_bits + found.rate_bits_upper) / 2
    assert middle == pytest.approx(water_filling(gains)[0] / 0.2, rel=0.06)
    assert found.rate_bits > 1.5 * found.experiment.rate_bits


@pytest.mark.slow
def test_a_driven_network_is_simulated_anew_for_each_input(tmp_path):
    """A switch between no events and some conveys more the faster it is, in this range."""
    (tmp_path / "source.ant").write_text("make: -> X; L\ndecay: X -> ; X\nL = 1; X = 0")
    law = {"name": "telegraph", "levels": [0, 10], "dwell": [5, 5]}
    model = {"path": tmp_path / "source.ant", "stimulus": "L", "duration": 5, "input_model": law}
    axes = [{"key": f"dwell.{k}", "low": 0.5, "high": 5, "log": True} for k in range(2)]
    effort = {"search": "grid", "grid_size": 2, "trials": 40, "final_trials": 60, "particles": 32}
    found = mlpws.capacity(
        mlpws.simulate("network", **model, **SMALL), estimator="pws", axes=axes, **effort, **QUICK
    )
    assert found.best == {"dwell.0": 0.5, "dwell.1": 0.5}
    direct = mlpws.estimate(
        mlpws.simulate("network", **model | {"input_model": law | {"dwell": [0.5, 0.5]}}, n_test=100),
        estimator="pws",
        particles=32,
    )
    error = np.hypot(found.rate_bits_stderr, direct.rate_bits_stderr)
    assert found.rate_bits == pytest.approx(direct.rate_bits, abs=3 * error)
    assert (found.bound, found.rate_bits_upper > found.experiment.rate_bits_upper) == ("strict", True)


@pytest.mark.parametrize(
    ("dataset", "keys", "options", "cause"),
    [
        ("network", {}, {}, "makes its own stimulus"),
        ("linear", {}, {"family": "pulses"}, "shortest times"),
        ("linear", {}, {"family": "spectrum", "search": "grid"}, "no grid"),
        ("linear", {"input_model": {"name": "white", "features": 2}}, {"family": "spectrum"}, "2 features"),
        ("linear", {"input_model": {"name": "levels", "levels": list(range(9))}}, {}, "at most 8 levels"),
        (
            "linear",
            {"input_model": {"name": "levels", "levels": list(range(8))}},
            {"search": "grid"},
            "10,000",
        ),
    ],
)
def test_a_search_that_cannot_work_says_why(dataset, keys, options, cause):
    with pytest.raises(mlpws.MlpwsError, match=cause):
        mlpws.capacity(mlpws.simulate(dataset, **keys, **SMALL), estimator="pws", **options)
