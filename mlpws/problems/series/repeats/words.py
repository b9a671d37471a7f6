"""The entropies of a response's words, counted over repeats: the direct method (Strong et al. 1998).

A *word* is the response of all cells in a few successive bins. Its *total* entropy is that over all times and repeats,
and its *noise* entropy that over the repeats at one time. Their difference is the information in a word.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from mlpws.core.arrays import Floats, Integers

# Each length but the first is the sum of two earlier ones, so that its words are pairs of shorter ones.
_LENGTHS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64
_SHARES = 1, 3 / 4, 1 / 2  # of the repeats, at which the noise entropy is taken for its extrapolation


class Entropies(NamedTuple):
    """The entropies of words of each length, in nats. The means over the windows are the estimates."""

    lengths: Integers  # in bins
    total: Floats  # [window, length]; extrapolated to a stimulus without end
    noise: Floats  # [window, length]; extrapolated to infinitely many repeats, along a parabola in 1/R
    noise_by_line: Floats  # [length]; the same along a straight line
    total_counted: Floats  # [length]; with no extrapolation
    lone: Floats  # [length]; the share of the words that no other repeat has at their time


def word_entropies(x: Floats, warmup: int, longest: int) -> Entropies:
    """Count the words of `[window, repeat, time, cell]` responses that end after the warm-up."""
    lengths = np.array([each for each in _LENGTHS if each <= longest])
    first = max(warmup, lengths[-1] - 1)
    repeats = x.shape[1]
    sizes = np.array([max(round(share * repeats), 4 - index) for index, share in enumerate(_SHARES)])
    total, counted, multiplicities = [], [], []
    for words in _words(x, lengths):
        scored = words[..., first:]
        total.append(_total_entropy(scored))
        counted.append(scipy.special.entr(np.bincount(scored.ravel()) / scored.size).sum())
        multiplicities.append(_multiplicities(scored))
    by_size = np.stack(multiplicities, axis=1) @ _expected_terms(repeats, sizes)
    return Entropies(
        lengths,
        np.transpose(total),
        by_size @ _to_zero(1 / sizes),
        by_size.mean(axis=0)[:, :2] @ _to_zero(1 / sizes[:2]),
        np.array(counted),
        np.mean(multiplicities, axis=1)[:, 1] / repeats,
    )


def _words(x: Floats, lengths: Integers) -> Iterator[Integers]:
    """Yield for each length a number for the word that ends at each step. Those that begin before a window are void."""
    letters = np.zeros(x.shape[:3], int)
    for cell in np.moveaxis(x, 3, 0):
        letters = _paired(letters, _numbered(cell))
    words = {1: letters}
    yield letters
    for length in lengths[1:]:
        end = max(each for each in words if length - each in words)
        words[length] = _paired(words[end], np.roll(words[length - end], end, axis=2))
        yield words[length]


def _numbered(values: Floats | Integers) -> Integers:
    return np.unique(values, return_inverse=True)[1].reshape(values.shape)


def _paired(first: Integers, second: Integers) -> Integers:
    return _numbered(first * (second.max() + 1) + second)


def _total_entropy(words: Integers) -> Floats:
    """Return the jackknife's value for each window. Their mean is the entropy for a stimulus without end."""
    windows, count = len(words), words.size
    counts = np.bincount(words.ravel())
    pairs, own = np.unique(
        words.reshape(windows, -1) * windows + np.arange(windows)[:, None], return_counts=True
    )
    word, window = np.divmod(pairs, windows)
    entr = scipy.special.entr
    whole, rest = entr(counts).sum(), count - count // windows
    without = whole + np.bincount(window, entr(counts[word] - own) - entr(counts[word]))
    return windows * (np.log(count) + whole / count) - (windows - 1) * (np.log(rest) + without / rest)


def _multiplicities(words: Integers) -> Floats:
    """Return how many words, on average at one time, come in just 0, 1, ... R of the repeats: `[window, R + 1]`."""
    windows, repeats, times = words.shape
    ordered = np.sort(words.swapaxes(1, 2), axis=2)
    starts = np.flatnonzero(np.diff(ordered, axis=2, prepend=-1))
    cells = starts // (times * repeats) * (repeats + 1) + np.diff(starts, append=words.size)
    return np.bincount(cells, minlength=windows * (repeats + 1)).reshape(windows, -1) / times


def _expected_terms(repeats: int, sizes: Integers) -> Floats:
    """Return a word's term in the entropy, averaged over all subsets of each size: `[times that it comes, size]`."""

    def log_ways(of: Integers | int, chosen: Integers | int) -> Floats:
        gammaln = scipy.special.gammaln  # which is infinite where there is no way
        return np.asarray(gammaln(of + 1) - gammaln(chosen + 1) - gammaln(of - chosen + 1))

    comes, terms = np.arange(repeats + 1)[:, None], []
    for size in sizes:
        drawn = np.arange(size + 1)
        chances = np.exp(
            log_ways(comes, drawn) + log_ways(repeats - comes, size - drawn) - log_ways(repeats, size)
        )
        terms.append(chances @ scipy.special.entr(drawn / size))
    return np.transpose(terms)


def _to_zero(places: Floats) -> Floats:
    """Return the weights that give the value at zero of the polynomial through values at these places."""
    return np.linalg.inv(np.vander(places, increasing=True))[0]
