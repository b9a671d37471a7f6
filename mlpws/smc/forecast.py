"""A linear forecast of the present and the coming responses from the recent inputs.

Least squares makes the responses y = (x_t, ..., x_(t+L)) normal about a linear function of the last K inputs u
and of the earlier responses. As a function of u, their log likelihood is then -|W u - target|^2 / 2. Its rows
are whitened in order of time, so the first rows score x_t, the others score the later responses given x_t, and
leaving out the last rows shortens the horizon.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from mlpws.core.arrays import Floats
from mlpws.models.solvers.regression import Moments, lagged

# In nats. Lags, horizon and directions that tell less than this about the responses are not worth their cost.
_NEGLIGIBLE, _NEGLIGIBLE_SHARE, _WEAKEST_DIRECTION = 0.02, 0.005, 0.001
# Responses before the forecast cost no particle anything, but they do make the regression larger.
_MOST_PAST_VALUES = 200
_SPARE_AXES, _AXIS_LAGS = 3, 32


class Terms(NamedTuple):
    """The misfit is `on_past @ earlier inputs + on_present @ s_t + on_responses @ responses + constant`."""

    on_past: Floats
    on_present: Floats
    on_responses: Floats  # from `history` steps before t, to the horizon
    constant: Floats
    history: int
    present_rows: int


class Forecast:
    """Fitted to `[trial, time, feature]` paths that begin where a trial does. It works in standard units."""

    def __init__(self, s: Floats, x: Floats, most_lags: int, most_horizon: int, warmup: int = 0) -> None:
        self.stimulus_units, self.response_units = _Units.of(s), _Units.of(x)
        self._s, self._x = self.stimulus_units.standard(s), self.response_units.standard(x)
        if (count := read_columns(s.shape[2], x.shape[2])) < x.shape[2]:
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
            lags: _Regression(self._moments(lags, self.horizon, slice(lags))) for lags in early
        }
        self._regressions[self.lags] = whole
        self._terms: dict[tuple[int, int], Terms] = {}
        del self._s, self._x

    def __getstate__(self) -> dict[str, Any]:
        """Terms are quickly found again, and those of all folds could be too large to send to a helper process."""
        return vars(self) | {"_terms": {}}

    def terms(self, time: int, horizon: int) -> Terms:
        """At a step that has `time` steps before it."""
        if (key := (self._lags_at(time), horizon)) not in self._terms:
            # Of two threads, both get the first one's.
            self._terms.setdefault(key, self._regressions[key[0]].terms(horizon, self.lags))
        return self._terms[key]

    def _lags_at(self, time: int) -> int:
        return self.lags if time + 1 >= self.lags else 1 << (time + 1).bit_length() - 1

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
    """Of many responses, a forecast reads a few combinations, since its cost grows with their cube."""
    return min(outputs, inputs + _SPARE_AXES)


def _telling_axes(s: Floats, x: Floats, lags: int, count: int) -> Floats:
    """Those of the responses that correlate most with the recent inputs."""
    lags = min(lags, _AXIS_LAGS)
    covariance = Moments.of(lagged(s, lags), x[:, lags - 1 :]).centred.products
    inputs, outputs = np.s_[: lags * s.shape[2]], np.s_[lags * s.shape[2] :]
    of_s, of_x = (_whitening(covariance[each, each]) for each in (inputs, outputs))
    if not len(of_x):
        raise np.linalg.LinAlgError("The responses never vary.")
    return np.asarray(of_x.T @ np.linalg.svd(of_x @ covariance[outputs, inputs] @ of_s.T)[0][:, :count])


@dataclass(frozen=True)
class _Moments:
    """Of the last `lags` inputs, and then of the responses from `history` before to `horizon` after."""

    mean: Floats
    covariance: Floats
    count: int
    inputs: int
    outputs: int
    lags: int
    history: int
    horizon: int

    def cut(self, lags: int, horizon: int) -> "_Moments":
        history, end = min(self.history, lags - 1), self.lags * self.inputs
        now = end + self.history * self.outputs
        kept = np.r_[
            end - lags * self.inputs : end, now - history * self.outputs : now + (horizon + 1) * self.outputs
        ]
        covariance = self.covariance[np.ix_(kept, kept)]
        return _Moments(
            self.mean[kept], covariance, self.count, self.inputs, self.outputs, lags, history, horizon
        )


class _Regression:
    def __init__(self, moments: _Moments) -> None:
        # The covariance is by far the largest part, and is needed only here.
        self._moments, covariance = replace(moments, covariance=np.zeros((0, 0))), moments.covariance
        u = slice(moments.lags * moments.inputs)
        past = slice(u.stop, u.stop + moments.history * moments.outputs)
        y = slice(past.stop, None)
        # What the earlier responses tell is taken out of both sides first.
        to_unit = _whitening(covariance[past, past])
        self._on_past = covariance[:, past] @ to_unit.T @ to_unit
        given = covariance - self._on_past @ covariance[past]
        self._u, self._y, self._to_unit = u, y, _whitening(given[u, u])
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
        """In nats, between the inputs and the later responses."""
        loadings = self._future[0][: horizon * self._moments.outputs]
        return 0.5 * float(np.linalg.slogdet(np.eye(loadings.shape[1]) + loadings.T @ loadings)[1])

    def useful_horizon(self) -> int:
        total = self.information(self._moments.horizon)
        enough = total - _NEGLIGIBLE - _NEGLIGIBLE_SHARE * min(total, 5)
        return next(steps for steps in range(self._moments.horizon + 1) if self.information(steps) >= enough)

    def terms(self, horizon: int, lags: int) -> Terms:
        """With zero weights on the oldest of `lags` inputs, where this regression has fewer."""
        moments, outputs = self._moments, self._moments.outputs
        end, on_inputs, on_future = (horizon + 1) * outputs, [], []
        for rows, (loadings, directions) in (
            (slice(outputs), self._present),
            (slice(outputs, end), self._future),
        ):
            basis, triangle = np.linalg.qr(loadings[: end - outputs] if rows.start else loadings)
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
    """The fewest that forecast about as well as all. Chance alone gives each weight 1 / 2N nats."""

    def score(lags: int) -> float:
        cut = moments.cut(lags, moments.horizon)
        weights = (lags * cut.inputs + cut.history * cut.outputs) * (cut.horizon + 1) * cut.outputs
        return _Regression(cut).log_noise + weights / (2 * cut.count)

    enough = score(moments.lags) + _NEGLIGIBLE
    fewer = (lags for lags in (2, 4, 8, 16, 24, 32, 48) if lags < moments.lags)
    return next((lags for lags in fewer if score(lags) <= enough), moments.lags)


def _floored(covariance: Floats) -> Floats:
    """For silent cells, and for rounding."""
    return covariance + np.diag(1e-6 * covariance.diagonal().clip(min=0) + 1e-10)


def _whitening(covariance: Floats) -> Floats:
    """Maps to unit variance, and drops the directions that do not vary, as where frames are held."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > 1e-12 * max(variances.max(initial=0), 1)
    return (directions[:, kept] / np.sqrt(variances[kept])).T


def _beyond_chance(slopes: Floats, count: int) -> tuple[Floats, Floats]:
    """Whitened slopes as loadings @ directions, without what sampling noise of 1 / sqrt(count) would give.

    The shrinkage is that of Gavish and Donoho, "Optimal shrinkage of singular values" (2017).
    """
    left, values, right = np.linalg.svd(slopes, full_matrices=False)
    upper, lower = ((slopes.shape[0] ** 0.5 + sign * slopes.shape[1] ** 0.5) ** 2 / count for sign in (1, -1))
    kept = values**2 > upper + 2 * _WEAKEST_DIRECTION
    squares = values[kept] ** 2
    return left[:, kept] * np.sqrt((squares - upper) * (squares - lower) / squares), right[kept]
