"""What is done for a model whose filter needs many particles: fewer trials, looking ahead, and a learned channel."""

from dataclasses import replace

import numpy as np
import pytest

import mlpws
from mlpws.io.context import Context
from mlpws.problems.mechanisms.effort import QUICK_SECONDS, Measurement, Sharing
from mlpws.problems.mechanisms.fit import fit
from mlpws.problems.mechanisms.learned_bound import with_learned_bound
from mlpws.problems.mechanisms.looking_ahead import trained_look_ahead
from mlpws.problems.mechanisms.sandwich import Sandwich
from mlpws.problems.mechanisms.score import score
from mlpws.problems.mechanisms.terms import terms_for
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.settings.models import GlmModel
from mlpws.settings.smc import AutoSmc, BootstrapSmc, Scheme
from mlpws.smc.look_ahead import Outlook
from tests.networks import sigmas
from tests.smc.test_diffusions import log_forecasts

# s reaches x through a stage without noise, so that its changes show only after a delay.
DRIFT, NOISES = [[-1, 0, 0], [2, -2, 0], [0, 10, -1]], [1.4, 0, 1]
CHAIN = {
    name: {"drift": "{} * s + {} * y + {} * x".format(*row), "noise": noise}
    for name, row, noise in zip("syx", DRIFT, NOISES, strict=True)
}
CUTS = np.array([20, 80])


def test_a_trained_guess_narrows_the_gap_and_leaves_the_bounds_on_their_sides_between_its_cuts():
    sizes = {"duration": 8, "burn_in": 4, "step": 0.05, "n_train": 100, "n_val": 2, "n_test": 300}
    data = mlpws.simulate("langevin", equations=CHAIN, **sizes)._dataset
    paths, (_, alone) = data.test_paths, terms_for(data)
    blind = Sandwich([alone._replace(sign=1)], np.arange(2, 81, 2), 0.1, 1, 32, Scheme(ess_threshold=0.9))
    guess = trained_look_ahead(blind, alone.observation, data.train_paths, CUTS, (0,))
    ahead = replace(blind, terms=[alone._replace(sign=1, look_ahead=guess)])
    np.testing.assert_array_equal(ahead.bounded_steps, CUTS)

    def after_first_cut(sandwich):
        return [each[:, -1] - each[:, 9] for each in sandwich.bounds(sandwich.run(paths, (0,)))]

    # The filter's densities are those over a response without drift.
    values, step = paths.course(range(300))
    exact = [
        log_forecasts((part, step), DRIFT, NOISES, [2])
        - log_forecasts((part, step), np.zeros((3, 3)), [0, 0, 1], [2])
        for part in (values, values[:, :41])
    ]
    truth = exact[0] - exact[1]
    (lower, upper), (blind_lower, blind_upper) = after_first_cut(ahead), after_first_cut(blind)
    assert sigmas(truth - lower) > 3
    assert sigmas(upper - truth) > 3
    assert np.mean(upper - lower) < 0.7 * np.mean(blind_upper - blind_lower)
    # A trial's digits do not depend on the trials beside it.
    np.testing.assert_array_equal(
        np.array(ahead.bounds(ahead.run(paths.first(7), (0,))))[:, :2],
        ahead.bounds(ahead.run(paths.first(2), (0,))),
    )


def test_no_guess_sees_beyond_the_next_cut():
    outlook, places = Outlook(np.array([0]), CUTS), np.arange(1, 161) / 2
    known = np.random.default_rng(0).normal(size=(3, 81, 2))
    altered = known + (np.arange(81) > 20)[:, None] * np.arange(81)[:, None]
    is_same = np.isclose(outlook.coming(known, places), outlook.coming(altered, places)).all(axis=(0, 2))
    np.testing.assert_array_equal(is_same[:-1], places[:-1] <= 20)
    np.testing.assert_array_equal(places[outlook.is_blind(places)], CUTS)


@pytest.mark.parametrize(
    ("unit_seconds", "trials", "widest_gap", "seconds"),
    [
        (1e-6, [600], 0.015, 20),
        (5e-5, range(101, 600), 0.015, 20),
        (2e-3, [100], 0.04, 240),
        (1.5e-2, range(50, 100), 0.1, 240),
    ],
)
def test_trials_are_given_up_before_the_gap_and_a_loose_one_gets_more_time(
    unit_seconds, trials, widest_gap, seconds
):
    measured = Measurement(np.array([6.0, 14.0]), 200, unit_seconds)
    effort = Sharing(AutoSmc(), 4, 600, may_score_fewer=True).effort(measured)
    assert effort.trials in trials
    assert 200 / effort.particles <= widest_gap * 10
    assert effort.seconds(measured) <= seconds


def test_the_users_trials_and_budget_are_kept():
    measured = Measurement(np.array([6.0, 14.0]), 200, 2e-4)
    assert Sharing(AutoSmc(), 4, 600, may_score_fewer=False).effort(measured).trials == 600
    effort = Sharing(AutoSmc(budget=2), 4, 600, may_score_fewer=True).effort(measured)
    assert (effort.trials, effort.seconds(measured)) == (600, pytest.approx(8, rel=0.02))
    assert effort.seconds(measured) < QUICK_SECONDS


def driven_chain():
    equations = {name: CHAIN[name] for name in "yx"}
    sizes = {"duration": 4, "step": 0.05, "n_train": 200, "n_val": 30, "n_test": 100}
    return mlpws.simulate("langevin", equations=equations, input_model={"name": "ou", "tau": 1}, **sizes)


def test_a_learned_channel_takes_over_the_lower_bound_only_where_it_is_higher():
    data, context = driven_chain(), Context()

    def lower_bounds(particles):
        method = data._settings.changed(model=GlmModel(), smc=AutoSmc(particles=particles))
        fitted = fit(data._dataset, method, context)
        exact = score(fitted, method, context)
        return exact, with_learned_bound(exact, fitted, method.changed(smc=AutoSmc()), context)

    (few, mended), (many, kept) = lower_bounds(2), lower_bounds(256)
    assert kept is many
    assert mended.findings[-1].code == "learned_bound"
    assert few.information[:, -1].mean() + 0.5 < mended.information[:, -1].mean() < many.upper[:, -1].mean()


def test_the_work_of_choosing_is_kept_before_any_test_trial_is_scored(tmp_path):
    data, context = driven_chain(), Context(checkpoints=Checkpoints(tmp_path, 0.0))

    def chosen():
        sandwich = fit(data._dataset, data._settings, context).sandwich
        return (
            sandwich.particles,
            sandwich.splits,
            {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()},
        )

    first = chosen()
    assert first[2]
    assert chosen() == first


def test_the_filter_is_left_to_mlpws_only_if_none_of_its_keys_is_set():
    assert all(each.is_default for each in (AutoSmc(), AutoSmc(tempering=False)))
    assert not any(each.is_default for each in (AutoSmc(particles=8), AutoSmc(budget=1), BootstrapSmc()))
