"""Long tables whose rows are in any order, with cells that divide and spots that have no track."""

import io

import numpy as np
import pandas as pd
import pytest

import mlpws
from mlpws.problems.doses.plan import planned_doses
from tests.io.readers.dose_tables import read_cells
from tests.tracker_tables import BIRTH, FRAMES, cellprofiler, courses, spots, trackmate, trackmate_text

TRACKMATE = {"stimulus": "DOSE", "response": "MEAN_INTENSITY_CH1"}
CELLPROFILER = {"stimulus": "Metadata_Dose", "response": "Intensity_MeanIntensity_ERK"}
PLAIN = {"stimulus": "dose", "response": "erk"}
DIVIDING = spots(dividing=range(0, 24, 3))
LIGHT = np.random.default_rng(1).normal(size=FRAMES).round(3)


def found(data):
    return sorted([dose, *readings] for dose, readings in zip(data.s, data.x[..., 0].tolist(), strict=True))


def codes(cells):
    return [each.code for each in cells.findings]


def with_loose_spots(export, mark):
    return pd.concat([export, export[:30].assign(TRACK_ID=mark)]).sample(frac=1, random_state=1)


@pytest.mark.parametrize("keys", [{}, {"trial": "TRACK_ID"}, {"trial": "track id", "time": "POSITION_T"}])
@pytest.mark.parametrize("mark", ["", "None", -1])
def test_a_trackmate_export_gives_every_cell_its_whole_course(keys, mark, write):
    path = write(trackmate_text(with_loose_spots(trackmate(DIVIDING), mark)))
    assert found(mlpws.read(path, **TRACKMATE, **keys)) == courses(DIVIDING)
    cells = read_cells(path, **TRACKMATE, **keys)
    assert (cells.dt, codes(cells)) == (60, ["untracked_spots", "dividing_cells"])
    assert cells.findings[0].numbers == {"rows": 30}


