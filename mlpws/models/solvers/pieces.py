"""Functions of one variable that are made of straight pieces, and may jump between them."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats

# Fewer samples would let a piece fit a single stray one.
_FEWEST_SAMPLES = 8
_MOST_PIECES = 64
_PATIENCE = 5  # cuts that are tried beyond the best number so far


@dataclass(frozen=True)
class Pieces:
    """A function of straight pieces. Beyond the range that it was fitted to, it keeps its last value."""

    edges: Floats  # [piece + 1]
    intercepts: Floats  # [piece]
    slopes: Floats

    def __len__(self) -> int:
        return len(self.slopes)

    def __call__(self, places: Floats) -> Floats:
        places = places.clip(self.edges[0], self.edges[-1])
        piece = np.searchsorted(self.edges[1:-1], places)
        return np.asarray(self.intercepts[piece] + self.slopes[piece] * places)


def fit_pieces(places: Floats, values: Floats) -> Pieces:
    """Fit `values` by least squares, splitting a piece for as long as the Bayesian information criterion gains."""
    order = np.argsort(places)
    places, values = places[order], values[order]
    terms = np.array([np.ones(len(places)), places, places**2, values, places * values])
    sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
    is_new_place = np.diff(places, prepend=-np.inf) > 0

    def best_cut(first: int, end: int) -> tuple[float, int]:
        """Return the sum of squares that the best cut of these samples saves, and the first sample after it."""
        low = first + _FEWEST_SAMPLES
        cuts = np.s_[low : max(end - _FEWEST_SAMPLES + 1, low)]
        if not is_new_place[cuts].any():
            return 0.0, first
        parted = _explained(sums[:, cuts] - sums[:, [first]]) + _explained(sums[:, [end]] - sums[:, cuts])
        best = int(np.where(is_new_place[cuts], parted, -np.inf).argmax())
        return float(parted[best] - _explained(sums[:, end] - sums[:, first])), low + best

    count = len(places)
    spans = {(0, count): best_cut(0, count)}
    unexplained = float(values @ values - _explained(sums[:, -1]))
    cuts, costs = list[int](), [max(unexplained, 1e-300)]
    # A cut that gains nothing can open the way to one that does, so the best number of them is chosen afterwards.
    while len(spans) < _MOST_PIECES and len(cuts) < _best_count(costs, count) + _PATIENCE:
        first, end = max(spans, key=spans.__getitem__)
        saved, cut = spans.pop((first, end))
        if saved <= 0:
            break
        spans |= {(first, cut): best_cut(first, cut), (cut, end): best_cut(cut, end)}
        cuts.append(cut)
        costs.append(max(costs[-1] - saved, 1e-12 * costs[0]))
    ends = np.array([0, *sorted(cuts[: _best_count(costs, count)]), count])
    inner = (places[ends[1:-1] - 1] + places[ends[1:-1]]) / 2
    return Pieces(np.r_[places[0], inner, places[-1]], *_lines(np.diff(sums[:, ends], axis=1)))


def _best_count(squares: list[float], samples: int) -> int:
    """Return how many cuts to keep, from the squares left after each. A cut pays for a place, a height and a slope."""
    return int(np.argmin(samples * np.log(squares) + 3 * np.log(samples) * np.arange(len(squares))))


def _lines(sums: Floats) -> tuple[Floats, Floats]:
    """Return the intercepts and slopes of least squares, from the sums of 1, u, u², y and u y."""
    count, u, uu, y, uy = sums
    # The small term keeps a piece level if its samples all lie at one place.
    slopes = (uy - u * y / count) / (uu - u * u / count + 1e-9 * count)
    return (y - slopes * u) / count, slopes


def _explained(sums: Floats) -> Floats:
    """Return the sums of squares that those lines explain."""
    intercepts, slopes = _lines(sums)
    return np.asarray(intercepts * sums[3] + slopes * sums[4])
