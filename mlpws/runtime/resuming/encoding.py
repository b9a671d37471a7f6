"""Work in progress as a safetensors file, so that opening one runs no code, whoever wrote it.

Arrays and tensors are the file's tensors. All else is a list of parts in JSON, each `[kind, *details]`, in which a part
refers to others by their number. An object is its class's name and its attributes. Only the classes of `_KEPT` are
written or read, and never a function.
"""

import json
from collections import Counter, OrderedDict
from importlib import import_module
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

# How the full names of the classes that can be stored begin. Reading imports a class's module and sets an object's
# attributes, without calling `__init__`. So none of ours here may have a `__setstate__`, `__getattr__` or `__del__`.
_KEPT = (
    "mlpws.core.",
    "mlpws.data.retina.ganglion.",
    "mlpws.io.storage.",
    "mlpws.models.",
    "mlpws.problems.",
    "mlpws.search.",
    # Not all of the settings: a `Target` among them would import whatever it names.
    "mlpws.settings.inputs.",
    "mlpws.settings.models.",
    "mlpws.settings.smc.",
    "mlpws.smc.",
    "scipy.sparse._",  # the arrays, and not the solvers
    "torch.nn.modules.",
)
_SEQUENCES = {kind.__name__: kind for kind in (list, tuple, set, frozenset, torch.Size)}
_MAPPINGS = {kind.__name__: kind for kind in (dict, OrderedDict, Counter)}
_PARTS = "parts"

Part = list[Any]


class NotStorableError(TypeError):
    """A value holds a function, or an object of a class that is not kept, such as one of the user's."""


def encoded(value: Any) -> bytes:
    """Return the content of a file that holds `value`, or raise a `NotStorableError`."""
    writer = _Writer()
    writer.number_of(value)
    parts = np.frombuffer(json.dumps(writer.parts).encode(), np.uint8)
    try:
        return safetensors.torch.save(writer.tensors | {_PARTS: torch.tensor(parts)})
    except (KeyError, safetensors.SafetensorError) as error:  # a type of number that the format lacks
        raise NotStorableError(str(error)) from error


def decoded(content: bytes) -> Any:
    """Return the value that was `encoded`, with any tensors on the CPU."""
    tensors = safetensors.torch.load(content)
    return _Reader(json.loads(tensors[_PARTS].numpy().tobytes()), tensors).value_of(0)


class _Writer:
    """Numbers the parts of a value. One that is met twice is written once, and so stays one object."""

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.tensors: dict[str, Tensor] = {}
        # By id, with the value itself, since the id of one that has been freed can be given to another.
        self._met: dict[int, tuple[int, Any]] = {}

    def number_of(self, value: Any) -> int:
        if id(value) not in self._met:
            number = len(self.parts)
            self._met[id(value)] = number, value
            self.parts.append([])
            self.parts[number] = self._part(value)
        return self._met[id(value)][0]

    def _part(self, value: Any) -> Part:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return ["plain", value]
        if kind in _SEQUENCES.values():
            return [kind.__name__, [self.number_of(each) for each in value]]
        if kind in _MAPPINGS.values():
            return [kind.__name__, [[self.number_of(key), self.number_of(value[key])] for key in value]]
        if kind is slice:
            return ["slice", self.number_of((value.start, value.stop, value.step))]
        if kind in (Tensor, nn.Parameter) and not value.is_sparse:
            return [kind.__name__, *self._stored(value.detach().cpu()), value.requires_grad]
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
            label = "array" if kind is np.ndarray else "scalar"
            return [label, *self._stored(torch.from_numpy(np.array(value)))]
        if isinstance(value, Exception):  # such as why a candidate lost a race
            return ["error", str(value)]
        name = _kept(f"{kind.__module__}.{kind.__qualname__}")
        if isinstance(value, tuple):
            return ["named tuple", name, self.number_of(tuple(value))]
        state = dict(value.__getstate__() or {})
        state.pop("__orig_class__", None)  # which typing leaves on an instance of a generic class
        return ["object", name, self.number_of(state)]

    def _stored(self, tensor: Tensor) -> tuple[str, list[int]]:
        """Keep a tensor with the order of its axes in memory, on which the rounding of sums depends."""
        order = sorted(range(tensor.ndim), key=lambda axis: -tensor.stride()[axis])
        name = str(len(self.tensors))
        self.tensors[name] = tensor.permute(order).clone(memory_format=torch.contiguous_format)
        return name, np.argsort(order).tolist()


class _Reader:
    """Builds each part once, when it is first needed."""

    def __init__(self, parts: list[Part], tensors: dict[str, Tensor]) -> None:
        self._parts, self._tensors = parts, tensors
        self._built: dict[int, Any] = {}

    def value_of(self, number: int) -> Any:
        if number not in self._built:
            self._built[number] = self._build(number)
        return self._built[number]

    def _build(self, number: int) -> Any:
        match self._parts[number]:
            case ["plain", value]:
                return value
            case [kind, items] if kind in _SEQUENCES:
                return _SEQUENCES[kind]([self.value_of(each) for each in items])
            case [kind, pairs] if kind in _MAPPINGS:
                return _MAPPINGS[kind]({self.value_of(key): self.value_of(value) for key, value in pairs})
            case ["slice", bounds]:
                return slice(*self.value_of(bounds))
            case ["Tensor", name, axes, requires_grad]:
                return self._tensor(name, axes).requires_grad_(requires_grad)
            case ["Parameter", name, axes, requires_grad]:
                return nn.Parameter(self._tensor(name, axes), requires_grad)
            case ["array", name, axes]:
                return np.array(self._tensor(name, axes).numpy())
            case ["scalar", name, axes]:
                return self._tensor(name, axes).numpy()[()]
            case ["error", message]:
                return RuntimeError(message)
            case ["named tuple", name, items]:
                return tuple.__new__(_class_called(name), self.value_of(items))
            case ["object", name, state]:
                # Known before its attributes are read, since one of them may refer back to it.
                self._built[number] = built = object.__new__(_class_called(name))
                _set_state(built, self.value_of(state))
                return built
        raise NotStorableError(self._parts[number][0])

    def _tensor(self, name: str, axes: list[int]) -> Tensor:
        return self._tensors[name].clone().permute(axes)


def _set_state(built: Any, state: dict[str, Any]) -> None:
    if hasattr(built, "__setstate__"):
        built.__setstate__(state)
    else:
        vars(built).update(state)


def _class_called(name: str) -> Any:
    module, _, short_name = _kept(name).rpartition(".")
    found = getattr(import_module(module), short_name)
    if not isinstance(found, type) or found.__module__ != module:  # and so is only imported there
        raise NotStorableError(name)
    return found


def _kept(name: str) -> str:
    """Return a class's full name if the class can be stored, and raise a `NotStorableError` if not."""
    if not name.startswith(_KEPT):
        raise NotStorableError(name)
    return name
