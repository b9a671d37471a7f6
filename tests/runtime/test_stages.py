"""What a run has chosen and fitted outlives it, and nobody else can write to its directory meanwhile."""

import numpy as np
import pytest

from mlpws.runtime.resuming.attempt import Attempt
from mlpws.runtime.resuming.checkpoints import Checkpoints
from mlpws.runtime.resuming.lock import occupied

OPTIONS = "dataset=file dataset.path=cell.npz checkpoint_seconds=0 hydra.run.dir=run"


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_run_that_has_only_its_last_pass_left_redoes_no_stage(program, monkeypatch, tmp_path):
    s = (rng := np.random.default_rng(0)).normal(size=4000)
    np.savez(tmp_path / "cell.npz", s=s, x=1.0 * (np.abs(s) + 0.5 * rng.normal(size=4000) > 1))
    with monkeypatch.context() as patch:
        patch.setattr(Attempt, "finish", interrupt)
        assert program.call(OPTIONS) == 130
    curve = (tmp_path / "run/mi_curve.csv").read_text()
    kept = set(tmp_path.glob("run/checkpoints/*/*"))
    stages = {path for path in kept if path.name.startswith("stage-")}
    assert len(stages) >= 4  # at least the channel, the law, the filter and the other marginals
    for path in [*(kept - stages), tmp_path / "run/mi_curve.csv"]:
        path.unlink()

    redone = []
    monkeypatch.setattr(Checkpoints, "save", lambda _, key, value: redone.append(key))
    assert program.call(OPTIONS) == 0
    assert [key for key in redone if key.startswith("stage-")] == []
    assert (tmp_path / "run/mi_curve.csv").read_text() == curve
    assert not (tmp_path / "run/checkpoints").exists()


@pytest.mark.parametrize("place", ["hydra.run.dir=busy", "-m hydra.sweep.dir=busy"])
def test_a_directory_in_use_is_refused_and_left_as_it_is(program, tmp_path, place):
    options = f"estimator=pws dataset=linear n_test=20 length=4 {place}"
    with occupied(tmp_path / "busy"):
        before = list((tmp_path / "busy").iterdir())
        assert "Another run is using busy" in program.error(options)
        assert list((tmp_path / "busy").iterdir()) == before
    assert program.call(options) == 0
    assert not list((tmp_path / "busy").glob("*.lock"))
