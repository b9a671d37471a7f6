from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import torch

import mlpws
from mlpws.core.errors import MlpwsError
from mlpws.models.drawing import simulate
from mlpws.search.filters.race import WIDENED
from mlpws.settings.models import LstmModel
from mlpws.settings.smc import Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.gaps import quiet_gaps
from mlpws.smc.passes import Pass, run_passes
from tests.systems import LinearSystem, filtered, linear_truth, random_channel

SYSTEM = LinearSystem(gain=2.0)
CHANNELS = {
    "exact": SYSTEM.channel,
    "wrong": LinearSystem(gain=4.0, rho=0.3).channel,
    "untrained": random_channel(LstmModel(output="gaussian", hidden_size=4), spread=0.05)[1],
}


def exact_filter(particles, scheme=WIDENED):
    return ParticleFilter(SYSTEM.process, SYSTEM.channel, particles, scheme)


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("particles", [2, 8, 32])
@pytest.mark.parametrize("scheme", [WIDENED, Scheme(resampling="multinomial")], ids=["lattice", "bootstrap"])
def test_the_pinned_estimate_is_a_bound_at_every_length(name, particles, scheme):
    particle_filter = ParticleFilter(SYSTEM.process, CHANNELS[name], particles, scheme)
    information = filtered(particle_filter, SYSTEM.trials(1000, 10), pinned=True).information
    assert (information.mean(axis=0) < linear_truth(10, 2.0) + 3 * scipy.stats.sem(information)).all()


def test_the_plain_estimate_is_no_bound():
    information = filtered(exact_filter(2), SYSTEM.trials(1000, 10), pinned=False).information[:, -1]
    assert information.mean() > linear_truth(10, 2.0)[-1] + 10 * scipy.stats.sem(information)


@pytest.mark.parametrize("pinned", [False, True])
def test_many_particles_give_each_trials_marginal_after_a_warm_up(pinned):
    trials = replace(SYSTEM.trials(8, 12), warmup=4)
    trace = filtered(exact_filter(4096), trials, pinned)
    np.testing.assert_allclose(trace.log_marginal.sum(axis=1), SYSTEM.log_marginal(trials), atol=0.02)
    np.testing.assert_allclose(
        trace.log_conditional, SYSTEM.channel.log_likelihood(trials.s, trials.x)[:, 4:]
    )


def test_resampling_waits_for_a_low_ess_at_a_segments_end():
    trace = filtered(
        exact_filter(64, Scheme(ess_threshold=0.3, segment_length=3)), SYSTEM.trials(50, 12), True
    )
    np.testing.assert_array_equal(trace.resampled, (trace.ess < 0.3) & (np.arange(12) % 3 == 2))
    assert 0 < trace.resampled[:, 2::3].mean() < 1


def test_neither_threads_nor_neighbours_change_a_trials_result():
    particle_filter = ParticleFilter(SYSTEM.process, CHANNELS["untrained"], 512)
    trials, threads, results = SYSTEM.trials(100, 5), torch.get_num_threads(), []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(filtered(particle_filter, trials, pinned=True).information)
    torch.set_num_threads(threads)
    np.testing.assert_array_equal(*results)
    alone, among_others = (filtered(exact_filter(16, Scheme()), part, True) for part in (trials[:3], trials))
    np.testing.assert_allclose(alone.information, among_others.information[:3], rtol=1e-12)


def test_an_impossible_response_spoils_its_own_trial_alone_and_is_an_error_in_the_end():
    trials = SYSTEM.trials(100, 3)
    trials.x[1, 1] = 1e200
    information = filtered(exact_filter(4), trials, pinned=True).information[:, -1]
    assert list(np.flatnonzero(~np.isfinite(information))) == [1]
    trials.x[:10, 1] = 1e200  # too many to be taken for outliers
    with pytest.raises(MlpwsError, match="no finite"):
        mlpws.estimate(
            trials.s, trials.x, input_model="white", channel=SYSTEM.channel, smc="paper", particles=2
        )


def test_the_quiet_gap_estimate_agrees_with_the_mean_gap():
    trials = SYSTEM.trials(4000, 10)
    pinned, plain = (
        filtered(exact_filter(32, Scheme()), trials, pin).information[:, -1] for pin in (True, False)
    )
    assert quiet_gaps(plain - pinned).mean() == pytest.approx(
        (plain - pinned).mean(), abs=3 * scipy.stats.sem(plain - pinned)
    )


@pytest.mark.parametrize("name", CHANNELS)
def test_powers_that_share_a_pass_give_what_each_gives_alone(name):
    trials = simulate(SYSTEM.process, SYSTEM.channel, 301, 6, np.random.default_rng(0))
    run, powers = ParticleFilter(SYSTEM.process, CHANNELS[name], 8, WIDENED), (1.0, 0.4)
    shared = Pass((0,), run, trials[np.arange(len(trials)).repeat(2)], True, powers=powers)
    assert shared.block_size % 2  # so that a block ends between the two powers of a trial
    (whole,) = run_passes([shared])
    for place, power in enumerate(powers):
        alone = filtered(replace(run, power=power), trials, True)
        np.testing.assert_allclose(whole.information[place::2], alone.information, atol=1e-4)
