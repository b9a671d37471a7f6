"""A cell's readings as a few principal components. No step reads the dose, so none can invent information."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats

_ROUNDS = 4  # of filling the gaps and fitting again
_DRAWS = 6  # of what a cell's gaps may have held
_NUGGET = 1e-3  # of the mean variance; it keeps a covariance invertible


@dataclass(frozen=True)
class Components:
    """The map from readings, `[cell, time, feature]`, to their principal components.

    Readings have NaN in their gaps. A Gaussian with these components fills those, given the rest of the cell.
    """

    limits: Floats  # [low or high, feature]; beyond them a value is an outlier, and is cut back
    knees: Floats | None  # [feature]; above them the scale is logarithmic
    scales: Floats  # [feature]
    mean: Floats  # [column]; a column is one feature at one time
    axes: Floats  # [column, component], the largest first
    variances: Floats  # [component]

    @classmethod
    def fitted(cls, x: Floats, logarithmic: bool) -> "Components":
        """Find the components of these readings, or of their logarithms."""
        values = x.reshape(-1, x.shape[2])
        values = np.where(np.isnan(values).all(axis=0), 0, values)
        low, high = np.nanquantile(values, [0.01, 0.99], axis=0)
        span = np.where(high > low, high - low, np.nanmax(values, axis=0) - np.nanmin(values, axis=0))
        limits = np.array([low - span, high + span])
        knees = np.where(span > 0, 0.05 * span, 1) if logarithmic else None
        scales = np.nanstd(_rescaled(values, limits, knees), axis=0)
        scales = np.where(scales > 0, scales, 1)
        rows = (_rescaled(x, limits, knees) / scales).reshape(len(x), -1)
        gaps = np.isnan(rows)
        filled = np.where(gaps, np.nansum(rows, axis=0) / (~gaps).sum(axis=0).clip(min=1), rows)
        for remaining in reversed(range(_ROUNDS if gaps.any() else 1)):
            mean = filled.mean(axis=0)
            centred = filled - mean
            if len(centred) > centred.shape[1]:
                variances, axes = (each[..., ::-1] for each in np.linalg.eigh(centred.T @ centred))
            else:
                _, roots, turned = np.linalg.svd(centred, full_matrices=False)
                variances, axes = roots**2, turned.T
            found = cls(limits, knees, scales, mean, axes, (variances / len(x)).clip(min=1e-12))
            if remaining:
                filled = mean + found._filled(rows - mean)
        return found

    def of(self, x: Floats) -> Floats:
        """Return the components of some readings, `[cell, component]`, in units of the first one's spread."""
        return self._filled(self._centred(x)) @ self.axes / np.sqrt(self.variances[0])

    def drawn(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Return the components, `[draw, cell, component]`, with draws in the gaps where `of` has their means."""
        filled = self._filled(np.tile(self._centred(x), (_DRAWS, 1)), rng)
        return (filled @ self.axes / np.sqrt(self.variances[0])).reshape(_DRAWS, len(x), self.axes.shape[1])

    def _centred(self, x: Floats) -> Floats:
        return (_rescaled(x, self.limits, self.knees) / self.scales).reshape(
            len(x), len(self.mean)
        ) - self.mean

    def _filled(self, centred: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Fill each cell's gaps with their mean given its other readings, or with a draw if there is an `rng`."""
        gaps = np.isnan(centred)
        if not gaps.any():
            return centred
        nugget = _NUGGET * self.variances.sum() / len(self.mean)
        kept = self.variances / (self.variances + nugget)
        precision = np.eye(len(self.mean)) - (self.axes * kept) @ self.axes.T  # times the nugget
        filled = np.where(gaps, 0, centred)
        patterns: dict[bytes, list[int]] = {}  # cells with the same gaps share one solve
        for cell in np.flatnonzero(gaps.any(axis=1)).tolist():
            patterns.setdefault(gaps[cell].tobytes(), []).append(cell)
        for cells in patterns.values():
            missing = np.flatnonzero(gaps[cells[0]])
            block = precision[np.ix_(missing, missing)]
            pull = precision[missing] @ filled[cells].T
            if rng:
                pull += np.linalg.cholesky(nugget * block) @ rng.standard_normal(pull.shape)
            filled[np.ix_(np.array(cells), missing)] = -np.linalg.solve(block, pull).T
        return filled


def _rescaled(values: Floats, limits: Floats, knees: Floats | None) -> Floats:
    """Cut outliers back to the `limits`, and make the scale logarithmic above any `knees`."""
    values = values.clip(*limits)
    return values if knees is None else np.arcsinh(values / knees)
