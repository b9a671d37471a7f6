"""What Hydra calls for each job, wherever its launcher runs it."""

import sys
from contextlib import chdir
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mlpws.cli.launcher_imports import lift_guard
from mlpws.cli.messages import explain_job_error
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.roles import role_of
from mlpws.cli.validation import validated
from mlpws.core.errors import MlpwsError
from mlpws.runtime.printing import let_streams_take_any_text
from mlpws.runtime.replacing import writing_beside_open_files
from mlpws.runtime.resuming.attempt import Attempt
from mlpws.runtime.resuming.status import RunStatus
from mlpws.runtime.starting import import_for_command


class JobFailedError(Exception):
    """A job has failed, and has already said why."""


def run_hydra_job(config: DictConfig) -> float | None:
    """Run one job, and return the figure by which a search judges it."""
    let_streams_take_any_text()  # again, since a launcher may have started a new process
    lift_guard()
    runtime = HydraConfig.get()
    sweep = None
    if runtime.mode == RunMode.MULTIRUN:
        sweep = SweepDirectory(Path(runtime.runtime.cwd, runtime.sweep.dir))
    launch = sweep.manifest().get("launch") if sweep else None
    status = RunStatus(overrides=list(runtime.overrides.task), launch=launch)
    attempt = Attempt(Path(runtime.runtime.output_dir), status, sweep.path if sweep else None)
    try:
        resolved = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        assert isinstance(resolved, dict)
        plain = {str(key): value for key, value in resolved.items()}
        _find_users_code(runtime)
        settings = validated(plain)
        # Only now, so that a mistake in the options is answered without the wait for torch.
        import_for_command("mlpws.cli.execution")
        from mlpws.cli.execution import execute

        # Relative paths mean the place where the command was typed, wherever Hydra or a launcher runs the job.
        with (
            chdir(runtime.runtime.cwd if Path(runtime.runtime.cwd).is_dir() else "."),
            writing_beside_open_files(),
        ):
            return execute(settings, plain, attempt, role_of(runtime))
    except (MlpwsError, OmegaConfBaseException, OSError, MemoryError) as error:
        sentence = explain_job_error(error)
        attempt.fail(sentence)
        where = f" in job {runtime.job.num} ({' '.join(status.overrides)})" if sweep else ""
        print(f"Error{where}: {sentence}", file=sys.stderr)
        # A sweep goes on with its other jobs after an exception, but not after an exit.
        raise (JobFailedError() if sweep else SystemExit(1)) from None
    except Exception as error:
        attempt.fail(repr(error))
        raise


def _find_users_code(runtime: Any) -> None:
    """Let a `_target_` be found where the command was typed, or in the user's config directory, after all libraries."""
    sources = [
        each.path
        for each in runtime.runtime.config_sources
        if each.schema == "file" and each.provider != "main"
    ]
    sys.path += [place for place in (runtime.runtime.cwd, *sources) if place not in sys.path]
