"""No process that mlpws starts runs a file of the working directory that has the name of a library."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from tests.systems import SMALL

CLONE = Path(__file__).parents[1]
ASK_A_WORKER_PROCESS = """
import operator, os, sys, time
from mlpws.runtime import processes
from mlpws.runtime.workers import in_workers
def is_here():
    with in_workers(operator.call, [os.getpid], portable_seconds=1) as done:
        return list(done) == [os.getpid()]
is_here()
sys.path.insert(0, "")  # as in a notebook
os.environ["PYTHONPATH"] += os.pathsep  # an empty entry means the working directory too
processes.start(1)
del sys.path[0]
while processes.are_all_taken():
    time.sleep(0.01)
assert not is_here()
"""
SHOW_A_BAR = """
import multiprocessing
from mlpws.runtime.progress import progress_bar
multiprocessing.set_start_method("spawn")
progress_bar("Counting", 1, "step").close()
"""


@pytest.fixture
def lab(tmp_path):
    """A directory with a script for each library's name. One that is run leaves a file `NAME.ran`."""
    (directory := tmp_path / "lab").mkdir()
    for name in filter(find_spec, [*sys.stdlib_module_names, "numpy", "scipy", "torch", "pandas"]):
        (directory / f"{name}.py").write_text(f"open({str(directory / name)!r} + '.ran', 'w').close()")
    return directory


def scripts_run_by(arguments, lab):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=lab,
        env=os.environ | {"PYTHONPATH": str(CLONE)},
        capture_output=True,
        text=True,
        timeout=240,
    )
    ran = [path.stem for path in lab.glob("*.ran")]
    assert ran or done.returncode == 0, done.stderr
    return ran


@pytest.mark.parametrize(
    "script", [ASK_A_WORKER_PROCESS, SHOW_A_BAR], ids=["worker process", "progress bar on macOS"]
)
def test_from_python(lab, script):
    (program := lab.parent / "analysis.py").write_text(script)
    assert scripts_run_by([program], lab) == []


def test_the_reader_of_matlab_files(lab):
    savemat(lab / "cell.mat", {"light": np.arange(100.0), "voltage": np.arange(100.0) ** 2})
    assert scripts_run_by([CLONE / "run.py", "inspect", "cell.mat"], lab) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    ["joblib hydra.launcher.n_jobs=2", "submitit_local", "ray_local +hydra.launcher.ray.init.num_cpus=1"],
    ids=["joblib", "submitit", "ray"],
)
def test_the_jobs_of_a_launcher(lab, launcher):
    words = f"-m {SMALL} task=fit model=glm logger=csv launcher={launcher}".split()
    assert scripts_run_by([CLONE / "run.py", *words], lab) == []


def test_a_script_that_a_job_starts_still_finds_the_modules_beside_it(program):
    Path("tools").mkdir()
    Path("tools/beside.py").write_text("open('found', 'w').close()")
    Path("tools/script.py").write_text("import beside")
    Path("starts_a_script.py").write_text(
        "import subprocess, sys, pytorch_lightning\n"
        "def callback():\n"
        "    subprocess.run([sys.executable, 'tools/script.py'], check=True)\n"
        "    return pytorch_lightning.Callback()\n"
    )
    assert program.call("-m task=fit +callbacks.a._target_=starts_a_script.callback", SMALL) == 0, program.err
    assert Path("found").exists()
