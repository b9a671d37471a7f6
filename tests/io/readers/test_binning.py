import numpy as np
import pytest

from mlpws.io.readers.clocks.binning import bin_stimulus, count_events


def test_bins_hold_their_left_edge_only():
    times = [0.3, 0.0, 0.2999, -0.0001, 0.4, np.nan, np.inf, 0.3]
    assert count_events(times, 0.0, 0.1, 4).tolist() == [1, 0, 1, 2]
    assert count_events([], 0.0, 0.1, 2).tolist() == [0, 0]


def test_single_precision_times_on_edges():
    assert (count_events((np.arange(5000) / 100).astype(np.float32), 0.0, 0.01, 5000) == 1).all()


@pytest.mark.parametrize("seed", range(30))
def test_counts_match_whole_number_arithmetic(seed):
    rng = np.random.default_rng(seed)
    width, bins = int(rng.choice([2, 50, 1000, 16_667])), int(rng.integers(1, 500))
    start = int(rng.choice([0, -123_456, 8_000_000_000]))
    ticks = width * rng.integers(-3, bins + 3, size=2000) + rng.choice([0, 0, 1, -1], size=2000)
    inside = ticks[(ticks >= 0) & (ticks < bins * width)]
    counts = count_events((ticks + start) * 1e-6, start * 1e-6, width * 1e-6, bins)
    np.testing.assert_array_equal(counts, np.bincount(inside // width, minlength=bins))


@pytest.mark.parametrize("seed", range(30))
def test_stimulus_matches_whole_number_arithmetic(seed):
    rng = np.random.default_rng(seed)
    step, width = rng.integers(1, 12, size=2)
    ticks, values = step * np.arange(100), rng.normal(size=(100, 2))
    bins = 100 * step // width
    expected = [
        values[ticks // width == k].mean(axis=0) if step < width else values[k * width // step]
        for k in range(bins)
    ]
    np.testing.assert_allclose(bin_stimulus(7.3 + ticks * 1e-3, values, 7.3, width * 1e-3, bins), expected)


def test_a_bin_never_sees_a_frame_that_begins_within_it():
    binned = bin_stimulus(np.array([0.0, 0.25, 0.5]), np.array([1.0, 2.0, 3.0]), -0.1, 0.1, 8)
    np.testing.assert_array_equal(binned, [np.nan, 1, 1, 1, 2, 2, 3, 3])


def test_a_missing_sample_spoils_its_own_bin_only():
    binned = bin_stimulus(np.arange(7.0), np.array([1, 3, np.nan, 1, 5, 7, 100]), 0.0, 2.0, 3)
    np.testing.assert_array_equal(binned, [2, np.nan, 6])
