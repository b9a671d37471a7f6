"""Numba steps: arrays in, arrays out.

Other packages call them as `kernels.module.name`, which imports the module at its first use. Numba takes half a second
to import, and a run that finds a linear system with Gaussian noise may never need it.
"""

import threading
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

from mlpws.runtime.starting import imported

if TYPE_CHECKING:
    from mlpws.kernels import (  # noqa: F401
        cnn,
        curves,
        formulas,
        gillespie,
        jumps,
        likelihoods,
        lstm,
        lstm_sequence,
        mixtures,
        products,
        quantiles,
        readout,
        resampling,
        spiking,
        splitmix,
        state_space,
        twisting,
        vectors,
        weights,
    )

# Two threads that enter Numba's circular imports at different places can find it half made.
_IMPORTING = threading.RLock()


def __getattr__(name: str) -> ModuleType:
    if not find_spec(module := f"{__name__}.{name}"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _IMPORTING:
        imported("numba")
        return import_module(module)
