"""Labels and headings as people type them, in text and in xlsx alike."""

import numpy as np
import openpyxl
import pytest

import mlpws
from tests.lab_files import read

READINGS = np.random.default_rng(0).normal(size=(60, 2)).round(3)
HEADER = ["clone", "dose", "erk_0min", "erk_5min"]
KEYS = {"stimulus": "dose", "response": "erk_*", "layout": ["trial", "time"]}


def cells(clones, doses=("EGF", "FGF")):
    labels = zip(np.repeat(clones, 60 // len(clones)).tolist(), list(doses) * 30, strict=True)
    return [[*each, *readings] for each, readings in zip(labels, READINGS.tolist(), strict=True)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "a.xlsx")
    return path / "a.xlsx"


@pytest.fixture(params=[",", ";", "\t", " ", "xlsx"])
def save(request, tmp_path, write):
    def save(rows):
        if request.param == "xlsx":
            return workbook(tmp_path, data=rows)
        return write("".join(request.param.join(map(str, row)) + "\n" for row in rows))

    return save


@pytest.mark.parametrize(
    "clones",
    [["wt", "#12", "ko"], ["#12", "wt", "#3"], ["#1", "#2", "#3"], ["wt", "#B7", "%5"], ["1", "2", "#A"]],
)
def test_labels_with_a_mark_are_kept_and_comments_are_not(clones, save):
    rows = cells(clones)
    rows[45:45] = [
        ["# dish two"],
        ["#refocused"],
        ["# was", "EGF", 1, 2],
        ["#clone", "dose", "early", "late"],
    ]
    data = mlpws.read(save([["# imaged on Monday"], ["#gain", 4], HEADER, *rows]), **KEYS)
    np.testing.assert_array_equal(data.x[..., 0], READINGS)


def test_marked_labels_need_no_header(save, assert_segments):
    rows = [[trial, *readings] for trial, _, *readings in cells(["#1", "#2", "wt"])]
    recording = read(save(rows), trial=1, stimulus=2, response=3)
    assert_segments(recording, *READINGS.T.reshape(2, 3, 20))


def test_a_marked_label_far_down_keeps_its_gaps(write):
    rows = "".join(f"{'wt' if k < 900 else '#12'},{k % 7},{k % 5}\n" for k in range(1000))
    recording = read(write(f"trial,s,x\n{rows}#12,,\n#12,1,2\n#12,3,4\n"))
    assert [len(each) for each in recording.segments] == [900, 100, 2]


@pytest.mark.parametrize(
    "clones", [["wt", "ko"], [f"cell_{k}" for k in range(60)], list(range(60)), [1, 2], [0.5, 1.5]]
)
def test_a_row_that_was_struck_out_stays_out(clones, save):
    rows = cells(clones)
    rows[7][0] = f"#{rows[7][0]}"
    data = mlpws.read(save([HEADER, *rows]), **KEYS)
    np.testing.assert_array_equal(data.x[..., 0], np.delete(READINGS, 7, axis=0))


def test_a_marked_number_among_numbered_labels_is_refused(save, refused):
    with refused("'#12'", "remove the mark", "space after it"):
        mlpws.read(save([HEADER, *cells([3, "#12", 7])]), **KEYS)
    for spelling, count in [("12", 60), ("# 12", 40)]:
        rows = cells(["3", spelling, "7"])
        assert len(mlpws.read(save([HEADER, *rows]), **KEYS).x) == count


@pytest.mark.parametrize("word", ["None", "none"])
def test_a_control_may_be_called_none(word, save):
    rows = cells(["wt"], [word, "EGF"])
    rows[4][2] = word
    data = mlpws.read(save([HEADER, *rows]), **KEYS)
    assert list(data.s) == [word, "EGF"] * 30
    assert np.argwhere(np.isnan(data.x[..., 0])).tolist() == [[4, 0]]


@pytest.mark.parametrize("word", ["NA", "null", "n/a"])
def test_what_programs_write_for_a_missing_label_is_no_dose(word, save, refused):
    with refused(word):
        mlpws.read(save([HEADER, *cells(["wt"], [word, "EGF"])]), **KEYS)


def test_none_picks_rows_and_joins_other_labels(save):
    path = save([HEADER, *cells(["None", "ko"])])
    np.testing.assert_array_equal(mlpws.read(path, **KEYS, where={"clone": "None"}).x[..., 0], READINGS[:30])
    assert len(set(mlpws.read(path, **KEYS | {"stimulus": ["clone", "dose"]}).s)) == 4


@pytest.mark.parametrize("pattern", ["erk_*", "ERK *min", "*min"])
def test_a_pattern_finds_its_sheet(pattern, tmp_path):
    path = workbook(
        tmp_path,
        notes=[["dose", "what was added"], ["erk_0min", "the first reading"]],
        akt=[["dose", "akt_1h"], ["EGF", 1]],
        erk=[HEADER, *cells(["wt"])],
    )
    np.testing.assert_array_equal(mlpws.read(path, **KEYS | {"response": pattern}).x[..., 0], READINGS)


def test_a_pattern_that_fits_two_sheets_is_refused(tmp_path, refused):
    path = workbook(tmp_path, monday=[HEADER, *cells(["wt"])], friday=[HEADER, *cells(["ko"])])
    with refused("several sheets", "monday", "friday"):
        mlpws.read(path, **KEYS)


def headed(*names):
    rows = "".join(f"{k},{one},{other}\n" for k, (one, other) in enumerate(READINGS))
    return f"time (µs),{','.join(names)}\n{rows}"


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        *((("T (°C)", "Größe"), each) for each in ("cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-32")),
        *((("стимул", "ответ"), each) for each in ("cp1251", "utf-8", "utf-16-le", "utf-16-be")),
        (("ΔF/F₀", "Ca²⁺→"), "utf-8"),
    ],
)
def test_headings_keep_their_letters(names, encoding, write):
    recording = read(write(headed(*names), encoding=encoding), stimulus=names[0], response=names[1])
    assert recording.dt == 1e-6


def test_garbled_headings_point_to_the_encoding(write, refused, assert_segments):
    path = write(headed("ερέθισμα", "απόκριση"), encoding="cp1253")
    with refused("dataset.encoding"):
        read(path, stimulus="ερέθισμα", response="απόκριση")
    recording = read(path, stimulus="ερέθισμα", response="απόκριση", encoding="cp1253")
    assert_segments(recording, [READINGS[:, 0]], [READINGS[:, 1]])


@pytest.mark.parametrize(
    "first",
    [
        [1] * 30 + [4] * 30,
        [0.5, *[""] * 29, 1.5, *[""] * 28, 4.5],
        READINGS[::-1, 0].cumsum() % 1 - np.arange(60),
    ],
)
def test_a_first_column_without_a_heading_is_no_clock_unless_it_rises(first, write, assert_segments):
    rows = "".join(f"{cell},{one},{other}\n" for cell, (one, other) in zip(first, READINGS, strict=True))
    assert_segments(read(write(f",s,x\n{rows}")), [READINGS[:, 0]], [READINGS[:, 1]])
