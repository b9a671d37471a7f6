import os
import re
import subprocess
import sys

import pandas as pd
import pytest
from omegaconf import OmegaConf

from tests.systems import SMALL

SWEEP = f"{SMALL} logger=csv -m alpha=nan,5"
# A head node as `launcher=ray_local` would start it, which lives until its input closes.
HEAD = """
from mlpws.cli.quiet_ray import prepare_ray
prepare_ray({"address": "local"})
import ray
print(ray.init("local", num_cpus=2, object_store_memory=10**8).address_info["gcs_address"], flush=True)
input()
"""


def check_against_serial(program, run_script, tmp_path, launcher):
    done = run_script(f"{SWEEP} {launcher} hydra.sweep.dir={tmp_path}/parallel")
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    assert program.call(SWEEP) == 1
    parallel, serial = (
        pd.read_csv(path / "sweep.csv").drop(columns=["train_seconds", "estimate_seconds"])
        for path in (tmp_path / "parallel", program.directory)
    )
    assert list(serial["status"]) == ["failed", "finished"]
    pd.testing.assert_frame_equal(parallel, serial, check_exact=True)
    for report in tmp_path.glob("parallel/*/report.html"):
        assert int(re.search(r"(\d+) core", report.read_text())[1]) <= max(os.cpu_count() // 2, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    [
        "joblib hydra.launcher.n_jobs=2",
        "submitit_local",
        "ray_local +hydra.launcher.ray.init.num_cpus=2",
    ],
    ids=["joblib", "submitit", "ray"],
)
def test_parallel_jobs_share_the_cores_and_give_the_serial_results(
    program, run_script, tmp_path, monkeypatch, launcher
):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    check_against_serial(program, run_script, tmp_path, f"launcher={launcher}")


@pytest.mark.slow
def test_a_running_ray_cluster_gives_the_serial_results(program, run_script, tmp_path, monkeypatch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HEAD], text=True, **pipes) as head:
        monkeypatch.setenv("RAY_ADDRESS", head.stdout.readline().strip())
        monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
        assert os.environ["RAY_ADDRESS"].startswith("127.0.0.1:")
        check_against_serial(program, run_script, tmp_path, "launcher=ray")
        head.communicate("\n")


def test_the_slurm_preset_gives_each_job_its_own_cores(program):
    assert program.call_as_typed("launcher=slurm hydra.launcher.cpus_per_task=7 --cfg hydra") == 0
    config = OmegaConf.create(program.out).hydra
    assert (config.launcher["_target_"].rpartition(".")[2], config.job.env_set.OMP_NUM_THREADS) == (
        "SlurmLauncher",
        7,
    )
