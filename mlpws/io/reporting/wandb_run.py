"""One W&B run for each job."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import wandb

from mlpws.core.curves import Curve
from mlpws.core.digests import digest
from mlpws.core.errors import MlpwsError
from mlpws.io.reporting.observer import Observer
from mlpws.io.reporting.quoting import QUOTED_FIELDS, is_quotable
from mlpws.io.reporting.result_files import curve_rows
from mlpws.io.reporting.wandb_journal import Journal
from mlpws.io.results.record import Record
from mlpws.runtime.resuming.attempt import Attempt
from mlpws.runtime.resuming.earlier_run import next_earlier_folder
from mlpws.settings.trainer import LoggerSettings

_LONGEST_NAME = 128  # that W&B's server takes


class WandbObserver(Observer):
    """An observer that logs to a W&B run. Rows of metrics go through `log`, which is the run's own by default."""

    def __init__(self, run: wandb.Run, log: Callable[[dict[str, Any]], None] | None = None) -> None:
        self._run = run
        self._log = log or run.log
        self._curve: Curve | None = None
        run.define_metric("training/*", step_metric="training/epoch")
        run.define_metric("curve/*", step_metric="curve/time")

    def on_epoch(self, model: str, epoch: int, train_loss: float, val_loss: float) -> None:
        self._log(
            {
                "training/epoch": epoch,
                f"training/{model}_loss": train_loss,
                f"training/{model}_val_loss": val_loss,
            }
        )

    def on_curve(self, curve: Curve) -> None:
        if curve is self._curve:  # it comes again with the result
            return
        for row in curve_rows(curve):
            self._log(row)
        self._curve = curve

    def on_result(self, result: Record) -> None:
        self.on_curve(result.curve)
        fields = result.stored_fields()
        if not is_quotable(result):
            # W&B charts the summaries of all runs side by side, with no regard to their trust.
            fields |= dict.fromkeys(QUOTED_FIELDS)
        self._run.summary.update(fields)

    def loggers(self, model: str) -> list[Any]:
        from mlpws.io.reporting.wandb_logger import RunLogger  # gathering a sweep needs no Lightning

        return [RunLogger(self._run, model, self._log)]

    def on_summary(self, name: str, numbers: Mapping[str, Any]) -> None:
        self._run.summary.update({f"{name}/{key}": value for key, value in numbers.items()})


def log_sweep(run: wandb.Run, columns: Mapping[str, list[Any]], picture: Path | None) -> None:
    """Log the table of a sweep, and its picture if it has one."""
    # A column of a W&B table has one type.
    cells = [
        [None if cell is None else str(cell) for cell in column]
        if any(isinstance(cell, str) for cell in column)
        else column
        for column in columns.values()
    ]
    table = wandb.Table(list(columns), [list(row) for row in zip(*cells, strict=True)])
    run.log({"sweep/table": table} | ({"sweep/plot": wandb.Image(str(picture))} if picture else {}))


@contextmanager
def job_observer(
    settings: LoggerSettings, attempt: Attempt, name: str, config: Mapping[str, Any], sweep: str | None
) -> Iterator[WandbObserver]:
    """Open a job's run. If an earlier attempt was cut short, this is the same run, and has all that was logged then."""
    journal = Journal(attempt.directory / "wandb", attempt.identity)
    run_id = _run_id(attempt.directory, in_sweep=sweep is not None) or journal.run_id
    if journal.run_id:
        _set_offline_runs_aside(attempt.directory / "wandb", journal.run_id)
    with wandb_run(settings, attempt.directory, name, config, sweep, run_id, run_id == journal.run_id) as run:

        def log(row: dict[str, Any]) -> None:
            if journal.add(row):
                run.log(row)

        observer = WandbObserver(run, log)
        journal.begin(run.id)
        # Online, the server has the rows before this step. An offline run starts empty.
        for row in journal.earlier_rows[run.step :]:
            run.log(row)
        yield observer
    journal.delete()


def _set_offline_runs_aside(folder: Path, run_id: str) -> None:
    """Move the files of earlier attempts to where `wandb sync` does not look, since the new file repeats them."""
    for path in list(folder.glob("offline-run-*")):
        if path.name.endswith(f"-{run_id}"):
            (aside := next_earlier_folder(folder)).mkdir()
            path.rename(aside / path.name)


@contextmanager
def wandb_run(
    settings: LoggerSettings,
    directory: Path,
    name: str,
    config: Mapping[str, Any],
    sweep: str | None = None,
    run_id: str | None = None,
    goes_on: bool = False,
) -> Iterator[wandb.Run]:
    """Open a run, and close it whatever happens: as failed, if the block raises.

    With `goes_on`, an online run that has this `run_id` already is resumed.
    """
    offline = settings.mode != "online"
    if offline:
        # The client's crash reports ignore the mode, and only the environment reaches them.
        os.environ["WANDB_ERROR_REPORTING"] = "false"
    try:
        run = wandb.init(
            project=settings.project,
            entity=settings.entity,
            group=_capped(settings.group or sweep),
            name=_capped(name),
            id=run_id or _run_id(directory, in_sweep=sweep is not None),
            resume="allow" if run_id and goes_on and not offline else None,
            dir=directory,
            mode=settings.mode,
            config=dict(config),
            reinit="create_new",
            # The machine probes would query cloud metadata services, which nobody asked for.
            settings=wandb.Settings(silent=offline, console="off", x_disable_stats=True, x_disable_meta=True),
        )
    except wandb.Error as error:
        cause = str(error).strip().splitlines()[0].rstrip(".")
        is_about_access = not offline and not cause.startswith(("Invalid", "Run ID"))
        remedy = (
            "run `wandb login`, or use logger.mode=offline"
            if is_about_access
            else "check the logger's keys and the WANDB_ variables, or use logger=csv"
        )
        raise MlpwsError(f"W&B could not start ({cause}); {remedy}.") from error
    try:
        yield run
    except BaseException:
        run.finish(exit_code=1)
        raise
    run.finish()


def _capped(name: str | None) -> str | None:
    """Shorten a name to what W&B takes. A digest keeps long names apart that begin alike."""
    if name is None or len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 9]}-{digest(name)[:8]}"


def _run_id(directory: Path, in_sweep: bool) -> str | None:
    """Return the id that WANDB_RUN_ID asks for, if it is set.

    That names one run, and a sweep makes many. So each job adds a digest of its directory, which outlasts a resume.
    """
    shared = os.environ.get("WANDB_RUN_ID")
    if not shared:
        return None
    if not in_sweep:
        return shared
    return f"{shared[:48]}-{digest(str(directory.resolve()))[:12]}"
