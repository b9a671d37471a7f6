"""The Hydra program."""

import os
import sys
from contextlib import suppress

import hydra
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from mlpws.cli.arguments import (
    override_of,
    overrides_first,
    sweeps_a_group,
    without_dashes,
    without_needless_plus,
)
from mlpws.cli.hydra_parser import unchecked_help_texts
from mlpws.cli.job import JobFailedError, run_hydra_job
from mlpws.cli.launch import Launch
from mlpws.cli.messages import explain_hydra_error, explain_job_error, missing_key
from mlpws.cli.packaged_config import CONF, help_header
from mlpws.cli.pairs import pairs_arguments
from mlpws.core.errors import MlpwsError
from mlpws.runtime.printing import let_streams_take_any_text
from mlpws.runtime.replacing import writing_beside_open_files

_RETINA_EXPERIMENTS = {"experiment=retina", "experiment=retina_training", "experiment=bias"}
_HELP_FLAGS = {"--help", "-h"}
_SWEEP_FLAGS = {"--multirun", "-m"}
_CLOSED_PIPE_CODE = 141  # as a shell reports a program that SIGPIPE has ended


@writing_beside_open_files()
def main() -> None:
    """Run the command in `sys.argv`, and turn every expected error into one sentence and an exit code."""
    let_streams_take_any_text()
    arguments = without_needless_plus(sys.argv[1:])
    try:
        if arguments[:1] == ["gather"]:
            from mlpws.cli.gather import gather_command

            gather_command(arguments[1:])
        elif arguments[:1] == ["inspect"]:
            from mlpws.cli.inspection.command import inspect_command

            inspect_command(arguments[1:])
        elif _HELP_FLAGS & set(arguments):
            _print_help(arguments)
        elif arguments[:1] == ["pairs"]:
            _launch(overrides_first(pairs_arguments(without_dashes(arguments[1:]))))
        elif arguments[:1] == ["-sc"] and arguments[-1].startswith("query="):
            _complete(arguments)
        elif _SWEEP_FLAGS & set(arguments) and {"--cfg", "-c"} & set(arguments):
            raise MlpwsError("--cfg shows the config of one job; leave out -m, and give single values.")
        else:
            _launch(_with_recording(overrides_first(without_dashes(arguments))))
        print(end="", flush=True)  # so that a closed pipe is noticed here, and not while Python shuts down
    except JobFailedError:
        sys.exit(1)
    except BrokenPipeError:
        # A reader such as `head` has seen enough. What is still buffered must have somewhere to go.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_CLOSED_PIPE_CODE)
    except (HydraException, OmegaConfBaseException) as error:
        sys.exit(f"Error: {explain_hydra_error(error, without_dashes(arguments))}")
    except (MlpwsError, OSError) as error:
        sys.exit(f"Error: {explain_job_error(error)}")
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        sys.exit(130)


def _print_help(arguments: list[str]) -> None:
    """Print the commands, tasks and groups, and then the keys of the run that the other arguments describe.

    Hydra's own help knows none of our commands, and takes seconds to copy every installed plugin's config.
    """
    print(help_header())
    others = [word for word in without_dashes(arguments) if word not in _HELP_FLAGS]
    # Neither `pairs` nor a sweep describes one run.
    is_one_run = others[:1] != ["pairs"] and not _SWEEP_FLAGS & set(others)
    _call_hydra([*overrides_first(others if is_one_run else []), "--cfg", "job"])


def _complete(arguments: list[str]) -> None:
    """Answer the shell's Tab key. Hydra cannot read our own commands, so there the shell offers file names."""
    with suppress(HydraException, OmegaConfBaseException):
        _call_hydra(overrides_first(arguments))


def _with_recording(arguments: list[str]) -> list[str]:
    """Choose the real recording for a retina experiment that is given a file. Without one, it is simulated."""
    keys = {argument.partition("=")[0] for argument in arguments}
    has_file = "dataset.path" in keys and "dataset" not in keys
    return ["dataset=retina", *arguments] if has_file and _RETINA_EXPERIMENTS & set(arguments) else arguments


def _launch(arguments: list[str]) -> None:
    """Run a job or a sweep, in the directory where the same command was cut short if there is one."""
    Launch.current = launch = Launch(arguments)
    if left_off := launch.command.left_off():
        key, directory = left_off
        print(f"Going on in {directory}, where this command was cut short.", file=sys.stderr)
        arguments = [f"{key}='{directory}'", *arguments]
    succeeded = False
    try:
        _call_hydra_for(launch, arguments)
        succeeded = True
    except Exception as error:
        # With no job finished, all that a search can add is that it has no best.
        if launch.end() == 0 and isinstance(error, ValueError) and "No trials" in str(error):
            raise JobFailedError from None
        raise
    else:
        launch.end()
    finally:
        launch.command.close(succeeded)
        launch.held.close()
        Launch.current = None


def _call_hydra_for(launch: Launch, arguments: list[str]) -> None:
    """Call Hydra, and let a sweep set keys that only its swept choices have.

    Hydra first composes a sweep without its swept groups, where such keys are missing. They are forced on that first
    config alone, and each job gets them as they were typed.
    """
    while True:
        try:
            return _call_hydra([f"++{word}" if word in launch.forced else word for word in arguments])
        except HydraException as error:
            words = [word for word in override_of(missing_key(error), arguments) if word not in launch.forced]
            if launch.has_begun or not words or not sweeps_a_group(arguments):
                raise
            launch.forced += words


def _call_hydra(arguments: list[str]) -> None:
    sys.argv[1:] = arguments
    # Hydra then raises its errors instead of printing them at length.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    with unchecked_help_texts():
        hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")(run_hydra_job)()
