from dataclasses import replace

import numpy as np
import pytest

from mlpws.smc.filter import ParticleFilter
from mlpws.smc.passes import Passes
from mlpws.smc.regressed_proposal import RegressedProposal
from mlpws.smc.tuning import REGRESSED
from tests.systems import LinearSystem

SYSTEM = LinearSystem(gain=4.0)


def test_on_a_linear_system_it_is_the_kalman_update():
    fit = RegressedProposal.fitted(SYSTEM.process, SYSTEM.trials(2000, 20), widening=1).later
    slope = SYSTEM.gain * np.sqrt(1 - np.exp(-2 / 5))
    gain = slope / (1 + slope**2)
    # 38,000 samples give each weight to about 0.002, and the prior mean's to 0.01.
    np.testing.assert_allclose(fit.on_response[:, 0], [gain, -SYSTEM.rho * gain], atol=0.008)
    assert fit.on_mean[0, 0] == pytest.approx(-SYSTEM.gain * gain, abs=0.04)
    assert fit.spread[0] == pytest.approx((1 + slope**2) ** -0.5, rel=0.015)


def test_it_does_not_look_ahead_or_depend_on_units():
    trials = SYSTEM.trials(200, 6)
    proposal = RegressedProposal.fitted(SYSTEM.process, trials, 1.4)
    run = ParticleFilter(SYSTEM.process, SYSTEM.channel, 8, REGRESSED, proposal)
    changed = replace(trials, x=trials.x + (np.arange(6) == 5)[:, None])
    first, second = (Passes((0,)).run(run, each, True).information for each in (trials, changed))
    np.testing.assert_array_equal(first[:, :5], second[:, :5])
    rescaled = RegressedProposal.fitted(SYSTEM.process, replace(trials, x=1e6 * trials.x + 1e9), 1.4)
    np.testing.assert_allclose(rescaled.later.spread, proposal.later.spread)


@pytest.mark.parametrize(("trials", "length"), [(3, 4), (100, 1)])
def test_with_too_few_samples_it_is_the_widened_prior(trials, length):
    fit = RegressedProposal.fitted(SYSTEM.process, SYSTEM.trials(trials, length), 1.4).later
    assert (fit.on_response.any(), list(fit.spread)) == (False, [1.4])


def test_auto_takes_it_only_where_it_pays(program):
    assert program("estimator=pws n_test=100")["scheme"]["proposal"] == "regression"
    assert program("estimator=pws dataset=example3 n_test=20 length=20")["scheme"]["proposal"] == "prior"
    assert "Gaussian input" in program.error(
        "estimator=pws dataset=linear input=levels smc.proposal=regression"
    )
