"""Files that another program has open, which Windows lets nobody replace."""

import errno
import os
from pathlib import Path

import pandas as pd
import pytest

import mlpws
from mlpws.runtime.files import write_text
from mlpws.runtime.replacing import newest_version, writing_beside_open_files
from tests.systems import SMALL


@pytest.fixture
def hold_open(monkeypatch):
    """Return a function after which files that match its pattern cannot be replaced, for so many attempts."""
    attempts_left, replace = {}, os.replace

    def replace_as_on_windows(source, target):
        for pattern, count in attempts_left.items():
            if count and Path(target).match(pattern) and Path(target).exists():
                attempts_left[pattern] -= 1
                raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_as_on_windows)
    monkeypatch.setattr("mlpws.runtime.replacing._PAUSES", (0, 0))
    return lambda pattern, attempts=float("inf"): attempts_left.update({pattern: attempts})


def contents(directory):
    return {path.name: path.read_text() for path in directory.iterdir()}


def test_a_file_that_is_open_for_a_moment_is_replaced(hold_open, tmp_path):
    write_text(tmp_path / "a.csv", "old")
    hold_open("a.csv", attempts=2)
    write_text(tmp_path / "a.csv", "new")
    assert contents(tmp_path) == {"a.csv": "new"}


def test_outside_a_run_a_file_that_stays_open_is_an_error_that_names_it(hold_open, tmp_path):
    write_text(tmp_path / "a.csv", "old")
    hold_open("a.csv")
    with pytest.raises(PermissionError) as caught:
        write_text(tmp_path / "a.csv", "new")
    assert (caught.value.filename, contents(tmp_path)) == (str(tmp_path / "a.csv"), {"a.csv": "old"})


def test_a_file_that_is_closed_before_the_end_gets_its_newest_version(hold_open, tmp_path, capsys):
    hold_open("a.csv")
    with writing_beside_open_files():
        for text in ("first", "second", "third"):
            write_text(tmp_path / "a.csv", text)
        assert newest_version(tmp_path / "a.csv").read_text() == "third"
        hold_open("a.csv", attempts=0)
    assert (contents(tmp_path), capsys.readouterr().err) == ({"a.csv": "third"}, "")


def test_a_stand_in_overwrites_nothing_and_may_itself_be_opened(hold_open, tmp_path, capsys):
    write_text(tmp_path / "a-new-1.csv", "the user's")
    hold_open("*.csv")
    with writing_beside_open_files():
        for text in ("first", "second", "third"):
            write_text(tmp_path / "a.csv", text)
    assert contents(tmp_path) == {
        "a.csv": "first",
        "a-new-1.csv": "the user's",
        "a-new-2.csv": "second",
        "a-new-3.csv": "third",
    }
    assert "Its newest version is a-new-3.csv" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["training.csv", "run.json", "*.pt"])
def test_a_run_ends_with_the_same_result_and_all_its_epochs(program, hold_open, name):
    words = SMALL, "trainer.max_epochs=4 checkpoint_seconds=0"
    expected, epochs = program(*words)["mi"], (program.directory / "training.csv").read_text()
    hold_open(name)
    assert program(*words)["mi"] == expected
    stand_ins = list(program.directory.rglob("*-new-1.*"))
    assert len(stand_ins) == program.err.count("Its newest version") == (0 if name == "*.pt" else 1)
    for stand_in in stand_ins:
        stand_in.rename(program.directory / name)
    assert (program.directory / "training.csv").read_text() == epochs
    assert mlpws.load_result(program.directory).mi == expected


def test_a_result_opens_whole_once_its_stand_in_is_renamed(program, hold_open):
    hold_open("training.csv")
    assert program.call(SMALL, "task=fit trainer.max_epochs=4") == 0
    with pytest.raises(mlpws.MlpwsError, match=r"training\.csv"):
        mlpws.load_result(program.directory)
    (program.directory / "training-new-1.csv").rename(program.directory / "training.csv")
    assert list(mlpws.load_result(program.directory).to_frame()["epoch"]) == [1, 2, 3, 4]


def test_a_sweep_whose_table_is_open_writes_the_new_one_beside_it(program, hold_open):
    hold_open("sweep.csv")
    for values in ("1", "1,5"):
        assert program.call(SMALL, f"-m task=fit model=glm alpha={values} hydra.sweep.dir=sweep") == 0
    assert list(pd.read_csv("sweep/sweep-new-1.csv")["alpha"]) == [1, 5]
    assert "sweep-new-1.csv" in program.err
