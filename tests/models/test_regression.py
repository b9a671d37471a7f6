import numpy as np
import pytest

from mlpws.models.solvers.regression import Moments, lagged

VALUES = np.random.default_rng(0).normal(size=(70, 50, 2)).cumsum(axis=1) + 3


def test_lags_come_newest_first():
    np.testing.assert_array_equal(lagged(VALUES, 3)[5, 0], VALUES[5, 2::-1])
    np.testing.assert_array_equal(lagged(VALUES, 3, is_padded=True)[5, 0], [VALUES[5, 0], [0, 0], [0, 0]])


def test_it_is_least_squares_on_the_rows_themselves():
    rows, moments = lagged(VALUES, 3).reshape(-1, 6), Moments.of(lagged(VALUES, 3)).centred
    weights, squares, *_ = np.linalg.lstsq(np.c_[rows[:, 2:], np.ones(len(rows))], rows[:, :2])
    fit = moments.regression(2)
    np.testing.assert_allclose(-fit.residual[2:], weights[:-1], atol=1e-8)
    np.testing.assert_allclose(fit.covariance.diagonal(), squares / len(rows))
    assert fit.loss(moments) == pytest.approx(fit.log_noise + 2)
    gains = moments.nested_gains(1, np.r_[2:6, 0])
    assert gains.sum() == pytest.approx(np.log(rows[:, 0].var() / fit.covariance[0, 0]) / 2, abs=1e-5)


@pytest.mark.parametrize(("steps", "widths"), [(40, (3, 11)), (1, (5, 1)), (2, (1, 9))])
def test_the_quick_way_for_windows_gives_the_same_moments(steps, widths):
    signals = VALUES[:, : steps + widths[0] - 1], np.sin(VALUES[:, : steps + widths[1] - 1, :1])
    plain = Moments.of(
        *(lagged(each, width)[:, :, ::-1] for each, width in zip(signals, widths, strict=True))
    )
    quick = Moments.of_windows(steps, *signals)
    np.testing.assert_allclose(
        np.vstack([quick.products, quick.mean]), np.vstack([plain.products, plain.mean])
    )
    assert quick.count == plain.count
