"""What Hydra calls for each job, wherever its launcher runs it."""

import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mlpws.cli.messages import explain_job_error
from mlpws.cli.validation import validated
from mlpws.errors import MlpwsError
from mlpws.reporting.earlier_run import set_aside_earlier_run
from mlpws.reporting.record import Record, read_record
from mlpws.sweeps.directory import SweepDirectory

_GRID_SWEEPERS = ("BasicSweeper", "GridsSweeper")


class JobFailedError(Exception):
    """A job has failed, and has already said why."""


@dataclass(frozen=True)
class Place:
    directory: Path
    record: Record  # as it stands before the job
    sweep: SweepDirectory | None
    is_search: bool  # whether a sweeper optimises what the job returns


def run_hydra_job(config: DictConfig) -> float | None:
    """Returns the channel's validation loss, so that no search can ever see a test estimate."""
    runtime = HydraConfig.get()
    sweep = SweepDirectory(Path(runtime.sweep.dir)) if runtime.mode == RunMode.MULTIRUN else None
    launch = sweep.manifest().get("launch") if sweep else None
    record = Record(status="unfinished", overrides=list(runtime.overrides.task), launch=launch)
    is_search = bool(sweep) and not runtime.sweeper["_target_"].endswith(_GRID_SWEEPERS)
    place = Place(Path(runtime.runtime.output_dir), record, sweep, is_search)
    try:
        resolved = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        assert isinstance(resolved, dict)
        plain = {str(key): value for key, value in resolved.items()}
        settings = validated(plain)
        # Only now, so that a mistake in the options is answered without the wait for torch.
        from mlpws.cli.execution import execute

        return execute(settings, plain, place)
    except (MlpwsError, OmegaConfBaseException, OSError, MemoryError) as error:
        _record_failure(place, sentence := explain_job_error(error))
        where = f" in job {runtime.job.num} ({' '.join(record.overrides)})" if sweep else ""
        print(f"Error{where}: {sentence}", file=sys.stderr)
        # A sweep goes on with its other jobs after an exception, but not after an exit.
        raise (JobFailedError() if sweep else SystemExit(1)) from None
    except Exception as error:
        _record_failure(place, repr(error))
        raise


def _record_failure(place: Place, error: str) -> None:
    with suppress(OSError):  # which may be the very failure
        set_aside_earlier_run(place.directory)
        before = read_record(place.directory)
        identity = before.identity if before else None
        replace(place.record, status="failed", error=error, identity=identity).save(place.directory)
