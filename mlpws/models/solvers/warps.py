"""Maps under which a stimulus becomes Gaussian: of its values, or of its mean and scale within a trial."""

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.special

from mlpws.core.arrays import Flags, Floats, spread_indices, spread_of
from mlpws.models.laws.warped import PiecewiseWarp, TimedWarp
from mlpws.models.solvers.regression import Moments, lagged

_KNOTS = 600  # of a map, within the values that were seen
_TAIL_KNOTS = 20  # beyond each end of those
_BENDS = 9  # smooth steps among the shapes that a map is made of
_ORDER = 12  # of the AR law under which the warped signal is to be likely
_MOST_ROWS = 20_000  # steps to which one feature's map is fitted
_MOST_VALUES = 60_000  # the same for all the features of a view together


def fit_value_warp(train: Floats) -> PiecewiseWarp:
    """Fit for each feature the rising map that makes its `[trial, time]` paths likeliest under an AR law."""
    return PiecewiseWarp([_knots(paths) for paths in np.moveaxis(train, 2, 0)])


def fit_warps(values: Floats, warped: Flags, given: Floats | None = None) -> Floats:
    """Fit such maps to the `warped` features, in the form that a `View` takes. The AR law may read `given` signals."""
    most, maps = max(_MOST_VALUES // max(warped.sum(), 3), 2000), []
    for paths, is_warped in zip(np.moveaxis(values, 2, 0), warped, strict=True):
        knots = np.array(_knots(paths, most, given) if is_warped else [[0.0, 1.0]] * 2)
        # All features need as many knots, so each goes on straight.
        last = (knots[:, -1:] - knots[:, -2:-1]) * np.ptp(knots[0]) / np.diff(knots[0, -2:])
        maps.append(
            np.hstack(
                [knots, knots[:, -1:] + last * np.arange(1, _KNOTS + 2 * _TAIL_KNOTS - knots.shape[1] + 1)]
            )
        )
    return np.stack(maps, axis=1)


def fit_timed_warp(train: Floats, validation: Floats, least_scale: Floats) -> TimedWarp:
    """Fit a mean and a scale to each step of a trial.

    Each is smoothed over as many steps as suits the validation trials. Steps that never vary stay exact.
    """
    is_fixed = train.std(axis=0) < 2 * least_scale

    def smoothed(values: Floats, steps: float) -> Floats:
        both = (np.where(is_fixed, 0, each) for each in (values, np.ones_like(values)))
        total, weight = (
            scipy.ndimage.gaussian_filter1d(each, steps, axis=0, mode="constant") for each in both
        )
        return np.where(is_fixed, values, total / weight.clip(min=1e-300))

    widths = (train.shape[1], 8, 2, 0.1)
    means = [smoothed(train.mean(axis=0), each) for each in widths]
    mean = min(means, key=lambda each: np.square(validation - each).sum())
    variances = [smoothed(np.square(train - mean).mean(axis=0), each) for each in widths]
    variance = min(variances, key=lambda each: (np.log(each) + np.square(validation - mean) / each).sum())
    return TimedWarp(mean, np.sqrt(variance))


def _knots(paths: Floats, most: int = _MOST_ROWS, given: Floats | None = None) -> tuple[Floats, Floats]:
    """Fit the map of one feature, and return its knots and their images.

    It is a sum of rising shapes with weights from zero up. Given the AR filter, the likelihood is concave in them.
    """
    whole = paths
    low, high = whole.min(), whole.max()
    quantiles = np.quantile(whole, scipy.special.ndtr(np.linspace(-4, 4, _KNOTS // 2)))
    knots = np.unique(np.r_[quantiles, np.linspace(low, high, _KNOTS // 2)])
    knots = knots[np.r_[True, np.diff(knots) > 1e-9 * (high - low)]]
    shapes = _shapes(knots, whole)
    rows = spread_indices(len(whole), 1 + most // whole.shape[1])
    paths = whole[rows]
    given = np.zeros((*paths.shape, 0)) if given is None else given[rows]
    piece = np.searchsorted(knots[1:-1], paths)
    slopes = np.diff(shapes, axis=0) / np.diff(knots)[:, None]
    values = shapes[piece] + slopes[piece] * (paths - knots[piece])[..., None]
    spread = spread_of(values, (0, 1))
    values, slopes = (values - values.mean(axis=(0, 1))) / spread, slopes * (high - low) / spread
    shares = np.bincount(piece.ravel(), minlength=len(slopes)) / piece.size

    weights = np.full(len(spread), 1 / len(spread))
    order = min(_ORDER, paths.shape[1] // 3)
    # The AR filter and the weights are fitted in turn.
    for _ in range(3):
        recent = Moments.of(lagged((values @ weights)[..., None], order + 1), given[:, order:]).centred
        whitening = recent.regression(1, ridge=1e-12).residual[: order + 1, 0]
        errors = lagged(values, order + 1).swapaxes(2, 3) @ whitening
        moments = Moments.of(errors, given[:, order:]).centred.regression(len(weights)).covariance
        weights = _likeliest(moments, slopes, shares, weights)
    warped = shapes / spread @ weights
    warped -= np.interp(np.median(paths), knots, warped)
    return _with_tails(knots, warped, float(np.interp(paths, knots, warped).std()))


def _with_tails(knots: Floats, warped: Floats, spread: float) -> tuple[Floats, Floats]:
    """Continue a map beyond the values that were seen like a logarithm, so that no new value is thrown far."""
    slopes = np.diff(warped)[[0, -1]] / np.diff(knots)[[0, -1]]
    images = spread * np.arange(1, _TAIL_KNOTS + 1) / 2
    low, high = (spread * np.sinh(images / spread) / each for each in slopes)
    longer = np.r_[knots[0] - low[::-1], knots, knots[-1] + high]
    return longer, np.r_[warped[0] - images[::-1], warped, warped[-1] + images]


def _shapes(knots: Floats, paths: Floats) -> Floats:
    """Return the rising `[knot, shape]` shapes: a line, what makes uniform or log-normal values normal, and steps."""
    low, middle, high = knots[0], np.median(paths), knots[-1]
    margin = 2 * (high - low) / paths.size
    shapes = [knots - middle, scipy.special.ndtri((knots - low + margin) / (high - low + 2 * margin))]
    for share in (1e-3, 1e-2, 0.05, 0.2, 1):
        shapes.append(np.log(knots - low + share * (middle - low) + 1e-3 * margin))
        shapes.append(-np.log(high - knots + share * (high - middle) + 1e-3 * margin))
    places = np.quantile(paths, np.linspace(0.02, 0.98, _BENDS + 2))
    widths = (places[2:] - places[:-2]) / 2 + margin
    shapes += [np.arcsinh((knots - middle) / widths[_BENDS // 2] / each) for each in (2, 8)]
    shapes.append(np.arcsinh(shapes[-2]))  # for tails that fall like a power
    return np.column_stack([*shapes, np.tanh((knots[:, None] - places[1:-1]) / widths)])


def _likeliest(moments: Floats, slopes: Floats, shares: Floats, start: Floats) -> Floats:
    """Return the likeliest weights of the shapes, from the `moments` of their prediction errors.

    The `slopes` of each piece between two knots count with the `shares` of the values that lie in it.
    """
    scale = np.sqrt(moments.diagonal())
    moments, slopes = moments / np.outer(scale, scale), slopes / scale

    def loss(weights: Floats) -> tuple[float, Floats]:
        slope = slopes @ weights
        value = 0.5 * weights @ moments @ weights - shares @ np.log(slope)
        return value, moments @ weights - shares / slope @ slopes

    # The line keeps a little weight, so that the map rises everywhere.
    bounds = [(1e-4, None)] + [(0, None)] * (len(start) - 1)
    start = start * scale / np.sqrt(start * scale @ moments @ (start * scale))
    return np.asarray(
        scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x / scale
    )
