"""Keeping the working directory's files, such as a lab's `signal.py`, out of the processes that a launcher starts."""

import os
from typing import Any

from mlpws.runtime.importing import is_package_in_working_directory, without_working_directory

_VARIABLE = "PYTHONSAFEPATH"
_OUR_VALUE = "mlpws"  # Python takes any text as a yes; this one tells our setting from the user's


def guard_launched_processes() -> None:
    """Make the Python processes that start from now on leave the working directory off their path.

    The launchers of joblib and submitit run `python -m`, which otherwise looks for modules there first.
    """
    if not is_package_in_working_directory():
        os.environ.setdefault(_VARIABLE, _OUR_VALUE)


def lift_guard() -> None:
    """Undo `guard_launched_processes` for a job, since a script that a simulator starts needs the modules beside it."""
    if os.environ.get(_VARIABLE) == _OUR_VALUE:
        del os.environ[_VARIABLE]


def guard_ray_workers() -> None:
    """Stop Ray from putting the working directory first on its workers' path, for which it has no option."""
    from ray.job_config import JobConfig

    serialize = JobConfig._serialize

    def serialize_without_it(config: JobConfig) -> Any:
        config._py_driver_sys_path = without_working_directory(config._py_driver_sys_path)
        return serialize(config)

    JobConfig._serialize = serialize_without_it  # type: ignore[method-assign, assignment]
