"""The pasts of all signals, in two stores that answer the same two questions.

What is the sum of a shape over a window of lags? And what is its sum of products with a series, at every lag? The
second is what makes the screen quick: it takes one Fourier transform, or one look at the series for each event.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from mlpws.core.arrays import Floats, Integers
from mlpws.problems.connectivity.preparing.shapes import Shape
from mlpws.problems.connectivity.preparing.timeline import Timeline
from mlpws.problems.connectivity.preparing.windows import Window, window_sums

_FRAME_LAGS = 4  # the length of a Fourier transform, in longest lags


class Store(Protocol):
    """The pasts of some signals, which it counts from 0."""

    covariances: (
        Floats  # [shape, signal, lag]; of each shape with itself, and all zero for one that is lacking
    )

    def summed(self, window: Window, shape: Shape, places: Integers) -> Floats:
        """Return the sum of a shape over a window, for each of these places on the timeline."""

    def lagged_products(self, series: Floats, shapes: Sequence[Shape]) -> Floats:
        """Return the sums of `[series, place]` values times earlier shapes, as `[series, shape, signal, lag]`."""


class Sampled:
    """A store of signals that have a value at every step."""

    def __init__(self, shapes: Floats, longest_lag: int) -> None:
        """Take `[shape, signal, place]` values. The timeline is cut into frames, which overlap by the longest lag."""
        self._shapes, self._lags = shapes, longest_lag
        self._size = scipy.fft.next_fast_len(max(_FRAME_LAGS * longest_lag, 64), real=True)
        self._spectra = []  # for each shape: [frequency, signal, frame]
        covariances = []
        for each in shapes:
            spectra = scipy.fft.rfft(self._frames(each))
            self._spectra.append(np.ascontiguousarray(spectra.conj().transpose(2, 0, 1)))
            sums = scipy.fft.irfft(np.square(np.abs(spectra)).sum(axis=1), self._size)[:, : longest_lag + 1]
            covariances.append(sums / sums[:, :1].clip(min=1e-20))
        self.covariances = np.array(covariances)

    def summed(self, window: Window, shape: Shape, places: Integers) -> Floats:
        return window_sums(self._shapes[shape, window.signal], window.first, window.last, places)

    def lagged_products(self, series: Floats, shapes: Sequence[Shape]) -> Floats:
        frames = self._frames(series).copy()
        frames[..., : self._lags] = 0  # so that each place counts in one frame only
        spectra = np.ascontiguousarray(scipy.fft.rfft(frames).transpose(2, 1, 0))
        products = np.array([self._spectra[shape] @ spectra for shape in shapes]).transpose(3, 0, 2, 1)
        return scipy.fft.irfft(products, self._size)[..., : self._lags + 1]

    def _frames(self, rows: Floats) -> Floats:
        hop = self._size - self._lags
        padded = np.pad(rows, ((0, 0), (self._lags, -rows.shape[1] % hop)))
        return sliding_window_view(padded, self._size, axis=1)[:, ::hop]


class Sparse:
    """A store of rare events, such as spikes, which keeps only their places. Their one shape is their number."""

    _SHAPES = Shape.VALUE, Shape.RISE

    def __init__(self, counts: Sequence[Floats], timeline: Timeline) -> None:
        self._events = []
        for each in counts:
            samples = np.flatnonzero(each > 0)
            self._events.append(timeline.places[samples].repeat(each[samples].astype(int)))
        self._scales = np.sqrt(len(timeline.places) / np.array([len(each) for each in self._events]))
        self._lags = timeline.longest_lag
        self.covariances = np.zeros((len(Shape), len(counts), self._lags + 1), np.float32)
        self.covariances[self._SHAPES, :, 0] = 1

    def summed(self, window: Window, shape: Shape, places: Integers) -> Floats:
        if shape not in self._SHAPES:
            return np.zeros(len(places), np.float32)
        # Each event counts from the first place that has it in its window, until the first that has it no more.
        events = self._events[window.signal]
        starts, ends = (
            np.bincount(np.searchsorted(places, events + lag), minlength=len(places) + 1)
            for lag in (window.first, window.last + 1)
        )
        return ((starts - ends)[:-1].cumsum() * self._scales[window.signal]).astype(np.float32)

    def lagged_products(self, series: Floats, shapes: Sequence[Shape]) -> Floats:
        following = sliding_window_view(series, self._lags + 1, axis=1)
        sums = np.stack([following[:, events].sum(axis=1) for events in self._events], axis=1)
        is_there = np.isin(shapes, self._SHAPES)[:, None, None]
        return np.where(is_there, sums[:, None] * self._scales[:, None], 0).astype(np.float32)


class Pasts:
    """The pasts of all signals. `stores` gives each store with the numbers of its signals."""

    def __init__(self, stores: Sequence[tuple[Store, list[int]]], timeline: Timeline) -> None:
        self._stores, self._length = [store for store, _ in stores], timeline.length
        self._homes = {
            signal: (store, row) for store, signals in stores for row, signal in enumerate(signals)
        }
        self._order = np.argsort(list(self._homes))
        self.covariances = np.concatenate([each.covariances for each in self._stores], axis=1)[:, self._order]

    def has(self, signal: int, shape: Shape) -> bool:
        return bool(self.covariances[shape, signal, 0])

    def news(self, signal: int) -> Shape:
        """Return the shape that is new in a signal at each step. For rare events, those themselves are."""
        return Shape.INNOVATION if self.has(signal, Shape.INNOVATION) else Shape.VALUE

    def summed(self, window: Window, shape: Shape, places: Integers) -> Floats:
        """Return the sum of a shape over a window, for each of these rising places on the timeline."""
        store, row = self._homes[window.signal]
        return store.summed(window._replace(signal=row), shape, places)

    def lagged_products(self, series: Floats, places: Integers, shapes: Sequence[Shape]) -> Floats:
        """Return what `Store.lagged_products` does, for `[series, row]` values that lie at these places."""
        line = np.zeros((len(series), self._length), np.float32)
        line[:, places] = series
        products = [store.lagged_products(line, shapes) for store in self._stores]
        return np.concatenate(products, axis=2)[:, :, self._order]
