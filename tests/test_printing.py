"""Output and files on a machine whose encoding is not UTF-8."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mlpws
from mlpws.runtime.files import write_columns, write_text
from mlpws.runtime.printing import printable

CLONE = Path(__file__).parents[1]
S, NOISE = np.random.default_rng(0).normal(size=(2, 1500))
CELL = pd.DataFrame({"light": S, "ΔF": np.roll(S, 1) + NOISE})
PAIRS = (
    "pairs light ΔF dataset.path='细胞.csv' model=glm dataset.cross_fit=false length=20 hydra.sweep.dir=sweep"
)


def redirect_stdout(monkeypatch, encoding):
    """Return the bytes' buffer of a stdout that is as strict as a redirected one."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream.buffer


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "ΔF → é: 1 ± 2 μM"),
        ("cp1252", r"\u0394F -> é: 1 ± 2 uM"),
        ("ascii", r"\u0394F -> \xe9: 1 +/- 2 uM"),
        ("cp932", r"ΔF → \xe9: 1 ± 2 μM"),
    ],
)
def test_only_what_an_encoding_lacks_is_spelled_out(monkeypatch, encoding, expected):
    redirect_stdout(monkeypatch, encoding)
    assert printable("ΔF → é: 1 ± 2 μM") == expected


@pytest.mark.parametrize(("encoding", "error_sign"), [("cp1252", "±"), ("ascii", "+/-")])
def test_every_command_prints_and_its_files_keep_the_true_names(program, monkeypatch, encoding, error_sign):
    CELL.to_csv("细胞.csv", index=False)
    for words, expected in (
        ("inspect 细胞.csv", r"\u0394F"),
        (f"{PAIRS} logger=csv", r"light -> \u0394F"),
        ("gather sweep", error_sign),
        ("dataset=file dataset.response='ΔF' --cfg job", r"\u0394F"),
    ):
        output = redirect_stdout(monkeypatch, encoding)
        assert program.call_as_typed(words) == 0, program.err
        assert expected in output.getvalue().decode(encoding)
    assert list(pd.read_csv("sweep/pairs.csv")["target"]) == ["ΔF", "light"]


@pytest.mark.slow
def test_no_file_is_opened_in_the_machines_own_encoding(tmp_path):
    CELL.to_csv(tmp_path / "细胞.csv", index=False)
    flags = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning"]
    done = subprocess.run(
        [sys.executable, *flags, CLONE / "run.py", *PAIRS.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    warnings = [line for line in done.stderr.splitlines() if "EncodingWarning" in line]
    assert [line for line in warnings if str(CLONE / "mlpws") in line] == []


def test_results_and_their_methods_can_be_printed_from_python(monkeypatch):
    options = {"model": "glm", "cross_fit": False, "length": 20}
    result, pairs = mlpws.estimate(CELL["light"], CELL["ΔF"], **options), mlpws.pairwise(CELL, **options)
    output = redirect_stdout(monkeypatch, "ascii")
    print(result, result.methods(), pairs)
    for expected in (b" +/- ", b"Tkacik", rb"light -> \u0394F"):
        assert expected in output.getvalue()
    assert sys.stdout.errors == "strict"


def test_a_path_in_another_encoding_can_be_written_down(tmp_path):
    name = b"m\xe4use.csv".decode("utf-8", "surrogateescape")
    write_text(tmp_path / "report.html", name)
    write_columns(tmp_path / "sweep.csv", {"path": [name]})
    assert [path.read_text().split()[-1] for path in tmp_path.iterdir()] == [r"m\udce4use.csv"] * 2
