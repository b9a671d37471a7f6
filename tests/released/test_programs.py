"""Programs that users wrote against earlier releases, run unchanged."""

import runpy
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("program_*.py")), ids=lambda path: path.stem
)
def test_a_program_written_against_a_release_still_runs(path, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), str(tmp_path)])
    names = runpy.run_path(str(path))
    assert names["exact"].mi == pytest.approx(names["truth"], abs=0.03)
