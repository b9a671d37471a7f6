"""Independent random streams from one seed, one for each purpose."""

import zlib

import numpy as np


def stream_key(seed: int, purpose: str) -> tuple[int, int]:
    """Return the numbers that seed a purpose's stream. Appending more of them gives independent parts of it."""
    return seed, zlib.crc32(purpose.encode())


def generator(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng(stream_key(seed, purpose))


def torch_seed(seed: int, purpose: str) -> int:
    return int(generator(seed, purpose).integers(2**63))
