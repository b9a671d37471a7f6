"""The loops that Numba compiles, because NumPy or torch would be too slow: arrays in, arrays out.

    compiling, cache                        how a kernel is compiled and stored
    weights, resampling, splitmix,          the particle filter, its random numbers and its twists
      quantiles, twisting, recent
    state_space, mixtures, curves           the laws of the stimulus
    lstm, lstm_sequence, cnn, readout       the networks, built from `products` and `vectors`
    likelihoods, spiking                    the outputs, built from `elementary`, and the simulated retina
    gillespie, jumps, euler                 reaction networks and Langevin equations, built on `formulas`, `driving`

Three habits are there for speed. An index is cast to `np.uint64`, so that Numba need not check whether it is negative.
A comparison is added or multiplied as a number where a branch would be mispredicted. And loops are written out.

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
        euler,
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
