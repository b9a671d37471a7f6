import ast
import runpy
import sys
from pathlib import Path

import pytest

import mlpws


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("program_*.py")), ids=lambda path: path.stem
)
def test_a_program_written_against_a_release_still_runs(path, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), str(tmp_path)])
    names = runpy.run_path(str(path))
    assert names["exact"].mi == pytest.approx(names["truth"], abs=0.03)


NAMES_OF_0_3 = """CapacityResult CellRates Channel Data Estimate EstimateAfterTraining Finding FitResult InputProcess
MlpwsError Pairs Result TrainedChannel ValidationResult capacity cell_rates datasets estimate fit generate
load_channel load_result pairwise read simulate transfer_entropy validate"""
ADDED_IN_0_4 = """Comparison Decoding DoseCapacity DoseDecoding DoseEstimate LearningCurve check_channel compare
decode learning_curve"""


@pytest.mark.parametrize(
    ("program", "names"), [("program_0_3", NAMES_OF_0_3), ("program_0_4", ADDED_IN_0_4)], ids=["0.3", "0.4"]
)
def test_each_public_name_is_used_by_the_program_of_its_release(program, names):
    tree = ast.parse((Path(__file__).parent / f"{program}.py").read_text())
    used = {
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "mlpws"
    }
    assert set(names.split()) <= used


def test_every_released_name_is_still_public():
    assert {*NAMES_OF_0_3.split(), *ADDED_IN_0_4.split()} <= set(mlpws.__all__)
