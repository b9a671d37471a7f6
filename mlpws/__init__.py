"""Lower bounds on the information that a time-varying input carries into an output.

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlpws.api import Estimate, estimate
    from mlpws.channels.protocol import Channel
    from mlpws.channels.storage import TrainedChannel, load_channel
    from mlpws.errors import MlpwsError
    from mlpws.inputs.protocol import InputProcess
    from mlpws.reporting.result_files import load_result
    from mlpws.result import Result

__all__ = [
    "Channel",
    "Estimate",
    "InputProcess",
    "MlpwsError",
    "Result",
    "TrainedChannel",
    "estimate",
    "load_channel",
    "load_result",
]

# Each name is imported at its first use, since torch alone takes seconds.
_HOMES = {
    "Channel": "channels.protocol",
    "Estimate": "api",
    "InputProcess": "inputs.protocol",
    "MlpwsError": "errors",
    "Result": "result",
    "TrainedChannel": "channels.storage",
    "estimate": "api",
    "load_channel": "channels.storage",
    "load_result": "reporting.result_files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mlpws' has no attribute {name!r}")
    return getattr(import_module(f"mlpws.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
