"""The matrix product at the heart of the network kernels, six rows at a time.

Unlike BLAS, it reads each row from wherever that lies, so resampled particles are never copied.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled
from mlpws.kernels.vectors import Lanes, load, multiply_add, prefetch, store

ROWS = 6  # whose sums stay in the registers together; see `vectors.WIDEST`
kernel = compiled(allocates=False)
LINE = 16  # floats in a cache line


def aligned(values: Floats) -> Floats:
    """Return a float32 copy that starts on a cache line, so that no vector straddles two."""
    result = aligned_empty(values.shape)
    result[...] = values
    return result


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    # Unlike np.zeros, this asks the system for huge pages.
    return aligned(np.broadcast_to(np.float32(0), shape))


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    buffer = np.empty(size + LINE, np.float32)
    return buffer[-buffer.ctypes.data // 4 % LINE :][:size].reshape(shape)


def bfloat16_pairs(weights: Floats) -> Floats:
    """Round `[block, input, output]` weights to bfloat16, and put two inputs into each word."""
    padded = np.pad(weights, ((0, 0), (0, weights.shape[1] % 2), (0, 0)))
    halves = (padded.astype(np.float32).view(np.uint32) + 0x8000) >> 16
    return (halves[:, 0::2] | halves[:, 1::2] << 16).view(np.float32)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@njit(inline="always")
def six_offsets(rows: Integers, first: int, stride: int, base: int) -> Any:
    """Return base + stride * rows[first + k] for six k. Past the end, the last row stands in."""
    last = len(rows) - 1
    return (
        base + stride * rows[min(first, last)],
        base + stride * rows[min(first + 1, last)],
        base + stride * rows[min(first + 2, last)],
        base + stride * rows[min(first + 3, last)],
        base + stride * rows[min(first + 4, last)],
        base + stride * rows[min(first + 5, last)],
    )


@njit(inline="always")
def six_entries(table: Integers, first: int, base: int) -> Any:
    """Return base + table[first + k] for six k, which must all exist."""
    return (
        base + table[np.uint64(first)],
        base + table[np.uint64(first + 1)],
        base + table[np.uint64(first + 2)],
        base + table[np.uint64(first + 3)],
        base + table[np.uint64(first + 4)],
        base + table[np.uint64(first + 5)],
    )


@njit(inline="always")
def next_six(first: int, last: int, stride: int, base: int) -> Any:
    """Return base + stride * row for the six rows from `first` on. Past the `last` row, that one stands in."""
    return (
        base + stride * first,
        base + stride * min(first + 1, last),
        base + stride * min(first + 2, last),
        base + stride * min(first + 3, last),
        base + stride * min(first + 4, last),
        base + stride * min(first + 5, last),
    )


@njit(inline="always")
def prefetch_six(array: Floats, offsets: Any, size: int) -> None:
    """Ask for the start of six rows, since the processor cannot guess where resampled ones lie."""
    for line in range(0, min(size, 64), LINE):
        for k in range(ROWS):
            prefetch(array, offsets[k] + line)


@njit(inline="always")
def six_loads(array: Floats, offsets: Any, width: Lanes) -> Any:
    """Return the six vectors at these flat offsets."""
    a, b, c, d, e, f = offsets
    return (
        load(array, a, width),
        load(array, b, width),
        load(array, c, width),
        load(array, d, width),
        load(array, e, width),
        load(array, f, width),
    )


@njit(inline="always")
def add_products(
    sums: Any, values: Floats, offsets: Any, depth: int, weights: Floats, start: int, width: Lanes
) -> Any:
    """Add to six vectors the products of six rows of `depth` values with `[depth, width]` weights."""
    a, b, c, d, e, f = sums
    for k in range(depth):
        weight = load(weights, start + k * 4 * len(width), width)
        a = multiply_add(values, offsets[0] + k, weight, a)
        b = multiply_add(values, offsets[1] + k, weight, b)
        c = multiply_add(values, offsets[2] + k, weight, c)
        d = multiply_add(values, offsets[3] + k, weight, d)
        e = multiply_add(values, offsets[4] + k, weight, e)
        f = multiply_add(values, offsets[5] + k, weight, f)
    return a, b, c, d, e, f


@njit(inline="always")
def store_six(array: Floats, offset: int, stride: int, six: Any) -> None:
    """Store six vectors, `stride` apart."""
    store(array, offset, six[0])
    store(array, offset + stride, six[1])
    store(array, offset + 2 * stride, six[2])
    store(array, offset + 3 * stride, six[3])
    store(array, offset + 4 * stride, six[4])
    store(array, offset + 5 * stride, six[5])
