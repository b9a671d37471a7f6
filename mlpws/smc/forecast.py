"""A linear forecast of the present and the coming responses from the recent inputs.

Least squares makes the responses y = (x_t, ..., x_(t+L)) normal about a linear function of the last K inputs u
and of the earlier responses. As a function of u, their log likelihood is then -|W u - target|^2 / 2. Its rows
are whitened in order of time, so the first rows score x_t, the others score the later responses given x_t, and
leaving out the last rows shortens the horizon.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats
from mlpws.models.solvers.regression import Moments, lagged

# Lags and steps of the horizon that tell less than so many nats about the responses are not worth their cost.
_NEGLIGIBLE = 0.02
_NEGLIGIBLE_SHARE = 0.005  # of all that the horizon tells, which it may give up besides
_WEAKEST_DIRECTION = 0.001  # nats; a combination of the inputs that tells less is dropped
# Responses before the forecast cost no particle anything, but they do make the regression larger.
_MOST_PAST_VALUES = 200
_SAMPLES_A_COLUMN = 8  # of an early regression, at least; it then underrates its noise by an eighth
_SPARE_AXES = 3  # combinations of the responses that are read, beyond one for each feature of the input
_AXIS_LAGS = 32  # of the input, by which those combinations are chosen


class Terms(NamedTuple):
    """The forecast at one step, as matrices with a row for each component of its misfit.

    The misfit is `on_past @ earlier inputs + on_present @ s_t + on_responses @ responses + constant`.
    """

    on_past: Floats
    on_present: Floats
    on_responses: Floats  # from `history` steps before t, to the horizon
    constant: Floats
    history: int
    present_rows: int  # the first rows, which score x_t


class Forecast:
    """The forecast, fitted to `[trial, time, feature]` paths that begin where a trial does.

    It works in standard units, and keeps only as many `lags` and as long a `horizon` as are worth their cost.
    """

    def __init__(self, s: Floats, x: Floats, most_lags: int, most_horizon: int, warmup: int = 0) -> None:
        self.stimulus_units, self.response_units = _Units.of(s), _Units.of(x)
        self._s, self._x = self.stimulus_units.standard(s), self.response_units.standard(x)
        count = read_columns(s.shape[2], x.shape[2])
        if count < x.shape[2]:
            self.response_units = self.response_units._replace(
                axes=_telling_axes(self._s, self._x, most_lags, count)
            )
            self._x = self.response_units.standard(x)
        moments = self._moments(most_lags, most_horizon, slice(None))
        self.lags = _enough_lags(moments)
        self.horizon = _Regression(moments.cut(self.lags, most_horizon)).useful_horizon()
        whole = _Regression(moments.cut(self.lags, self.horizon))
        # In nats: what the later responses tell of the recent inputs, and of all that went before.
        self.ahead, self.predictable = whole.information(self.horizon), whole.predictable
        # Early steps have few lags, and so regressions of their own, on the paths' early steps.
        early = {self._lags_at(time) for time in range(warmup, self.lags - 1)}
        self._regressions = {
            lags: _Regression(self._moments(lags, self.horizon, self._early_starts(lags))) for lags in early
        }
        self._regressions[self.lags] = whole
        self._terms: dict[tuple[int, int], Terms] = {}
        del self._s, self._x

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the terms: they are quickly found again, and could be too large to send to a worker."""
        return vars(self) | {"_terms": {}}

    def terms(self, time: int, horizon: int) -> Terms:
        """Return the terms that look `horizon` steps ahead, from a step that has `time` steps before it."""
        key = self._lags_at(time), horizon
        if key not in self._terms:
            # Of two threads, both get the first one's.
            self._terms.setdefault(key, self._regressions[key[0]].terms(horizon, self.lags))
        return self._terms[key]

    def _lags_at(self, time: int) -> int:
        """Return how many inputs are read at a step. Early steps have fewer, and take a power of two of them."""
        available = time + 1
        if available >= self.lags:
            return self.lags
        return 2 ** (available.bit_length() - 1)

    def _early_starts(self, lags: int) -> slice:
        """Return the steps of each path from which an early regression learns. Few paths have to lend later ones too.

        With fewer samples than columns, the regression would be exact on them, and sure of nonsense on any others.
        """
        columns = lags * self._s.shape[2] + (lags + self.horizon) * self._x.shape[2]
        return slice(max(lags, math.ceil(_SAMPLES_A_COLUMN * columns / len(self._s))))

    def _moments(self, lags: int, horizon: int, starts: slice) -> "_Moments":
        inputs, outputs = self._s.shape[2], self._x.shape[2]
        history = min(lags - 1, max(_MOST_PAST_VALUES // outputs, 1))
        steps = len(range(self._s.shape[1] - lags - horizon + 1)[starts])
        s, x = self._s[:, : steps + lags - 1], self._x[:, lags - 1 - history : steps + lags + horizon - 1]
        found = Moments.of_windows(steps, s, x)
        return _Moments(
            found.mean, found.centred.products, found.count, inputs, outputs, lags, history, horizon
        )


class _Units(NamedTuple):
    """The map from a signal to standard units."""

    mean: Floats
    std: Floats
    axes: Floats | None = None  # [feature, axis]; the only ones that are read

    @classmethod
    def of(cls, values: Floats) -> "_Units":
        std = values.std(axis=(0, 1), dtype=float)
        return cls(values.mean(axis=(0, 1), dtype=float), np.where(std > 0, std, 1.0))

    def standard(self, values: Floats) -> Floats:
        standard = (values - self.mean) / self.std
        return standard if self.axes is None else standard @ self.axes


def read_columns(inputs: int, outputs: int) -> int:
    """Return how many combinations of the responses a forecast reads. Its cost grows with their cube."""
    return min(outputs, inputs + _SPARE_AXES)


def _telling_axes(s: Floats, x: Floats, lags: int, count: int) -> Floats:
    """Return the `count` combinations of the responses that correlate most with the recent inputs."""
    lags = min(lags, _AXIS_LAGS)
    covariance = Moments.of(lagged(s, lags), x[:, lags - 1 :]).centred.products
    inputs, outputs = np.s_[: lags * s.shape[2]], np.s_[lags * s.shape[2] :]
    of_s, of_x = (_whitening(covariance[each, each]) for each in (inputs, outputs))
    if not len(of_x):
        raise np.linalg.LinAlgError("The responses never vary.")
    return np.asarray(of_x.T @ np.linalg.svd(of_x @ covariance[outputs, inputs] @ of_s.T)[0][:, :count])


@dataclass(frozen=True)
class _Moments:
    """The joint moments of the last `lags` inputs, and of the responses from `history` before to `horizon` after."""

    mean: Floats
    covariance: Floats
    count: int
    inputs: int  # features of the input
    outputs: int  # features of the response
    lags: int
    history: int
    horizon: int

    def cut(self, lags: int, horizon: int) -> "_Moments":
        """Return the moments of fewer lags and a shorter horizon."""
        history = min(self.history, lags - 1)
        end = self.lags * self.inputs  # of the inputs' columns
        now = end + self.history * self.outputs  # the first column of x_t
        kept = np.r_[
            end - lags * self.inputs : end, now - history * self.outputs : now + (horizon + 1) * self.outputs
        ]
        covariance = self.covariance[np.ix_(kept, kept)]
        return _Moments(
            self.mean[kept], covariance, self.count, self.inputs, self.outputs, lags, history, horizon
        )


class _Regression:
    """The regression of the present and the later responses y on the recent inputs u, given the earlier responses."""

    def __init__(self, moments: _Moments) -> None:
        # The covariance is by far the largest part, and is needed only here.
        covariance = moments.covariance
        self._moments = replace(moments, covariance=np.zeros((0, 0)))
        u = slice(moments.lags * moments.inputs)
        past = slice(u.stop, u.stop + moments.history * moments.outputs)
        y = slice(past.stop, None)
        # What the earlier responses tell is taken out of both sides first.
        to_unit = _whitening(covariance[past, past])
        self._on_past = covariance[:, past] @ to_unit.T @ to_unit
        given = covariance - self._on_past @ covariance[past]
        self._u, self._y = u, y
        self._to_unit = _whitening(given[u, u])
        slopes = given[y, u] @ self._to_unit.T
        noise = given[y, y] - slopes @ slopes.T
        root = np.linalg.cholesky(_floored(noise))
        self.log_noise = float(np.log(root.diagonal()).sum())
        later = slice(y.start + moments.outputs, None)
        alone = np.linalg.slogdet(_floored(covariance[later, later]))[1] / 2
        self.predictable = float(alone - np.log(root.diagonal()[moments.outputs :]).sum())
        self._whiten = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        whitened = self._whiten @ slopes
        self._present, self._future = (
            _beyond_chance(part, moments.count) for part in np.split(whitened, [moments.outputs])
        )

    def information(self, horizon: int) -> float:
        """Return the nats between the inputs and the later responses, up to `horizon`."""
        loadings = self._future[0][: horizon * self._moments.outputs]
        return 0.5 * float(np.linalg.slogdet(np.eye(loadings.shape[1]) + loadings.T @ loadings)[1])

    def useful_horizon(self) -> int:
        total = self.information(self._moments.horizon)
        enough = total - _NEGLIGIBLE - _NEGLIGIBLE_SHARE * min(total, 5)
        return next(steps for steps in range(self._moments.horizon + 1) if self.information(steps) >= enough)

    def terms(self, horizon: int, lags: int) -> Terms:
        """Return the terms for `lags` inputs. Where this regression has fewer, the oldest get zero weights."""
        moments, outputs = self._moments, self._moments.outputs
        end = (horizon + 1) * outputs
        future_loadings, future_directions = self._future
        on_inputs, on_future = [], []
        for rows, loadings, directions in (
            (slice(outputs), *self._present),
            (slice(outputs, end), future_loadings[: end - outputs], future_directions),
        ):
            # Only the part of the misfit that the inputs can change is kept, which has far fewer rows.
            basis, triangle = np.linalg.qr(loadings)
            on_inputs.append(triangle @ directions @ self._to_unit)
            on_future.append(-basis.T @ self._whiten[rows, :end])
        inputs, future = np.vstack(on_inputs), np.vstack(on_future)
        responses = np.hstack(
            [-inputs @ self._on_past[self._u] - future @ self._on_past[self._y][:end], future]
        )
        weights = np.hstack([inputs, responses])
        padded = np.pad(inputs, ((0, 0), ((lags - moments.lags) * moments.inputs, 0)))
        on_past, on_present = map(np.ascontiguousarray, np.split(padded, [-moments.inputs], axis=1))
        constant = -weights @ moments.mean[: weights.shape[1]]
        return Terms(on_past, on_present, responses, constant, moments.history, len(on_inputs[0]))


def _enough_lags(moments: _Moments) -> int:
    """Return the fewest lags that forecast about as well as all. Chance alone gives each weight 1 / 2N nats."""

    def score(lags: int) -> float:
        cut = moments.cut(lags, moments.horizon)
        weights = (lags * cut.inputs + cut.history * cut.outputs) * (cut.horizon + 1) * cut.outputs
        return _Regression(cut).log_noise + weights / (2 * cut.count)

    enough = score(moments.lags) + _NEGLIGIBLE
    fewer = (lags for lags in (2, 4, 8, 16, 24, 32, 48) if lags < moments.lags)
    return next((lags for lags in fewer if score(lags) <= enough), moments.lags)


def _floored(covariance: Floats) -> Floats:
    """Return the covariance with a little more on its diagonal, so that silent cells and rounding leave it positive."""
    return covariance + np.diag(1e-6 * covariance.diagonal().clip(min=0) + 1e-10)


def _whitening(covariance: Floats) -> Floats:
    """Return the map to unit variance. It drops the directions that do not vary, as where frames are held."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > 1e-12 * max(variances.max(initial=0), 1)
    return (directions[:, kept] / np.sqrt(variances[kept])).T


def _beyond_chance(slopes: Floats, count: int) -> tuple[Floats, Floats]:
    """Factor whitened slopes into loadings @ directions, less what sampling noise of 1 / sqrt(count) would give.

    The shrinkage is that of Gavish and Donoho, "Optimal shrinkage of singular values" (2017).
    """
    left, values, right = np.linalg.svd(slopes, full_matrices=False)
    upper, lower = ((slopes.shape[0] ** 0.5 + sign * slopes.shape[1] ** 0.5) ** 2 / count for sign in (1, -1))
    kept = values**2 > upper + 2 * _WEAKEST_DIRECTION
    squares = values[kept] ** 2
    return left[:, kept] * np.sqrt((squares - upper) * (squares - lower) / squares), right[kept]
