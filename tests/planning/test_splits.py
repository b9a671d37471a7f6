import numpy as np
import pytest

from mlpws.core.errors import MlpwsError
from mlpws.core.recording import Segment
from mlpws.problems.series.planning.splits import split_windows
from mlpws.problems.series.planning.windows import cut_windows
from mlpws.settings.datasets import Partition


def numbered(sizes):
    """Segments whose values are their sample numbers, with a jump between segments."""
    starts = np.cumsum([0, *sizes]) + 10 * np.arange(len(sizes) + 1)
    columns = [
        np.arange(start, start + size, dtype=float)[:, None]
        for start, size in zip(starts, sizes, strict=False)
    ]
    return [Segment(column, -column) for column in columns]


def folds_of(sizes, models=0, **options):
    settings = Partition(**options)
    windows = cut_windows(numbered(sizes), settings.length, settings.warmup)
    return split_windows(windows.trials, settings, models)


@pytest.mark.parametrize("seed", range(40))
def test_no_scored_sample_is_seen_in_training_or_scored_twice(seed):
    rng = np.random.default_rng(seed)
    sizes = [rng.integers(1500, 9000, rng.integers(1, 4)), rng.integers(30, 200, 40), [25] * 33][seed % 3]
    options = [{}, {"length": 12, "warmup": int(rng.integers(9))}, {"cross_fit": False}, {"n_test": 7}][
        seed % 4
    ]
    scored = []
    for split in folds_of(sizes, **options):
        train, validation, test = (set(part.s.ravel()) for part in split.parts)
        assert len(train | validation | test) == len(train) + len(validation) + len(test)
        for part in split.parts:
            assert len(part) >= 1
            assert (np.diff(part.s, axis=1) == 1).all()
            np.testing.assert_array_equal(part.x, -part.s)
        scored.extend(split.test.s[:, split.test.warmup :].ravel())
    assert len(scored) == len(set(scored))


@pytest.mark.parametrize("trials", [10, 11, 22, 53])
@pytest.mark.parametrize(("options", "count"), [({}, 4), ({"cross_fit": True}, 5), ({"models": 5}, 5)])
def test_cross_fitting_scores_every_trial_in_folds_of_even_size(trials, options, count):
    tested = [split.test.groups for split in folds_of([20] * trials, **options)]
    assert len(tested) == count
    assert sorted(np.concatenate(tested)) == list(range(trials))
    assert np.ptp([len(each) for each in tested]) <= 1


@pytest.mark.parametrize("sizes", [[20] * 10, [20] * 53, [300_000]])
def test_the_first_folds_model_has_seen_nothing_that_a_single_split_tests(sizes):
    (single,) = folds_of(sizes, cross_fit=False)
    assert set(single.test.groups) <= set(folds_of(sizes)[0].test.groups)


def test_a_long_recording_is_split_into_two_folds_of_warmed_up_windows():
    split, other = folds_of([300_000])
    assert not set(split.test.groups) & set(other.test.groups)
    assert (split.test.length, split.test.warmup) == (400, 100)
    assert [round(len(part) / 666, 2) for part in split.parts] == pytest.approx([0.4, 0.1, 0.5], abs=0.011)


@pytest.mark.parametrize("counts", [(60, 20, 20), (10, 5, 85), (96, 2, 2), (7, 3, 5)])
def test_counts_are_met_exactly(counts):
    (split,) = folds_of([20] * 100, **dict(zip(("n_train", "n_val", "n_test"), counts, strict=True)))
    assert tuple(map(len, split.parts)) == counts


def test_unequal_trials_are_cut_and_short_ones_reported():
    windows = cut_windows(numbered([100] * 20 + [95] * 20 + [3]), None, None)
    assert windows.trials.s.shape == (40, 95, 1)
    assert [(each.code, each.numbers) for each in windows.findings] == [
        ("short_segments", {"short": 1, "segments": 41, "steps": 95}),
        ("unequal_trials", {"steps": 95}),
    ]


@pytest.mark.parametrize(
    ("sizes", "options", "cause"),
    [
        ([50], {}, "too little data"),
        ([5000], {"length": 6000}, "longest unbroken stretch has 5000"),
        ([20] * 30, {"n_train": 40}, "too few for n_train=40"),
        ([20] * 30, {"warmup": 20}, "longest unbroken stretch has 20"),
        ([20] * 30, {"n_train": 10, "cross_fit": True}, "must stay unset"),
    ],
)
def test_impossible_partitions_are_explained(sizes, options, cause):
    with pytest.raises(MlpwsError, match=cause):
        folds_of(sizes, **options)