def test_exports_that_pandas_read_and_joined_keep_their_rows_of_headings(tmp_path):
    parts = []
    for dose, own in DIVIDING.groupby("dose"):
        text = trackmate_text(trackmate(own.assign(track=own["track"] // 2)))
        parts.append(pd.read_csv(io.StringIO(text)).assign(DOSE=dose))
    pd.concat(parts).to_csv(tmp_path / "joined.csv", index=False)
    for source in (pd.concat(parts), tmp_path / "joined.csv"):
        data = mlpws.read(source, **TRACKMATE)
        assert (found(data), data.dt) == (courses(DIVIDING), 60)
        assert codes(read_cells(source, **TRACKMATE)) == ["dividing_cells"]


@pytest.mark.parametrize("dropped", [[], ["Metadata_T"], ["Metadata_T", "Metadata_Well"]], ids=str)
@pytest.mark.parametrize("keys", [{}, {"trial": "TrackObjects_Label_50"}])
def test_a_cellprofiler_export_does_too(dropped, keys):
    export = cellprofiler(DIVIDING).drop(columns=dropped).sample(frac=1, random_state=0)
    assert found(mlpws.read(export, **CELLPROFILER, **keys)) == courses(DIVIDING)


@pytest.mark.parametrize(
    ("track", "time", "axes"),
    [
        ("particle", "frame", ["x", "y"]),
        ("trackId", "Timepoint", ["Center_of_the_object_0", "Center_of_the_object_1"]),
        ("Track n°", "Slice n°", ["X", "Y"]),
        ("track_id", "t", ["centroid-0", "centroid-1"]),
    ],
)
def test_other_trackers_names(track, time, axes):
    names = dict(zip(["track", "frame", "across", "down"], [track, time, *axes], strict=True))
    table = DIVIDING.drop(columns="sister").rename(columns=names).sample(frac=1, random_state=0)
    assert found(mlpws.read(table, **PLAIN)) == courses(DIVIDING)


def test_broken_tracks_keep_their_place_in_the_movie():
    table = spots()
    table["track"] += 100 * (table["frame"] // 3)
    for export, keys in ((trackmate(table), TRACKMATE), (table.rename(columns={"frame": "time"}), PLAIN)):
        x = mlpws.read(export, **keys).x[..., 0]
        np.testing.assert_allclose(np.nansum(x, axis=0), table.groupby("frame")["erk"].sum())


def test_related_cells_share_a_fold_however_the_tracker_names_them():
    table = spots(60, dividing=range(60))
    # Here each daughter has a track of her own, and 0 stands for no mother.
    is_born = table["frame"] >= BIRTH
    renamed = table.assign(
        track=np.where(is_born, 100 + 2 * table["track"] + table["sister"], table["track"])
    )
    for export, keys in (
        (trackmate(table), TRACKMATE),
        (renamed.assign(parent_track_id=table["track"].where(is_born, 0)), PLAIN),
        (renamed.assign(lineageId=table["track"]), PLAIN),
    ):
        data = planned_doses("file", read_cells(export, **keys), 0)
        track = (
            table.set_index("erk")["track"].groupby(level=0).first()[np.nanmax(data.cells.x[..., 0], axis=1)]
        )
        folds = pd.Series(data.fold).groupby(track.to_numpy())
        assert (folds.nunique().max(), len(np.unique(data.cells.groups))) == (1, 60)


def test_daughters_that_nothing_tells_apart_are_never_guessed(refused):
    positions = ["POSITION_X", "POSITION_Y"]
    data = mlpws.read(trackmate(spots(dividing=[3])).drop(columns=positions), **TRACKMATE)
    assert np.isnan(data.x[..., 0]).sum(axis=0).tolist() == [0] * BIRTH + [1] * (FRAMES - BIRTH)
    assert "end at the division" in data.warnings[0]
    with refused("divide", "POSITION_X"):
        mlpws.read(trackmate(DIVIDING).drop(columns=positions), **TRACKMATE)


def test_faulty_cells_are_named_and_never_skipped(write, refused):
    for column in ("MEAN_INTENSITY_CH1", "POSITION_X"):
        export = trackmate(DIVIDING).astype(object)
        export.loc[export.index[0], column] = "#DIV/0!"
        with refused(column, "data row 1"):
            mlpws.read(write(trackmate_text(export)), **TRACKMATE)
    with refused("'frame'", "'lost'"):
        mlpws.read(pd.DataFrame({"frame": [*range(FRAMES - 1), "lost"], "s": LIGHT, "x": LIGHT**2}))
    with refused("divide"):
        mlpws.read(cellprofiler(DIVIDING).assign(TrackObjects_ParentObjectNumber_50=np.nan), **CELLPROFILER)


def test_sisters_in_one_frame_are_no_time_course(refused):
    last = {"where": {"FRAME": FRAMES - 1}}
    assert mlpws.read(trackmate(DIVIDING), **TRACKMATE, **last).x.shape == (32, 1, 1)
    with refused("several readings at one time"):
        mlpws.read(trackmate(DIVIDING), **TRACKMATE, **last, trial="TRACK_ID")


def test_tracks_that_recur_are_not_taken_for_dividing_cells(refused):
    table = spots().assign(track=lambda each: each["track"] // 6).rename(columns={"well": "chip"})
    with refused("from its start", "trial"):
        mlpws.read(table, **PLAIN)
    assert found(mlpws.read(table, **PLAIN, trial=["chip", "track"])) == courses(spots())


def test_a_stimulus_in_time_gives_a_trial_for_each_branch(write):
    export = with_loose_spots(trackmate(DIVIDING.assign(dose=LIGHT[DIVIDING["frame"]])), "")
    data = mlpws.read(write(trackmate_text(export)), **TRACKMATE)
    assert sorted(map(len, data.x)) == sorted(DIVIDING.groupby(["track", "sister"]).size())
    assert sorted(np.concatenate(data.x).ravel()) == sorted(DIVIDING["erk"])
    assert all((each.ravel() == LIGHT[-len(each) :]).all() for each in data.s)
    assert data.dt == 60


@pytest.mark.parametrize("time", ["time", "FRAME", "POSITION_T", "Metadata_T"])
@pytest.mark.parametrize(
    "order", [slice(None, None, -1), np.random.default_rng(0).permutation(50)], ids=["back", "any"]
)
def test_one_recording_is_sorted_by_its_time(time, order):
    s, x = np.random.default_rng(0).normal(size=(2, 50))
    data = mlpws.read(pd.DataFrame({time: range(50), "s": s, "x": x}).iloc[order], dt=0.5)
    assert (data.s.ravel().tolist(), data.x.ravel().tolist(), data.warnings) == (list(s), list(x), [])


def test_rows_stay_as_they_are_where_sorting_would_be_a_guess(refused, tmp_path):
    rng = np.random.default_rng(0)
    s, x = rng.normal(size=(2, 200))
    two_runs = rng.exponential(size=(2, 100)).cumsum(axis=1).ravel()
    with refused("backward", "trial"):
        mlpws.read(pd.DataFrame({"time": two_runs, "s": s, "x": x}), dt=1)
    pd.DataFrame({"frame": range(200, 0, -1), "x": x}).to_csv(tmp_path / "x.csv", index=False)
    np.save(tmp_path / "s.npy", s)
    with refused("backward"):
        mlpws.read(tmp_path / "x.csv", stimulus_path=tmp_path / "s.npy")
    slow_frames = pd.DataFrame({"frame": np.arange(200) // 4, "s": s, "x": x})
    assert mlpws.read(slow_frames).x.ravel().tolist() == list(x)


@pytest.mark.parametrize("is_dose", [True, False])
def test_a_time_under_an_unknown_name_is_not_overlooked(is_dose, refused):
    table = spots().drop(columns="down").rename(columns={"frame": "Bild", "track": "Zelle"})
    table = table if is_dose else table.assign(dose=LIGHT[table["Bild"]])
    expected, shuffled = mlpws.read(table, **PLAIN, trial="Zelle").x, table.sample(frac=1, random_state=0)
    with refused("'Bild'", "time"):
        mlpws.read(shuffled, **PLAIN, trial="Zelle")
    assert sorted(mlpws.read(shuffled, **PLAIN, trial="Zelle", time="Bild").x.tolist()) == sorted(
        expected.tolist()
    )


@pytest.mark.parametrize("jitter", [0, 1e-3])
@pytest.mark.parametrize("wrong", [2e6, -2e6, 70])
def test_a_mistyped_time_of_a_cell_is_named(jitter, wrong, refused):
    table = spots().assign(time=lambda each: each["frame"] + jitter * each["track"])
    table.loc[12, "time"] = wrong
    with refused("data row 13", "far from all others"):
        mlpws.read(table, **PLAIN)


def test_a_late_reading_of_all_cells_is_no_mistake():
    table = spots().assign(time=lambda each: each["frame"].replace(FRAMES - 1, 1e6) + each["track"] / 1000)
    assert found(mlpws.read(table, **PLAIN)) == courses(spots())


def test_a_mistyped_time_of_a_recording_is_named(refused):
    rng = np.random.default_rng(0)
    s, x, waits = rng.exponential(size=(3, 500))
    for times, row in ((np.arange(500.0), 100), (waits.cumsum(), -1)):
        times[row] = 9e7
        with refused("90000000", "far from all others"):
            mlpws.read(pd.DataFrame({"time": times, "s": s, "x": x}), dt=1)
    with refused("90000000", "far from all others"):
        mlpws.estimate(times, np.sort(rng.uniform(0, 500, 400)), dt=1)
