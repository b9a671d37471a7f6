import numpy as np
import pytest

import mlpws
from mlpws.core.recording import Origins, Recording, Segment
from mlpws.problems.series.planning import splits, thinning


def pair(steps):
    s, noise = np.random.default_rng(0).normal(size=(2, steps))
    return s, s + noise


def test_a_long_recording_is_scored_whole_and_its_error_is_the_true_one():
    result = mlpws.estimate(*pair(130_000))
    scored = result.n_trials * (result.length - result.rate_start)
    assert result.folds == 2
    assert result.n_trials * result.length > 0.85 * 130_000
    # At a correlation of r, the pointwise information has a standard deviation of r nats.
    assert result.rate_bits_stderr == pytest.approx(
        np.sqrt(0.5 / scored) / np.log(2), rel=3 / np.sqrt(result.n_trials)
    )
    assert result.rate_bits == pytest.approx(0.5, abs=3 * result.rate_bits_stderr)


def test_one_model_of_a_long_recording_still_scores_the_part_that_it_held_out(monkeypatch):
    monkeypatch.setattr(splits, "LONG_STEPS", 2000)
    first = mlpws.estimate(*pair(4000), cross_fit=False)
    again = mlpws.estimate(*pair(4000), channel=first.channels[0])
    assert (again.folds, again.mi) == (1, pytest.approx(first.mi))
    assert "left unscored" in str(first)


def test_the_models_of_a_long_recording_serve_alone_and_on_other_data(monkeypatch):
    monkeypatch.setattr(splits, "LONG_STEPS", 2000)
    channels = mlpws.estimate(*pair(4000)).channels
    alone, other = (
        mlpws.estimate(*pair(4000), channel=channels[0]),
        mlpws.estimate(*pair(1500), channel=channels),
    )
    assert (len(channels), alone.folds, other.folds) == (2, 1, 4)
    assert "unfamiliar_trials" not in {each.code for each in alone.findings}
    assert other.rate_bits == pytest.approx(0.5, abs=3 * other.rate_bits_stderr)


def test_a_search_on_a_long_recording_keeps_a_part_that_it_never_sees(program, monkeypatch, tmp_path):
    monkeypatch.setattr(splits, "LONG_STEPS", 2000)

    np.savez(tmp_path / "cell.npz", **dict(zip("sx", pair(4000), strict=True)))
    options = "dataset=file dataset.path=cell.npz dataset.stimulus=s dataset.response=x"
    search = "-m search=optuna hydra.sweeper.n_trials=1 hydra.sweep.dir=search task=estimate model=glm"
    assert program.call(search, options) == 0, program.err
    assert mlpws.load_result(tmp_path / "search" / "0").folds == 1


def test_thinning_keeps_each_sample_in_its_place_and_says_what_is_left_out(monkeypatch):
    monkeypatch.setattr(thinning, "MOST_STEPS", 1600)
    steps = np.arange(10_000.0)[:, None]
    origins = Origins(np.array([0, 0]), np.array([0, 6000]), np.array([5.0, 605.0]))
    whole = Segment(steps, -steps)
    thin = thinning.thinned(Recording((whole[:4000], whole[6000:]), 0.1, origins=origins))
    firsts = [each.s[0, 0] for each in thin.segments]
    assert (sum(map(len, thin.segments)), firsts[0], firsts[-1]) == (1600, 0, 9500)
    np.testing.assert_allclose([thin.origins.steps, (thin.origins.seconds - 5) * 10], [firsts] * 2)
    assert [(each.code, each.numbers) for each in thin.findings] == [("unscored_data", {"share": 0.2})]


def test_data_that_do_not_fit_in_memory_are_refused_in_words(monkeypatch):
    monkeypatch.setattr(
        "mlpws.problems.series.planning.recordings.without_outliers", lambda *_: np.empty(2**50)
    )
    with pytest.raises(mlpws.MlpwsError, match=r"not enough memory.*shorter part"):
        mlpws.estimate(*pair(1000))
