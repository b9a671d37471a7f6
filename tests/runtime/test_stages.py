"""What a run has chosen and fitted outlives it, and nobody else can write to its directory meanwhile."""

import numpy as np
import pytest

import mlpws
from mlpws.runtime.resuming.lock import occupied

OPTIONS = "dataset=file dataset.path=cell.npz dataset.stimulus=s dataset.response=x checkpoint_seconds=0"
STAGES = (
    "mlpws.search.channels.race.ChannelRace.run",
    "mlpws.problems.series.fitting.by_bound.validation_bounds",
    "mlpws.problems.series.fitting.refitting.Refit.solve",
    "mlpws.problems.series.fit.input_law",
    "mlpws.problems.series.fit.fit_mixtures",
    "mlpws.problems.series.fit.chosen_filters",
)


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_run_that_is_stopped_in_its_last_pass_redoes_no_stage(program, monkeypatch, tmp_path):
    s = (rng := np.random.default_rng(0)).normal(size=4000)
    np.savez(tmp_path / "cell.npz", s=s, x=1.0 * (np.abs(s) + 0.5 * rng.normal(size=4000) > 1))
    unbroken = program(OPTIONS)
    with monkeypatch.context() as patch:
        patch.setattr("mlpws.problems.series.fit.marginalise", interrupt)
        assert program.call(OPTIONS, "hydra.run.dir=stopped") == 130
    for stage in STAGES:
        monkeypatch.setattr(stage, interrupt)
    assert program.call(OPTIONS, "hydra.run.dir=stopped") == 0
    resumed = mlpws.load_result(tmp_path / "stopped")
    assert (resumed.mi, resumed.model) == (unbroken["mi"], unbroken["model"])
    assert not (tmp_path / "stopped/checkpoints").exists()


@pytest.mark.parametrize("place", ["hydra.run.dir=busy", "-m hydra.sweep.dir=busy"])
def test_a_directory_in_use_is_refused_and_left_as_it_is(program, tmp_path, place):
    options = f"estimator=pws dataset=linear n_test=20 length=4 {place}"
    with occupied(tmp_path / "busy"):
        before = list((tmp_path / "busy").iterdir())
        assert "Another run is using busy" in program.error(options)
        assert list((tmp_path / "busy").iterdir()) == before
    assert program.call(options) == 0
    assert not list((tmp_path / "busy").glob("*.lock"))
