import ast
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


def test_the_programs_use_every_public_name_of_release_0_3():
    names = """CapacityResult CellRates Channel Data Estimate EstimateAfterTraining Finding FitResult InputProcess
    MlpwsError Pairs Result TrainedChannel ValidationResult capacity cell_rates datasets estimate fit generate
    load_channel load_result pairwise read simulate transfer_entropy validate"""
    tree = ast.parse((Path(__file__).parent / "program_0_3.py").read_text())
    used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    assert set(names.split()) <= used
