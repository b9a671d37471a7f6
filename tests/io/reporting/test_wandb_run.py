import http.server
import signal
import threading

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from mlpws import load_result
from mlpws.cli.packaged_config import CONF
from mlpws.cli.validation import validated
from mlpws.training.history import History
from tests.io.reporting.offline_runs import OfflineRun
from tests.killing import kill_when
from tests.systems import SMALL


@pytest.fixture
def requests_seen(monkeypatch):
    """A server on loopback that stands for W&B and for every proxy, and turns everyone away."""
    seen = []

    class Refuser(http.server.BaseHTTPRequestHandler):
        def refuse(self):
            seen.append(self.path)
            self.send_error(401)

        do_GET = do_POST = do_CONNECT = refuse

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Refuser) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name in ("WANDB_BASE_URL", "HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
        yield seen
        server.shutdown()


def test_the_offline_run_holds_the_curve_the_diagnostics_the_summary_and_the_config(program, requests_seen):
    stored = program(SMALL, "logger=wandb alpha=4")
    run, curve = OfflineRun(program.directory), load_result(program.directory).curve
    rows = [row for row in run.history if "curve/time" in row]
    for name in ("time", "mi", "mi_stderr", "mi_plain", "ess", "resampled"):
        assert [row[f"curve/{name}"] for row in rows] == list(getattr(curve, name))
    assert [row["training/epoch"] for row in run.history if "training/model_val_loss" in row] == [1, 2]
    assert [row["training/epoch"] for row in run.history if "training/model_learning_rate" in row] == [1, 2]
    assert run.axes["curve/*"] == "curve/time"
    assert {key: run.summary[key] for key in ("mi", "rate_bits", "bound")}.items() <= stored.items()
    assert (run.config["alpha"], run.config["model"]["name"], run.exit_code) == (4, "lstm", 0)
    assert requests_seen == []


TRAINING = "logger=wandb trainer.max_epochs=8 n_train=64 n_val=20 n_test=20 length=6 smc.particles=8"


def assert_one_whole_run(directory, program):
    """`OfflineRun` itself insists that there is just one file to sync."""
    program(TRAINING)
    resumed, unbroken = OfflineRun(directory), OfflineRun(program.directory)
    metrics = [
        [{name: row[name] for name in row if not name.startswith("_")} for row in run.history]
        for run in (resumed, unbroken)
    ]
    assert metrics[0] == metrics[1]
    assert (resumed.summary["mi"], resumed.exit_code) == (unbroken.summary["mi"], 0)
    assert {path.name for path in directory.rglob("*.wandb")} == {f"run-{resumed.info.run_id}.wandb"}


@pytest.mark.parametrize("checkpoint_seconds", [0, 1000])
def test_a_job_that_fails_twice_ends_as_one_whole_run(program, monkeypatch, tmp_path, checkpoint_seconds):
    end_epoch, stops = History.on_train_epoch_end, [2, 5]

    def failing(self, trainer, module):
        end_epoch(self, trainer, module)
        if stops and trainer.current_epoch == stops[0]:
            stops.pop(0)
            raise MemoryError

    monkeypatch.setattr(History, "on_train_epoch_end", failing)
    options = f"{TRAINING} checkpoint_seconds={checkpoint_seconds} hydra.run.dir=cut"
    assert program.call(options) == 1
    (journal,) = tmp_path.glob("cut/wandb/unfinished-*")
    journal.write_bytes(journal.read_bytes() + b"\nhalf a li")
    assert [program.call(options), program.call(options)] == [1, 0]
    assert_one_whole_run(tmp_path / "cut", program)
    assert program.call(options) == 0  # a finished job that is repeated is a new run
    assert len({path.name for path in tmp_path.glob("cut/wandb/offline-run-*/*.wandb")}) == 2


def test_a_killed_job_ends_as_one_whole_run(program, tmp_path):
    options = f"{TRAINING} checkpoint_seconds=0 hydra.run.dir=cut"
    kill_when(tmp_path, options, "cut/checkpoints/*/[!.]*.pt", signal.SIGKILL)
    assert program.call(options) == 0
    assert_one_whole_run(tmp_path / "cut", program)


def test_each_job_of_a_sweep_is_its_own_run_and_a_failed_one_is_closed(program, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "agents")
    assert program.call("-m logger=wandb estimator=pws dataset=linear n_test=20 rate_start=1,99,2") == 1
    runs = [OfflineRun(program.directory / str(job)) for job in range(3)]
    assert [run.exit_code for run in runs] == [0, 1, 0]
    assert len({run.info.run_id for run in runs}) == 3
    (group,) = {run.info.run_group for run in runs}
    assert group.endswith(program.directory.name)


def test_a_single_run_keeps_the_given_id_and_long_names_are_capped(program, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "agents")
    program(f"logger=wandb logger.group={'g' * 200} estimator=pws dataset=linear n_test=20")
    info = OfflineRun(program.directory).info
    assert (info.run_id, len(info.run_group), len(info.display_name)) == ("agents", 128, 128)


def test_an_offline_run_that_cannot_start_is_not_told_to_go_offline(program, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "a/b")
    message = program.error("logger=wandb estimator=pws dataset=linear n_test=20")
    assert ("Run ID" in message, "offline" in message) == (True, False)


def test_the_environment_sets_the_mode_and_the_command_line_wins(program, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "online")
    assert program.call("logger=wandb --cfg job --resolve") == 0
    assert "mode: online" in program.out
    program("logger=wandb logger.mode=offline estimator=pws dataset=linear n_test=20")
    assert OfflineRun(program.directory).exit_code == 0


def test_under_an_agent_a_run_goes_online_unless_told_otherwise(monkeypatch):
    def mode(*words):
        with initialize_config_dir(str(CONF), version_base="1.3"):
            return validated(OmegaConf.to_container(compose("config", list(words)), resolve=True)).logger.mode

    assert mode() == "offline"
    monkeypatch.setenv("WANDB_SWEEP_ID", "abc")
    assert (mode(), mode("logger.mode=offline")) == ("online", "offline")
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert mode() == "offline"


@pytest.mark.slow
def test_online_mode_reaches_the_server_and_reports_a_refusal(run_script, requests_seen, monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    done = run_script("logger.mode=online estimator=pws dataset=linear n_test=20")
    assert done.returncode == 1
    assert "Error: W&B could not start" in done.stderr
    assert "Traceback" not in done.stderr
    assert any("graphql" in path for path in requests_seen)
