import numpy as np
import pytest

from mlpws.core.recording import Segment
from mlpws.problems.series.planning.frames import detect_hold, find_frames
from mlpws.problems.series.planning.levels import rounded_to_levels


def held(values, hold, phase=0.4):
    frame = ((np.arange(int((len(values) - 1) * hold)) + phase * hold) // hold).astype(int)
    return Segment(values[frame, None], np.zeros((len(frame), 1))), np.diff(frame, prepend=-1) > 0


@pytest.mark.parametrize(
    ("hold", "levels"), [(3, None), (4, 2), (5 / 3, None), (7.3, None), (5 / 3, 2), (33.4, 2), (2.5, 3)]
)
def test_the_frames_are_recovered(hold, levels):
    rng = np.random.default_rng(0)
    segment, truth = held(rng.integers(levels, size=500) * 1.0 if levels else rng.normal(size=500), hold)
    assert detect_hold([segment]) == pytest.approx(hold, abs=0.01)
    (framed,), _, exact = find_frames([segment], None)
    assert exact
    # A frame that repeats a value can be placed a step off.
    is_certain = levels is None or hold == int(hold)
    np.testing.assert_allclose(
        framed.frames[2:-2].cumsum(), truth[2:-2].cumsum(), atol=0 if is_certain else 1
    )


def test_values_that_repeat_by_chance_are_no_frames():
    rng = np.random.default_rng(0)
    for values in (
        rng.normal(size=900),
        rng.integers(2, size=900) * 1.0,
        np.round(rng.normal(size=900).cumsum()),
        rng.integers(3, size=6000) * 1.0,
        rng.integers(15, size=6000) * 1.0,
        np.resize([0.0, 1.0], 500).repeat(rng.integers(45, 56, 500)),
        np.resize([0.0, 1.0], 500).repeat(rng.integers(20, 22, 500)),
        np.resize([0.0, 1.0], 500).repeat(rng.geometric(0.05, 500)),
    ):
        assert detect_hold([held(values, 1)[0]]) == 1


def test_a_wrong_hold_is_not_called_exact():
    segment, _ = held(np.random.default_rng(0).normal(size=200), 3)
    assert not find_frames([segment], 2.0).is_exact


@pytest.mark.parametrize(("jitter", "lost"), [(1.0, 0), (0, 1), (0, 20)])
def test_the_frames_survive_jitter_and_lost_samples(jitter, lost):
    rng = np.random.default_rng(0)
    starts = np.round(rng.normal(np.arange(600) * 33.3, jitter)).astype(int)
    s = (
        np.delete(rng.integers(2, size=599).repeat(np.diff(starts)), rng.integers(19_000, size=lost))[:, None]
        * 1.0
    )
    framing = find_frames([Segment(s, s)], None)
    assert framing.hold == pytest.approx(33.3, abs=0.1)
    assert framing.segments[0].frames.sum() == pytest.approx(599, abs=1)


def test_trials_that_change_at_set_times_share_a_schedule():
    steps = np.random.default_rng(0).normal(size=(20, 3, 1)).repeat([5, 12, 3], axis=1)
    framing = find_frames([Segment(s, s) for s in steps], None)
    assert (framing.hold, list(np.flatnonzero(framing.segments[7].frames))) == (1, [0, 5, 17])


def test_only_sensor_noise_is_rounded_away():
    rng = np.random.default_rng(0)
    played, noise = rng.choice([0.0, 1.0, 3.0], (3000, 1)), rng.normal(size=(3000, 1))
    (rounded,), (note,) = rounded_to_levels([Segment(played + 0.02 * noise, noise)], list)
    np.testing.assert_allclose(rounded.s, played, atol=0.003)
    assert note.numbers == {"levels": 3}
    for s in (played, played + 0.2 * noise, noise**3, noise * (played > 2), rng.random((3000, 1))):
        assert rounded_to_levels([Segment(s, noise)], list)[1] == ()
