"""`search=rate`, and the figures that a sweep quotes."""

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from mlpws import load_result
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.plot import sweep_figure
from mlpws.cli.sweeps.table import read_sweep
from mlpws.io.reporting.summary import headline
from mlpws.models.laws.families import ornstein_uhlenbeck
from tests.closed_form import linear_information
from tests.systems import LinearSystem

SEARCH = "-m search=rate hydra.sweep.dir=search"
LINEAR = "dataset=linear estimator=pws n_train=8 n_val=8 n_test=200 length=8"


def test_the_highest_rate_wins_and_is_estimated_again_on_fresh_trials(program, tmp_path):
    words = SEARCH, LINEAR, "input.tau=tag(log,interval(0.3,30)) seed=3 hydra.sweeper.n_trials=4"
    assert program.call(*words) == 0, program.err
    table = pd.read_csv("search/sweep.csv")
    tries, last = table[:4], table.iloc[4]
    tau = tries["input.tau"][tries["rate_bits"].idxmax()]
    assert (last["input.tau"], list(table["seed"])) == (tau, [3, 3, 3, 3, 4])
    assert tau == tries["input.tau"].min()
    truth = linear_information(ornstein_uhlenbeck(tau), 1.0, 1.0, 8)[-1]
    assert last["mi"] == pytest.approx(truth, abs=3 * last["mi_stderr"])
    stored = OmegaConf.load("search/optimization_results.yaml")
    assert stored.best_value == pytest.approx(last["rate_bits"])
    assert stored.best_value != pytest.approx(tries["rate_bits"].max())
    assert f"Quote: {headline(load_result('search/4'))}" in program.out

    assert program.call(*words) == 0
    assert program.out.count("Finished already") == 5
    # A plain sweep in the same directory has no winner, though one of its jobs has that seed.
    assert program.call("-m hydra.sweep.dir=search seed=3,4", LINEAR) == 0
    assert read_sweep(SweepDirectory(tmp_path / "search")).winner is None


def test_on_a_recording_the_search_never_scores_the_test_trials(program):
    trials = LinearSystem().trials(1, 3000)
    np.savez("data.npz", s=trials.s.ravel(), x=trials.x.ravel())
    options = "dataset=file dataset.path=data.npz model=glm input=ou input.tau=5"
    words = SEARCH, options, "model.stimulus_lags=range(1,4) hydra.sweeper.n_trials=1"
    assert program.call(*words) == 1
    assert "dataset.cross_fit=false" in program.err
    assert program.call(*words, "dataset.cross_fit=false") == 0, program.err
    tried, winner = load_result("search/0"), load_result("search/1")
    assert not set(tried.local.step) & set(winner.local.step)
    assert [any(each.code == "search_trial" for each in r.findings) for r in (tried, winner)] == [True, False]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("alpha=2", "needs a range"),
        ("seed=range(0,9)", "luckiest seed"),
        ("alpha=1,2 task=decode", "task=estimate"),
    ],
)
def test_a_search_that_cannot_work_says_why(program, options, cause):
    assert program.call(SEARCH, LINEAR, options, "hydra.sweeper.n_trials=1") == 1
    assert cause in program.err
    assert "Traceback" not in program.err


def test_a_sweep_shows_both_bounds_on_the_figure_to_quote(program):
    options = "dataset=network estimator=pws n_train=4 n_val=16 n_test=20 smc.particles=8"
    assert program.call("-m dataset.dt=0.1,0.2", options) == 0, program.err
    results = [load_result(program.directory / job) for job in "01"]
    table = pd.read_csv(program.directory / "sweep.csv")
    lower, upper = ([getattr(each, name) for each in results] for name in ("rate_bits", "rate_bits_upper"))
    np.testing.assert_allclose([table["quote"], table["quote_upper"]], [lower, upper])
    assert f"dataset.dt=0.2  {headline(results[1])}, and at most" in program.out
    (axes,) = sweep_figure(read_sweep(SweepDirectory(program.directory))).axes
    np.testing.assert_allclose([line.get_ydata().astype(float) for line in axes.lines], [lower, upper])
    assert "bit/s" in axes.get_ylabel()
