import gzip

import numpy as np
import pandas as pd
import pytest

from mlpws.io.readers import limits, read_file
from mlpws.settings.sources import FileSource

S, X = [0.5, -1.25, 1200.5, 3.0], [1, 0, 2, 5]
ROWS = "0,0.5,1\n2,-1.25,0\n4,1200.5,2\n6,3,5\n"
CLEAN = "time_ms,s,x\n" + ROWS
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def read(path, **settings):
    return read_file(FileSource(path=path, **settings))


SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": ("Größe\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces, units in brackets": "time (ms) s x\n" + ROWS.replace(",", " "),
    "spaces, decimal commas": CONTINENTAL.replace(";", " "),
    "semicolons": CONTINENTAL,
    "thousands": CONTINENTAL.replace("1200,5", "1.200,5"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "titles": "Session 3, rig B\n2024-01-05\nrate,500,1\n\n" + CLEAN,
    "comments": "# a, b\n" + CLEAN.replace("\n4,", "\n# pause, 2\n4,"),
    "savetxt": "# time_ms s x\n" + ROWS.replace(",", " "),
    "R": '"time_ms" "s" "x"\n'
    + "".join(f'"{k}" {r}\n' for k, r in enumerate(ROWS.split(), 1)).replace(",", " "),
    "blank rows": CLEAN.replace("\n4,", "\n\n,,\n4,") + ",,\n\n",
    "case and padding": " Time (ms) , S ,X [mV]\n" + ROWS.replace(",", " , "),
    "row of units": "time,s,x\nms,V,mV\n" + ROWS,
    "row of units, some absent": CLEAN.replace("x\n", "x\nms,-,-\n"),
    "full-width forms": CLEAN.replace("_ms", "\uff08ms\uff09").replace("0.5", "\uff10\uff0e\uff15"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "headings of two lines": '"time\n(ms)",s,"x\n[mV]"\n' + ROWS,
    "a first note of three lines": "time_ms,note,s,x\n"
    + '0,"a\nb\n""c""",0.5,1\n2,,-1.25,0\n4,,1200.5,2\n6,,3,5\n',
    "a last note of two lines": 'time_ms,s,x,note\n0,0.5,1,\n2,-1.25,0,\n4,1200.5,2,\n6,3,5,"a\nb"',
    "stray quotation marks": '"Rig B\n5" dish\n' + CLEAN,
    "column of notes": 'time_ms,s,x,note\n0,0.5,1,"a; b, c"\n2,-1.25,0,\n4,1200.5,2,#3\n6,3,5,ok\n',
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_read_alike(form, write, assert_segments):
    recording = read(write(SAVED_FORMS[form]))
    assert_segments(recording, [S], [X])
    assert (recording.dt, recording.findings) == (0.002, ())


def test_cyrillic_names_are_found_in_their_code_page(write, assert_segments):
    path = write("время,стимул,ответ\n" + ROWS, encoding="cp1251")
    assert_segments(read(path, stimulus="Стимул", response="ответ"), [S], [X])


@pytest.mark.parametrize("title", ["", "# no header\n", "A title\n"])
def test_columns_count_from_one(title, write, assert_segments):
    recording = read(write(title + ROWS), time=1, stimulus=2, response=3, time_unit="ms")
    assert_segments(recording, [S], [X])
    assert recording.dt == 0.002


def test_the_default_headings_of_pandas_are_not_data(write, assert_segments):
    path = write(pd.DataFrame(np.column_stack([S, X])).to_csv())
    assert_segments(read(path, stimulus=0, response=1), [S], [X])


def test_a_time_column_taken_for_the_stimulus_is_reported(write):
    path = write("".join(f"{k / 10} {k % 3} {k % 2}\n" for k in range(30)))
    assert [each.code for each in read(path, stimulus=1, response=2).findings] == ["counter_column"]


def test_several_columns_keep_the_order_asked_for(write, assert_segments):
    path = write("a,b,cell1,cell2\n1,2,3,4\n5,6,7,8\n")
    assert_segments(read(path, stimulus=["b", "a"], response="cell*"), [[[2, 1], [6, 5]]], [[[3, 4], [7, 8]]])


def test_interleaved_trials_are_gathered_in_file_order(write, assert_segments):
    path = write("trial,time,s,x\nb,0,1,5\na,0,2,6\nb,1,3,7\na,1,4,8\na,2,0,9\n")
    assert_segments(read(path), [[1, 3], [2, 4, 0]], [[5, 7], [6, 8, 9]])


@pytest.mark.parametrize("gap", [",7", "NaN,7", "#N/A,7", ",", "3"])
def test_missing_cells_split_and_are_reported(gap, write, assert_segments):
    recording = read(write(f"s,x\n1,5\n2,6\n{gap}\n4,8\n5,9\n"))
    assert_segments(recording, [[1, 2], [4, 5]], [[5, 6], [8, 9]])
    assert "the first at step 3" in str(recording.findings[0])


@pytest.mark.parametrize(
    ("content", "settings", "fragments"),
    [
        ("", {}, ["is empty"]),
        ("s,x\n", {}, ["no rows"]),
        ("\n\n", {}, ["no rows"]),
        (gzip.compress(CLEAN.encode(), mtime=0), {}, ["binary"]),
        ("a,x\n1,2\n3,4\n", {}, ["no 's'", "'a', 'x'", "dataset.stimulus"]),
        (ROWS, {}, ["no header", "1 to 3"]),
        (ROWS, {"stimulus": 0}, ["1 to 3"]),
        ("s,x,x\n1,2,3\n3,4,5\n", {}, ["could be any of"]),
        ("s,x\noops,2\n3,4\n5,6\n", {}, ["'oops'", "row 1"]),
        ("0.5,oops\n3,4\n5,6\n7,9\n", {"stimulus": 1, "response": 2}, ["'oops'", "row 1"]),
        ("s,x\n1,2\n#DIV/0!,4\n5,6\n", {}, ["#DIV/0!", "row 2"]),
        ("s,x\n1,2\n3,4\ns,x\n5,6\n7,8\n", {}, ["row 3", "not a number"]),
        ("s,x\n1,2\n3,-inf\n", {}, ["'x' is infinite at step 2"]),
        ("s,x\n1,2\n3,2\n", {}, ["'x' is constant"]),
        ("s,x\n1,\n3,\n", {}, ["Nothing usable", "'x'"]),
        ("s,x\n1,2\n3,4\n5", {}, ["truncated"]),
        ('note,s,x\na,1,2\nb,3,4\n"c\nd",5', {}, ["truncated"]),
        ("s,x\n1,5,2\n3,5,4\n", {}, ["more cells"]),
        ("s,x\n" + "1,2\n" * 500 + "1,2,3,4,5\n", {}, ["Line 502", "more cells"]),
        ("s x y\n1 2 3\n4 5\n6 7 8\n", {}, ["row 2", "fewer than 3"]),
        ("s;x\n1,234;1\n2,345;2\n", {}, ["1,234", "dataset.decimal"]),
        ("s;x\n0,5;1\n2.345;2\n", {}, ["2.345", "dataset.decimal"]),
        ("trial,s,x\n1,1,2\n2,3,4\n1,5,6\n", {}, ["starts again"]),
        ("trial,s,x\n1,1,2\n,3,4\n2,5,6\n", {}, ["'trial' is empty in data row 2"]),
        (CLEAN, {"transform": "log"}, ["not positive at step 2"]),
        (CLEAN, {"encoding": "no-such"}, ["dataset.encoding"]),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_text_is_refused(content, settings, fragments, write, refused):
    with refused(*fragments):
        read(write(content), **settings)


@pytest.mark.parametrize(("decimal", "s"), [("comma", [1.234, 2.345]), ("point", [1234, 2345])])
def test_decimal_settles_an_ambiguous_mark(decimal, s, write, assert_segments):
    assert_segments(read(write("s;x\n1,234;1\n2,345;2\n"), decimal=decimal), [s], [[1, 2]])


def test_log_applies_to_the_stimulus_alone(write, assert_segments):
    assert_segments(read(write("s,x\n1,2\n4,3\n"), transform="log"), [np.log([1, 4])], [[2, 3]])


def test_paths_that_are_no_file(tmp_path, refused):
    with refused("does not exist", "dataset.path"):
        read(tmp_path / "absent.csv")
    with refused("is a directory"):
        read(tmp_path)


def test_text_past_the_limit_is_refused(write, refused, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 10)
    with refused("over the limit of 10"):
        read(write(CLEAN))


@pytest.mark.parametrize("seed", range(25))
def test_random_tables_round_trip(seed, tmp_path, assert_segments):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(20, 200, size=rng.integers(1, 5))
    values = rng.normal(size=(lengths.sum(), 3)) * 10.0 ** rng.integers(-12, 9)
    table = pd.DataFrame(values, columns=["s", "x1", "x2"])
    table["trial"] = np.repeat(rng.permutation(len(lengths)), lengths)
    table["time (s)"] = np.concatenate([np.arange(length) / 30 for length in lengths]).round(3)
    emptied, removed = rng.integers(2, 8), rng.integers(11, 17)
    table.loc[emptied, "x2"] = np.nan
    sep, decimal = [(",", "."), (";", ","), ("\t", "."), ("\t", ",")][rng.integers(4)]
    encoding = str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    table = table.drop(index=removed)[rng.permutation(table.columns)]
    table.to_csv(tmp_path / "t.csv", sep=sep, decimal=decimal, encoding=encoding, index=seed % 2 == 0)

    recording = read(tmp_path / "t.csv", response=["x1", "x2"])
    pieces = np.split(values, [emptied, emptied + 1, removed, removed + 1, *np.cumsum(lengths)[:-1]])
    del pieces[3], pieces[1]
    assert_segments(recording, [piece[:, 0] for piece in pieces], [piece[:, 1:] for piece in pieces])
    assert recording.dt == pytest.approx(1 / 30, rel=2e-3)
    assert len(recording.findings) == 2
