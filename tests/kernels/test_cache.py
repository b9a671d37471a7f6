"""Whatever has happened to the cache of kernels, a call gives the right answer."""

import runpy

import numba
import numpy as np
import pytest

SOURCE = "from mlpws.kernels.compiling import compiled\n@compiled()\ndef double(x): return 2 * x\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Makes the same kernel anew, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (source := tmp_path / "doubling.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(source), run_name="__main__")["double"]


def answers_and_hits(kernel):
    return kernel(3), kernel(np.array([0.25])).tolist(), sum(kernel.stats.cache_hits.values())


def zeroed(first, _):
    return first[: len(first) // 2] + bytes(512) + first[len(first) // 2 + 512 :]


@pytest.mark.parametrize(
    "damage",
    [zeroed, lambda first, _: b"", lambda first, _: first[:-1], lambda _, second: second],
    ids=["zeroed", "empty", "cut short", "the other variant's code"],
)
def test_a_damaged_variant_is_compiled_again_and_the_other_is_kept(fresh_kernel, tmp_path, damage):
    assert answers_and_hits(fresh_kernel()) == (6, [0.5], 0)
    first, second = tmp_path.glob("cache/*/*")
    first.write_bytes(damage(first.read_bytes(), second.read_bytes()))
    assert answers_and_hits(fresh_kernel()) == (6, [0.5], 1)
    assert answers_and_hits(fresh_kernel()) == (6, [0.5], 2)


def test_a_kernel_runs_where_its_files_can_be_neither_read_nor_written(fresh_kernel, tmp_path):
    answers_and_hits(fresh_kernel())
    for path in list(tmp_path.glob("cache/*/*")):
        path.unlink()
        path.mkdir()
    assert answers_and_hits(fresh_kernel()) == (6, [0.5], 0)
