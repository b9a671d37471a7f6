"""Explicit SIMD vectors of float32 for Numba, whose auto-vectoriser cannot keep a tile of sums in registers.

They are plain LLVM vectors, so they compile for any processor; one wider than a register takes several.
A width is passed as `lanes(n)`, a tuple, because a tuple's length is part of its type.
"""

import operator
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import config, extending, types
from numba.extending import models, overload, register_model

# Numba hides an intrinsic's first argument from its callers, which type checkers cannot know.
intrinsic: Callable[..., Any] = extending.intrinsic


def _processor_features() -> str:
    """Return the features of the processor that Numba compiles for, which its settings can override."""
    chosen: str | None = getattr(config, "CPU_FEATURES", None)
    if chosen is not None:
        return chosen
    if not getattr(config, "ENABLE_AVX", True):
        return ""
    return str(llvmlite.binding.get_host_cpu_features().flatten())


_FEATURES = _processor_features()
REGISTER = 16 if "+avx512f" in _FEATURES else 8  # in floats; Arm takes two registers for it
# Six vectors of this many floats fill three quarters of the registers.
WIDEST = 64 if "+avx512f" in _FEATURES else 16
HAS_BFLOAT16 = "+avx512bf16" in _FEATURES
# The one instruction for bfloat16 is written in assembly, as the intrinsic differs between versions of LLVM.
llvmlite.binding.initialize_native_asmparser()
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
Lanes = tuple[int, ...]


def lanes(count: int) -> Lanes:
    """Return the width of a vector of `count` floats, as a tuple with an entry for every four."""
    return (0,) * (count // 4)


class Vector(types.Type):
    """Numba's type for a vector of `count` floats."""

    def __init__(self, count: int) -> None:
        super().__init__(f"Vector{count}")
        self.count = count


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.count))


def _address(context: Any, builder: Any, array_type: Any, values: Any, count: int) -> Any:
    data = context.make_array(array_type)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), ir.VectorType(_FLOAT, count).as_pointer())


def _shuffled(builder: Any, vector: Any, picks: list[int], second: Any = None) -> Any:
    return builder.shuffle_vector(
        vector, second or vector, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks)
    )


@intrinsic
def load(_: Any, array: Any, offset: Any, width: Any) -> Any:
    """Return a vector of the floats from flat `offset` of a contiguous array. Nothing checks the bounds."""
    vector = Vector(4 * width.count)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values, vector.count), align=4)

    return vector(array, types.intp, width), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Store a vector at a flat `offset`. An array of uint32 takes the floats as bfloat16, two to a word."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        stored, words = values[2], vector.count
        if array.dtype == types.uint32:
            bits, words = ir.VectorType(_INDEX, words), words // 2
            rounded = builder.add(builder.bitcast(stored, bits), ir.Constant(bits, [0x8000] * bits.count))
            upper = builder.lshr(rounded, ir.Constant(bits, [16] * bits.count))
            halves = builder.trunc(upper, ir.VectorType(ir.IntType(16), bits.count))
            stored = builder.bitcast(halves, ir.VectorType(_FLOAT, words))
        builder.store(stored, _address(context, builder, array, values, words), align=4)

    return types.none(array, types.intp, vector), emit


@intrinsic
def multiply_add(_: Any, array: Any, offset: Any, weight: Any, total: Any) -> Any:
    """Return total + weight * array[offset]. A uint32 is a pair of bfloat16, as is then each lane of `weight`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word = builder.load(_address(context, builder, array, values, 1), align=4)
        weights, sums = values[2:]
        if array.dtype == types.float32:
            products = builder.fmul(weights, _shuffled(builder, word, [0] * total.count), flags=["contract"])
            return builder.fadd(sums, products, flags=["contract"])
        register, parts = ir.VectorType(_FLOAT, 16), []
        for first in range(0, total.count, 16):
            operands = [_shuffled(builder, each, list(range(first, first + 16))) for each in (sums, weights)]
            operands.append(_shuffled(builder, word, [0] * 16))
            kind = ir.FunctionType(register, [register] * 3)
            parts.append(builder.asm(kind, "vdpbf16ps $3, $2, $0", "=v,0,v,v", operands, side_effect=False))
        while len(parts) > 1:
            picks = list(range(2 * parts[0].type.count))
            parts = [_shuffled(builder, a, picks, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return total(array, types.intp, weight, total), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at a flat offset, without waiting for it."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, values, 1), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, keep close, data

    return types.none(array, types.intp), emit


@intrinsic
def quarters(_: Any, vector: Any) -> Any:
    """Return the four quarters of a vector."""
    size = vector.count // 4

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_shuffled(builder, values[0], list(range(k * size, (k + 1) * size))) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(Vector(size), 4)(vector), emit


def _lanewise(function: Callable[..., Any], combine: Callable[[Any, Any, Any], Any]) -> None:
    """Let `function` take a vector and another, or a number that stands in every lane."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = []
            for kind, value in zip(signature.args, values, strict=True):
                if not isinstance(kind, Vector):
                    number = context.cast(builder, value, kind, types.float32)
                    single = builder.insert_element(
                        ir.Constant(ir.VectorType(_FLOAT, 1), None), number, _INDEX(0)
                    )
                    value = _shuffled(builder, single, [0] * vector.count)
                operands.append(value)
            return combine(builder, *operands)

        return vector(left, right), emit

    @overload(function)
    def typed(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, Vector) or isinstance(right, Vector) else None


# Numba needs a Python function for each name that `_lanewise` gives a meaning in compiled code.
def at_most(vector: Any, limit: Any) -> Any:
    raise NotImplementedError("Only for compiled code.")


def at_least(vector: Any, limit: Any) -> Any:
    raise NotImplementedError("Only for compiled code.")


# `contract` fuses a product and a sum. The comparisons let NaN through.
_lanewise(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_lanewise(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_lanewise(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_lanewise(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_lanewise(at_most, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))
_lanewise(at_least, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
