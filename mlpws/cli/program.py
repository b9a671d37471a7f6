"""The Hydra program."""

import os
import re
import sys
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mlpws.cli.messages import explain_hydra_error
from mlpws.cli.validation import validated
from mlpws.errors import MlpwsError
from mlpws.reporting.earlier_run import set_aside_earlier_run

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the wheel, or beside the package in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_OVERRIDE = re.compile(r"~|[+\w][^=\s]*=")
_FLAGS_WITH_ANY_VALUE = {"--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"}


class JobFailedError(Exception):
    """A job has failed, and has already said why."""


def main() -> None:
    sys.argv[1:] = overrides_first(sys.argv[1:])
    # Hydra then raises its errors instead of printing them at length.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(_job)()
    except JobFailedError:
        sys.exit(1)
    except (HydraException, OmegaConfBaseException) as error:
        sys.exit(f"Error: {explain_hydra_error(error, CONF, sys.argv[1:])}")
    except OSError as error:
        sys.exit(f"Error: {_explain_os_error(error)}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def overrides_first(arguments: list[str]) -> list[str]:
    """Hydra takes its overrides in one run only, so a flag such as -m may not stand between them."""
    overrides: list[str] = []
    flags: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_override = _OVERRIDE.match(argument) and previous not in _FLAGS_WITH_ANY_VALUE
        (overrides if is_override else flags).append(argument)
    return overrides + flags


def _job(config: DictConfig) -> None:
    runtime = HydraConfig.get()
    in_sweep = runtime.mode == RunMode.MULTIRUN
    directory = Path(runtime.runtime.output_dir)
    overrides = list(runtime.overrides.task)
    try:
        set_aside_earlier_run(directory)
        resolved = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        assert isinstance(resolved, dict)
        plain = {str(key): value for key, value in resolved.items()}
        settings = validated(plain)
        # Only now, so that a mistake in the options is answered without the wait for torch.
        from mlpws.cli.execution import execute

        sweep = "/".join(Path(runtime.sweep.dir).resolve().parts[-2:]) if in_sweep else None
        execute(settings, plain, directory, overrides, sweep)
    except (MlpwsError, OmegaConfBaseException, OSError, MemoryError) as error:
        where = f" in job {runtime.job.num} ({' '.join(overrides)})" if in_sweep else ""
        print(f"Error{where}: {_explain(error)}", file=sys.stderr)
        # A sweep goes on with its other jobs after an exception, but not after an exit.
        raise (JobFailedError() if in_sweep else SystemExit(1)) from None


def _explain(error: Exception) -> str:
    match error:
        case OmegaConfBaseException():
            return explain_hydra_error(error, CONF, [])
        case OSError():
            return _explain_os_error(error)
        case MemoryError():
            return "The run ran out of memory; use fewer particles, or fewer or shorter trials."
    return str(error)


def _explain_os_error(error: OSError) -> str:
    return f"Cannot use {error.filename}: {error.strerror}." if error.filename else f"{error}."
