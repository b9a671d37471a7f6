"""Installing into a new environment, and using it far from the checkout."""

import json
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[1]
OWN_PRESET = """# @package _global_
defaults:
  - override /dataset: linear
  - override /estimator: pws
n_test: 24
"""


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def built_wheel(directory):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=directory)
    (wheel,) = directory.glob("mlpws-*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {"mlpws/py.typed", "mlpws/conf/config.yaml"} <= set(names)
    assert "hydra_plugins/__init__.py" not in names  # which would hide every other plugin
    return wheel


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_program(tmp_path, source):
    """The git source is the last commit, without changes that are not committed."""
    venv.create(tmp_path / "env", with_pip=True)
    pip, python, program = (tmp_path / "env/bin" / name for name in ("pip", "python", "mlpws"))
    call(pip, "install", "--constraint", ROOT / "constraints.txt", "torch", cwd=tmp_path)
    call(pip, "install", built_wheel(tmp_path) if source == "wheel" else f"git+{ROOT.as_uri()}", cwd=tmp_path)
    work = tmp_path / "work"
    (work / "mine/experiment").mkdir(parents=True)
    (work / "mine/experiment/own.yaml").write_text(OWN_PRESET)
    assert call(python, "-c", "import mlpws; print(mlpws.__file__)", cwd=work).startswith(str(tmp_path))

    call(program, "estimator=mlpws", "dataset=example2", "-m", "alpha=1,5", "trainer.max_epochs=2", cwd=work)
    assert len(list(work.glob("outputs/*/sweep-*/[01]/result.json"))) == 2
    (picture,) = work.glob("outputs/*/sweep-*/sweep.png")
    assert "2 of 2 jobs finished" in call(program, "gather", picture.parent, cwd=work)

    call(program, "--config-dir", "mine", "experiment=own", "hydra.run.dir=own", cwd=work)
    assert json.loads((work / "own/result.json").read_text())["n_trials"] == 24
    assert "1 of 1 jobs finished" in call(program, "experiment=nonlinearity", "beta=1", cwd=work)
    assert len(list(work.glob("outputs/*/sweep-*/figures/figure.png"))) == 1

    done = subprocess.run([program, "-m", "launcher=ray_local"], cwd=work, capture_output=True, text=True)
    assert (done.returncode, "[ray] extra" in done.stderr) == (1, True)
