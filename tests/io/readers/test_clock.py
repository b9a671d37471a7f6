import numpy as np
import pytest

from mlpws.io.readers import read_file
from mlpws.settings.sources import FileSource


@pytest.fixture
def read(write):
    def read(times, heading="time (s)", **settings):
        rows = "".join(f"{time};{row % 3};{row % 2}\n" for row, time in enumerate(times))
        return read_file(FileSource(path=write(f"{heading};s;x\n{rows}"), decimal="point", **settings))

    return read


@pytest.mark.parametrize(
    ("times", "dt"),
    [
        (["23:59:59.5", "00:00:00.0", "00:00:00.5"], 0.5),
        (["11:59:59 AM", "12:00:00 PM", "12:00:01 PM"], 1),
        (["00:59,9", "01:00,0", "01:00,1"], 0.1),
        (["2024-02-29T23:59:59.999Z", "2024-03-01T00:00:00Z", "2024-03-01T01:00:00.001+01:00"], 0.001),
        (["31.01.2024 23:59", "01.02.2024 00:00", "01.02.2024 00:01"], 60),
        (["1/2/24 11:59 AM", "1/2/24 12:00 PM", "1/2/24 12:01 PM"], 60),
        (["05-Jan-2024 10:00:00", "05-Jan-2024 10:00:02", "05-Jan-2024 10:00:04"], 2),
        ([f"{1.7e9 + k / 1000:.3f}" for k in range(50)], 0.001),
        ([f"{k / 30:g}" for k in range(31_000)], pytest.approx(1 / 30, rel=1e-4)),
        ((np.arange(2000) * 0.001 + 500).astype(np.float32).tolist(), 0.001),
    ],
    ids=lambda value: str(value)[:24],
)
def test_forms_of_time(times, dt, read):
    recording = read(times)
    assert (recording.dt, len(recording.segments), recording.findings) == (dt, 1, ())


@pytest.mark.parametrize(("heading", "dt"), [("t_us", 5e-6), ("Time [µs]", 5e-6), ("time/min", 300)])
def test_unit_in_the_heading(heading, dt, read):
    assert read([0, 5, 10], heading).dt == dt


def test_an_unknown_unit_is_not_guessed(read, noticed):
    recording = read([0, 5, 10], "time")
    assert recording.dt is None
    assert "dataset.time_unit" in str(recording.findings[0])
    assert read([0, 5, 10], "time", time_unit="ms").dt == 0.005
    assert read([0, 5, 10], "time", dt=0.005).findings == ()
    assert noticed(read([0, 5, 10], "time", dt=0.002)) == {"step_disagrees": {"dt": 0.002, "step": 5}}


def test_a_jump_splits_the_recording(read):
    recording = read([0, 1, 2, 7.5, 8.5])
    assert [len(segment) for segment in recording.segments] == [3, 2]
    assert recording.dt == 1
    assert "before step 4" in str(recording.findings[0])


def test_a_missing_time_is_a_gap(read):
    assert [len(segment) for segment in read([0, 1, "", 3, 4]).segments] == [2, 2]


def test_the_time_column_can_be_ignored(read):
    assert read([3, 1, 1], time=False, dt=0.25).dt == 0.25


@pytest.mark.parametrize(
    ("times", "settings", "fragment"),
    [
        ([0, 1, 1, 2], {}, "repeats 1 at step 3"),
        ([0, 1, 2, 0, 1], {}, "backward"),
        ([0, 1, 2, 3.3, 4, 5], {}, "uneven"),
        (np.arange(200) + np.random.default_rng(0).uniform(0, 0.1, 200), {}, "uneven"),
        ([*range(200), *range(200, 240, 2)], {}, "uneven"),
        (np.cumsum(np.random.default_rng(0).exponential(size=200)), {}, "uneven"),
        ([0, 1, 2], {"dt": 0.5}, "dataset.dt is 0.5 s"),
        ([0, 1, 2], {"time_unit": "ms"}, "dataset.time_unit is ms"),
        ([0, 1, "inf"], {}, "infinite"),
        ([f"{9024 if each == 1 else 2024}-01-01 10:{each:02}" for each in range(12)], {}, "time"),
        (["10:01", "10:02", "10:03"], {}, "hours:minutes"),
        (["10:00:01", "10:00:02", "later"], {}, "'later'"),
        (["01/02/2024", "02/02/2024", "03/02/2024"], {}, "day or the month"),
    ],
)
def test_bad_times_are_refused(times, settings, fragment, read, refused):
    with refused(fragment):
        read(times, **settings)
