"""The two identities on which the bound rests: E[Z_plain / Z] = 1, and E[Z / Z_pinned] = 1 under the model."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.stats
import torch

from mlpws.models.laws.families import ornstein_uhlenbeck_sum
from mlpws.search.filters.race import EVEN, LEARNED, REGRESSED, TWISTED, WIDENED
from mlpws.settings.smc import Scheme
from mlpws.smc import resampling
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.forecast import Forecast
from mlpws.smc.inference_network import InferenceNetwork
from mlpws.smc.learned_proposal import LearnedProposal
from mlpws.smc.learned_twist import LearnedTwist
from mlpws.smc.streams import Streams
from mlpws.smc.twist import Twist
from tests.systems import HeldLinearSystem, LinearSystem, SpikingSystem

SYSTEMS = {
    # A weak gain, because the ratios have no finite variance once the posterior is much narrower than the prior.
    "gaussian": (LinearSystem(gain=0.55, process=ornstein_uhlenbeck_sum([1.0, 8.0], [0.5, 0.8])), 1, 3),
    "held gaussian": (HeldLinearSystem(), 1, 3),
    "markov": (SpikingSystem(), 0, 2),
    "held": (SpikingSystem(hold=1.7), 0, 4),
}
SCHEMES = [
    *(
        Scheme(resampling=name, draws=draws, ess_threshold=0.95)
        for name, draws in itertools.product(resampling.RESAMPLERS, ["independent", "lattice"])
    ),
    WIDENED,
    EVEN,
    Scheme(),
    Scheme(ess_threshold=0),
    Scheme(ess_threshold=1, segment_length=2, widening=1.2),
]


@cache
def trials_and_truth(name):
    system, warmup, _ = SYSTEMS[name]
    trials = replace(system.trials(100_000, 5), warmup=warmup)
    return trials, system.log_marginal(trials)


def sigmas_from_one(name, scheme, pinned, proposal=None, count=None):
    (system, _, particles), (trials, truth) = SYSTEMS[name], trials_and_truth(name)
    trials, truth = trials[:count], truth[:count]
    particle_filter = ParticleFilter(system.process, system.channel, particles, scheme, proposal)
    # In blocks that fit the processor's cache. No trial's result depends on its block.
    blocks = np.array_split(np.arange(len(trials)), len(trials) // 2500)
    is_pinned = np.arange(len(trials)) % 2 == 0 if pinned == "by turns" else np.full(len(trials), pinned)
    traces = [
        particle_filter.run(
            trials[block], Streams([7], block), is_pinned[block] if pinned == "by turns" else pinned
        )
        for block in blocks
    ]
    log_ratio = FilterTrace.joined(traces).log_marginal.sum(axis=1) - truth
    ratios = [each for each in (np.exp(-log_ratio[is_pinned]), np.exp(log_ratio[~is_pinned])) if len(each)]
    assert max(map(scipy.stats.sem, ratios)) < 0.01 * len(ratios) ** 0.5, "too noisy to tell anything"
    return max(abs(each.mean() - 1) / scipy.stats.sem(each) for each in ratios)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("pinned", [False, True])
def test_identity(name, scheme, pinned):
    assert sigmas_from_one(name, scheme, pinned) < 4


@pytest.mark.parametrize("scheme", [*SCHEMES[:6], WIDENED, TWISTED], ids=str)
@pytest.mark.parametrize("name", ["gaussian", "held"])
def test_both_identities_hold_where_pinned_and_plain_trials_share_a_block(name, scheme):
    proposal = twist_for(name, "twisted") if scheme == TWISTED else None
    assert sigmas_from_one(name, scheme, "by turns", proposal) < 4


def test_the_identity_catches_a_pinned_particle_that_always_keeps_the_first_slot(monkeypatch):
    def pinned_first(weights, values, pinned, uniform):
        ancestors, slot = resampling.multinomial(weights, values, pinned, uniform)
        others = ancestors[np.arange(ancestors.shape[1]) != slot[:, None]].reshape(ancestors[:, 1:].shape)
        return np.column_stack([pinned, others]), np.zeros_like(pinned)

    monkeypatch.setitem(resampling.RESAMPLERS, "multinomial", pinned_first)
    scheme = Scheme(resampling="multinomial", ess_threshold=0.95, draws="lattice")
    assert sigmas_from_one("held", scheme, pinned=True) > 4


@pytest.mark.parametrize("name", resampling.RESAMPLERS)
def test_conditional_offspring_are_the_plain_ones_weighted_by_the_pinned_count(name):
    count, weights = 100_000, np.array([0.1, 0.45, 0.05, 0.4])
    arguments = np.tile(weights, (count, 1)), np.tile([[0.3], [-1.0], [2.0], [0.0]], (count, 1, 1))
    uniform, resample = Streams([7], range(count)).uniform, resampling.RESAMPLERS[name]
    plain, _ = resample(*arguments, None, uniform)
    pinned, slot = resample(*arguments, np.full(count, 3), uniform)
    assert (pinned[np.arange(count), slot] == 3).all()
    plain_counts, pinned_counts = ((each[..., None] == np.arange(4)).sum(axis=1) for each in (plain, pinned))
    np.testing.assert_allclose(plain_counts.mean(axis=0), 4 * weights, atol=4 / np.sqrt(count))
    difference = pinned_counts - plain_counts * plain_counts[:, 3:] / (4 * weights[3])
    assert (np.abs(difference.mean(axis=0)) < 4 * scipy.stats.sem(difference)).all()


@pytest.mark.parametrize("flow", [False, True])
@pytest.mark.parametrize("scheme", [Scheme(ess_threshold=0), EVEN], ids=["importance", "guided"])
@pytest.mark.parametrize("pinned", [False, True])
def test_identity_with_a_learned_proposal(flow, scheme, pinned):
    torch.manual_seed(0)
    network = InferenceNetwork(trials_and_truth("gaussian")[0], 4, flow)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.08 * torch.randn_like(parameter)
    proposal = LearnedProposal(network, SYSTEMS["gaussian"][0].process, prior_share=0.3)
    assert sigmas_from_one("gaussian", scheme, pinned, proposal, count=30_000) < 4


@cache
def twist_for(name, kind):
    fitting = SYSTEMS[name][0].trials(3000, 12, seed=1)
    # Later spikes tell so little that a forecast would not bother with them. So it learns from responses that also
    # show the previous input, and the identities have to hold for a forecast that is wrong.
    shown = fitting.x + 0.3 * np.pad(fitting.s, ((0, 0), (1, 0), (0, 0)))[:, :-1]
    forecast = Forecast(fitting.s, shown, 3, 3)
    assert forecast.horizon
    if kind != "learned_twist":
        return Twist(forecast, forecast.horizon if kind == "twisted" else 0, 1.4)
    s, x = forecast.stimulus_units.standard(fitting.s), forecast.response_units.standard(fitting.x)
    return Twist(
        forecast,
        forecast.horizon,
        1.4,
        None,
        LearnedTwist.trained(s, x, 3, 2, 2, 60, np.random.default_rng(0)),
    )


@pytest.mark.parametrize("scheme", [REGRESSED, TWISTED, Scheme(proposal="twisted"), LEARNED], ids=str)
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("pinned", [False, True])
def test_identity_with_a_twist(name, scheme, pinned):
    assert sigmas_from_one(name, scheme, pinned, twist_for(name, scheme.proposal)) < 4


class NeverUndone(Twist):
    """A twist whose last weight stays on the particles after the five steps of a trial."""

    def start(self, trials):
        state = super().start(trials)
        advance, steps = state.advance, itertools.count(trials.warmup + 1)
        state.advance = lambda values: None if next(steps) == 5 else advance(values)
        return state


def test_the_identity_catches_a_twist_that_does_not_end_with_the_trial():
    assert sigmas_from_one("markov", TWISTED, False, NeverUndone(**vars(twist_for("markov", "twisted")))) > 4
