"""The filter that looks ahead. Its two identities are in test_unbiasedness.py."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import scipy.stats

import mlpws
from mlpws.models.drawing import simulate
from mlpws.models.laws.families import autoregressive
from mlpws.models.laws.markov import MarkovProcess
from mlpws.search.filters.race import EVEN, LEARNED, REGRESSED, TWISTED
from mlpws.settings.models import GlmModel, LstmModel
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.forecast import Forecast
from mlpws.smc.learned_twist import LearnedTwist
from mlpws.smc.passes import Pass, run_passes
from mlpws.smc.twist import Twist
from tests.systems import Delayed, LinearSystem, filtered, mean_gap, random_channel

DELAY = 6
WHITE = autoregressive([])


def test_on_a_linear_system_the_proposal_is_the_kalman_update():
    system = LinearSystem(gain=4.0)
    trials = system.trials(2000, 20)
    some = replace(trials[:5], warmup=8)
    prior = system.process.start(some.s[:, :8]).next_value()
    law = Twist(Forecast(trials.s, trials.x, 2, 0), 0).start(some).next_noise(prior)
    slope = system.gain * np.sqrt(1 - np.exp(-2 / 5))
    surprise = some.x[:, 8] - system.rho * some.x[:, 7] - system.gain * prior.mean[:, 0]
    # 38,000 samples give each weight to about 0.01.
    np.testing.assert_allclose(law.centre[:, 0], slope / (1 + slope**2) * surprise, atol=0.03)
    np.testing.assert_allclose(law.spread, (1 + slope**2) ** -0.5, rtol=0.015)


def test_without_a_horizon_it_does_not_look_ahead_and_units_never_matter():
    system = LinearSystem(gain=4.0)
    trials = system.trials(200, 6)
    run = ParticleFilter(
        system.process, system.channel, 8, REGRESSED, Twist(Forecast(trials.s, trials.x, 2, 2), 0)
    )
    changed = replace(trials, x=trials.x + (np.arange(6) == 5)[:, None])
    first, second = (filtered(run, each, True).information for each in (trials, changed))
    np.testing.assert_array_equal(first[:, :5], second[:, :5])
    plain, rescaled = (Forecast(trials.s, x, 2, 2).terms(4, 0) for x in (trials.x, 1e6 * trials.x + 1e9))
    np.testing.assert_allclose(np.abs(rescaled.on_present), np.abs(plain.on_present))


def test_a_forecast_travels_without_its_moments_and_its_terms_and_gives_the_same():
    trials = simulate(WHITE, Delayed(DELAY), 200, 60, np.random.default_rng(0))
    forecast = Forecast(trials.s, trials.x, 20, 20, warmup=20)
    before, terms = len(pickle.dumps(forecast)), forecast.terms(30, DELAY)
    packed = pickle.dumps(forecast)
    assert len(packed) == before < 8 * (2 * forecast.lags + DELAY) ** 2 + 1000
    np.testing.assert_equal(pickle.loads(packed).terms(30, DELAY), terms)


def test_the_forecast_finds_the_delay_and_nothing_in_noise():
    trials = simulate(WHITE, Delayed(DELAY), 1000, 60, np.random.default_rng(0))
    forecast = Forecast(trials.s, trials.x, 20, 20)
    assert (forecast.lags, forecast.horizon) == (8, DELAY)
    assert forecast.ahead == pytest.approx(DELAY * np.log(5) / 2, rel=0.01)
    assert Forecast(trials.s, np.roll(trials.x, 1, axis=0), 20, 20).horizon == 0


@pytest.mark.parametrize(
    ("process", "hold", "channel"),
    [
        (WHITE, 1, Delayed(DELAY)),
        (WHITE.copies(3), 1, Delayed(DELAY)),
        (WHITE, 2.5, Delayed(DELAY, noise_std=1.0)),
        (MarkovProcess(np.array([-1.0, 1.0]), np.full((2, 2), 0.5), 4), 1, Delayed(DELAY)),
        (WHITE, 1, Delayed(DELAY, spikes=True)),
    ],
    ids=["gaussian", "three features", "held", "four binary features", "spikes"],
)
def test_at_a_delay_32_twisted_particles_beat_many_more_others(process, hold, channel):
    rng = np.random.default_rng(0)
    fitting, trials = (simulate(process, channel, count, 60, rng, hold) for count in (1000, 100))
    forecast = Forecast(fitting.s, fitting.x, 16, 16)
    twisted = ParticleFilter(
        process, channel, 32, TWISTED, Twist(forecast, forecast.horizon, TWISTED.widening)
    )
    others = 64 if channel.spikes or hold > 1 else 256  # where the forecast's errors are far from normal
    assert mean_gap(twisted, trials) < mean_gap(ParticleFilter(process, channel, others, EVEN), trials)


def test_a_learned_twist_sees_what_no_linear_forecast_can():
    rng, channel = np.random.default_rng(0), Delayed(4, spikes=True, response=lambda s: 2 * np.abs(s) - 2)
    fitting, trials = (simulate(WHITE, channel, count, 60, rng) for count in (1000, 200))
    forecast = Forecast(fitting.s, fitting.x, 8, 8)
    s, x = forecast.stimulus_units.standard(fitting.s), forecast.response_units.standard(fitting.x)
    twist = Twist(forecast, 0, learned=LearnedTwist.trained(s, x, 6, 1, 6, 600, rng))
    assert forecast.horizon == 0
    learned, bare = (ParticleFilter(WHITE, channel, 32, *more) for more in ((LEARNED, twist), (EVEN,)))
    assert mean_gap(learned, trials) < mean_gap(bare, trials) / 2


@pytest.mark.parametrize("warmup", [0, 10])
def test_the_curve_and_the_rate_are_the_closed_form_under_a_twist(warmup):
    """A running total would be too high by the information that is still on its way: 4.8 nats."""
    trials = simulate(WHITE, Delayed(DELAY), 600, 40 + warmup, np.random.default_rng(1))
    result = mlpws.estimate(
        trials.s, trials.x, input_model="white", channel=Delayed(DELAY), warmup=warmup, rate_start=10
    )
    curve, a_step = result.curve, np.log(5) / 2
    assert (result.scheme["proposal"], list(curve.step), result.warnings) == ("twisted", [10, 25, 40], [])
    truth = a_step * (curve.step - DELAY).clip(min=0)
    assert (np.abs(curve.mi - truth) <= 3 * curve.mi_stderr + 1e-9).all()
    assert result.rate_bits == pytest.approx(a_step / np.log(2), abs=3 * result.rate_bits_stderr)
    assert result.rate_bits_stderr < 0.015


@pytest.mark.parametrize("particles", [2, 8])
def test_a_wrong_twist_costs_tightness_and_never_the_bound(particles):
    rng = np.random.default_rng(0)
    wrong, trials = (simulate(WHITE, Delayed(delay), 1000, 20, rng) for delay in (2, 4))
    twist = Twist(Forecast(wrong.s, wrong.x, 6, 6), 2)
    totals = filtered(ParticleFilter(WHITE, Delayed(4), particles, TWISTED, twist), trials, True).information[
        :, -1
    ]
    assert totals.mean() < 16 * np.log(5) / 2 - 3 * scipy.stats.sem(totals)


@pytest.mark.parametrize("output", ["gaussian", "mixture", "flow", "poisson", "bernoulli"])
def test_it_serves_every_output_of_a_learned_channel(output):
    trials = simulate(
        WHITE, Delayed(2, spikes=output in ("poisson", "bernoulli")), 300, 12, np.random.default_rng(0)
    )
    options = {"input_model": "white", "cross_fit": False}
    model = {"name": "glm", "output": output, "stimulus_lags": 3, "history_lags": 1}
    channels = mlpws.fit(trials.s, trials.x, model=model, trainer={"max_epochs": 1}, **options).channels
    twisted, many = (
        mlpws.estimate(trials.s, trials.x, channel=channels, smc=smc, **options)
        for smc in ({"proposal": "twisted", "particles": 64}, {"proposal": "prior", "particles": 1024})
    )
    assert len(twisted.curve.step) == 3
    assert twisted.mi == pytest.approx(many.mi, abs=3 * np.hypot(twisted.gap_stderr, many.gap_stderr))


def test_auto_looks_ahead_only_where_that_pays(program):
    assert program("estimator=pws")["scheme"]["proposal"] == "regression"
    assert program("estimator=pws n_test=100")["scheme"]["proposal"] == "prior"
    assert program("estimator=pws dataset=example3 n_test=20 length=20")["scheme"]["proposal"] == "prior"


@pytest.mark.parametrize("pinned", [True, False])
@pytest.mark.parametrize("is_learned", [True, False])
@pytest.mark.parametrize(
    "channel",
    [
        Delayed(2),
        random_channel(LstmModel(output="gaussian", hidden_size=5), 1, 1)[1],
        random_channel(GlmModel(output="gaussian", stimulus_lags=3, history_lags=2, traces=2), 1, 1)[1],
    ],
    ids=["a user's", "lstm", "glm"],
)
def test_a_shorter_duration_is_what_a_pass_of_its_own_would_give(channel, is_learned, pinned):
    rng, process, ends = np.random.default_rng(0), autoregressive([0.5]), (2, 9, 11)
    fitting = simulate(process, Delayed(2), 200, 24, rng)
    learned = LearnedTwist.trained(fitting.s, fitting.x, 4, 2, 4, 20, rng) if is_learned else None
    twist = Twist(Forecast(fitting.s, fitting.x, 4, 4), 3, learned=learned)
    run, trials = ParticleFilter(process, channel, 16, TWISTED, twist), replace(fitting[:6], warmup=4)
    (whole,) = run_passes([Pass((0,), run, trials, pinned, ends)])
    for end in (*ends, 20):
        own = filtered(run, trials.window(0, 4 + end), pinned)
        np.testing.assert_allclose(
            whole.information[:, end - 1], own.information[:, -1], rtol=1e-4, atol=1e-4
        )


def test_a_forecast_from_few_trials_is_no_surer_of_their_first_steps_than_of_later_ones():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(20, 400, 1))
    x = scipy.signal.lfilter(np.ones(20), [1], s, axis=1) / 2 + rng.normal(size=(20, 400, 4))
    forecast = Forecast(s, x, 24, 24)
    early, late = (np.abs(forecast.terms(time, forecast.horizon).on_responses).max() for time in (0, 100))
    assert early < 10 * late
