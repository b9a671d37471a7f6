"""One call of the program, as the process that starts the jobs sees it."""

import shlex
import sys
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, ListConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException
from pydantic import ValidationError

from mlpws.cli.launcher_imports import guard_launched_processes, guard_ray_workers
from mlpws.cli.optuna_storage import prepare_storage
from mlpws.cli.quiet_ray import prepare_ray
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.core.errors import MlpwsError
from mlpws.runtime.resuming.lock import occupied
from mlpws.runtime.resuming.unfinished_command import UnfinishedCommand
from mlpws.settings.trainer import LoggerSettings


def command_line(arguments: list[str]) -> str:
    """Return a command with these arguments, which calls the program in the way that this one was called."""
    program = ["python", "run.py"] if sys.argv[0].endswith("run.py") else ["mlpws"]
    return shlex.join([*program, *arguments])


class Launch:
    """What surrounds the jobs of one call: the lock on their directory, and a sweep's manifest and table."""

    current: ClassVar["Launch | None"] = None  # for `TellLaunch`, which Hydra builds

    def __init__(self, arguments: list[str]) -> None:
        self._arguments = arguments
        self._token = datetime.now(UTC).isoformat()  # by which a sweep's jobs are known as this launch's
        self.command = UnfinishedCommand(arguments)
        self.forced: list[str] = []  # overrides of keys that only the swept choices have
        self.has_begun = False
        self.held = ExitStack()  # the directory, until the program ends
        self._sweep: SweepDirectory | None = None
        self._logger: LoggerSettings | None = None

    def begin(self, config: DictConfig, kind: str) -> None:
        """Take the directory that Hydra has chosen for a `kind` of launch, `run` or `sweep`, before any job starts."""
        self.has_begun = True
        with read_write(config):
            typed = {f"++{override}": override for override in self.forced}
            config.hydra.overrides.task = [
                typed.get(word, word) for word in _words(config.hydra.overrides.task)
            ]
        directory = Path(config.hydra[kind].dir)
        try:
            self.held.enter_context(occupied(directory))
        except MlpwsError as error:
            sys.exit(f"Error: {error}")  # since Hydra goes on after any exception in a callback
        unresolved = OmegaConf.to_container(config.hydra[kind])
        assert isinstance(unresolved, dict)
        if "${now:" in unresolved["dir"]:  # so the same command would be given another directory
            self.command.place(f"hydra.{kind}.dir", directory)
        if kind == "sweep":
            _prepare_plugins(config.hydra)
            sweep = SweepDirectory(directory)
            self._note(sweep, ended=False)
            self._sweep = sweep
            # Each job explains a mistake in these.
            with suppress(ValidationError, OmegaConfBaseException):
                self._logger = LoggerSettings.model_validate(
                    OmegaConf.to_container(config.logger, resolve=True)
                )

    def end(self) -> int | None:
        """Gather a sweep's jobs, and say how many of them finished. None if there were none."""
        if self._sweep is None:
            return None
        from mlpws.cli.sweeps.gathering import gather
        from mlpws.cli.sweeps.table import has_jobs_of

        self._note(self._sweep, ended=True)
        if not has_jobs_of(self._sweep, self._token):
            return None
        return len(gather(self._sweep, self._logger).finished)

    def _note(self, sweep: SweepDirectory, ended: bool) -> None:
        sweep.write_manifest(self._token, command_line(self._arguments), ended)


def _prepare_plugins(hydra: DictConfig) -> None:
    """Set up what a sweep's launcher and sweeper need before they start."""
    guard_launched_processes()
    if hydra.launcher["_target_"].endswith(".RayLauncher"):
        prepare_ray(hydra.launcher.ray.init)
        guard_ray_workers()
    if hydra.sweeper["_target_"].endswith(".OptunaSweeper") and isinstance(hydra.sweeper.storage, str):
        try:
            prepare_storage(hydra.sweeper.storage)
        except MlpwsError as error:
            sys.exit(f"Error: {error}")  # since Hydra goes on after any exception in a callback


def _words(overrides: ListConfig) -> list[str]:
    """Return the overrides as they were typed, with no interpolation resolved."""
    return [str(word) for word in OmegaConf.to_container(overrides) or ()]


class TellLaunch(Callback):
    """A callback that hands the composed config to the `Launch`. Hydra sends it to every job, so it has no state."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        self._tell(config, "run")

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self._tell(config, "sweep")

    def _tell(self, config: DictConfig, kind: str) -> None:
        # Hydra meets an unusable directory next, and that error is explained.
        with suppress(OSError):
            if Launch.current:
                Launch.current.begin(config, kind)
