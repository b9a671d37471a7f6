"""The final among channels, which the bound decides."""

import numpy as np
import pytest

import mlpws
from mlpws.problems.series.fitting import bounds
from mlpws.problems.series.fitting import by_bound as finals
from mlpws.runtime.workers import threads


@pytest.mark.parametrize("leader_fails", [False, True])
def test_the_likeliest_other_output_runs_only_if_the_leader_loses(monkeypatch, leader_fails):
    rng, calls = np.random.default_rng(0), []
    s = rng.normal(size=3000)
    x = np.abs(s) + 0.04 * rng.standard_t(5, s.shape)

    def validation_bounds(*arguments):
        calls.append(arguments)
        return bounds.validation_bounds(*arguments) - 100 * (leader_fails and len(calls) == 1)

    monkeypatch.setattr(finals, "validation_bounds", validation_bounds)
    monkeypatch.setattr(threads, "_WORTH_COPYING", np.inf)
    races = mlpws.estimate(s, x, cross_fit=False, particles=32).races()
    finalists = races.candidate[races.race == "final"].tolist()
    likeliest = races.candidate[races.race == "channel"].tolist()
    leader = races.candidate[(races.race == "channel") & (races.outcome == "won")].item()
    reserve = next(each for each in likeliest if each.split()[0] != leader.split()[0])
    assert len(finalists) > 1
    assert (reserve in finalists) == leader_fails
    assert finalists[0] == (reserve if leader_fails else leader)
