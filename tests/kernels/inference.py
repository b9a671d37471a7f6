"""Numba's type inference alone, which needs no instruction of the processor."""

from unittest.mock import patch

import numba
from numba.core import compiler, typed_passes
from numba.core.registry import cpu_target
from numba.core.types import Dispatcher as DispatcherType

_OF_KERNELS = "mlpws.kernels.cnn", "mlpws.kernels.lstm", "mlpws.kernels.products", "mlpws.kernels.readout"
_COMPILED_CALL_TYPE = DispatcherType.get_call_type


def check_types(kernel, arguments):
    """Raise Numba's TypingError unless the kernel, and all that it calls, can be typed for these arguments."""
    with patch.object(DispatcherType, "get_call_type", _call_type):
        _return_type(kernel, tuple(map(numba.typeof, arguments)))


def _call_type(callee, context, types, keywords):
    """Numba would compile a callee to learn its type, and LLVM aborts at an instruction that the processor lacks."""
    if callee.dispatcher.py_func.__module__ in _OF_KERNELS:
        return _return_type(callee.dispatcher, types)(*types)
    return _COMPILED_CALL_TYPE(callee, context, types, keywords)


def _return_type(kernel, types):
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
    code = compiler.run_frontend(kernel.py_func)
    found = typed_passes.type_inference_stage(
        cpu_target.typing_context, cpu_target.target_context, code, types, None
    )
    return found.return_type
