"""From spike times and frames to windows of the non-repeating stretches, and the repeats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Segment
from mlpws.core.trials import Trials
from mlpws.io.readers.clocks.binning import count_events
from mlpws.io.readers.retina import TICKS_PER_SECOND, RetinaRecording, fresh_frames
from mlpws.models.laws.declared import declared_process
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.planning.splits import split_windows
from mlpws.problems.series.planning.windows import tile_stretches
from mlpws.settings.datasets import RetinaWindows
from mlpws.settings.inputs import DeclaredInput, FittedInput

_WINDOWS_A_STRETCH = 12  # only windows of one stretch overlap, so a longer one loses less at its ends
_PAUSE = 5  # frames; a longer wait for the next one breaks the recording
_MOST_COUNTS = 600_000_000  # bins of all cells together, beyond which they would hardly fit in memory


def retina_dataset(
    name: str,
    recording: RetinaRecording,
    cells: Sequence[int],
    settings: RetinaWindows,
    law: FittedInput | DeclaredInput,
) -> Dataset:
    """Bin the spikes of these `cells`, and cut the stretches in which the stimulus is fresh into folds of windows."""
    binner = _Binner(recording, cells, settings)
    if law.hold not in (None, 1):
        raise MlpwsError(
            f"The retina's frame clock comes from its file, so {Option('input.hold')} cannot be set."
        )
    if settings.frame_clock and binner.hold < 1:
        raise MlpwsError(
            f"Bins of {settings.dt:g} s are longer than a frame, so they cannot follow the frame clock; "
            f"lower {Option('dataset.dt')}, or set {Option('dataset.frame_clock', False)}."
        )
    stride = max(round(settings.length * (1 - settings.overlap)), 1)
    segments = [binner.segment(first, bins) for first, bins in binner.fresh_spans()]
    if not segments:
        raise MlpwsError("The retina recording has no non-repeating stretch to cut windows from.")
    windows = tile_stretches(segments, settings.length, settings.warmup, stride, _WINDOWS_A_STRETCH)
    if isinstance(law, DeclaredInput) and settings.frame_clock:
        law = law.model_copy(update={"hold": binner.hold})
    counts = windows.trials.x.sum(axis=(0, 1))
    silent = tuple(str(cell) for cell, count in zip(cells, counts, strict=True) if not count)
    return Dataset(
        name,
        split_windows(windows.trials, settings),
        law if isinstance(law, FittedInput) else declared_process(law, settings.dt),
        dt=settings.dt,
        hold=binner.hold if settings.frame_clock else 1.0,
        overlap=settings.length - stride,
        findings=windows.findings + _silent_cells(silent),
        silent_cells=silent,
        response_names=tuple(map(str, cells)),
        repeats=binner.repeats,
    )


def _silent_cells(silent: Sequence[str]) -> tuple[Finding, ...]:
    if not silent:
        return ()
    if len(silent) == 1:
        cause = f"Cell {silent[0]} never fired in these windows, and so carries no information"
        remedy = f"leave it out of {Option('dataset.neurons')}"
    else:
        cause = f"Cells {', '.join(silent)} never fired in these windows, and so carry no information"
        remedy = f"leave them out of {Option('dataset.neurons')}"
    return (Finding("silent_cells", cause, remedy, {"cells": len(silent)}),)


class _Binner:
    """Turns spike times and frames into bins. Each holds the frame that shows at its start. Times are in ticks."""

    def __init__(self, recording: RetinaRecording, cells: Sequence[int], settings: RetinaWindows) -> None:
        self._recording, self._settings = recording, settings
        self._bin = settings.dt * TICKS_PER_SECOND
        times = recording.frame_times
        if (times[-1] - times[0]) / self._bin * len(cells) > _MOST_COUNTS:
            raise MlpwsError(
                f"That makes more than {_MOST_COUNTS:,} counts; raise {Option('dataset.dt')} or take fewer cells."
            )
        intervals = np.diff(times)
        self._continues = intervals < _PAUSE * np.median(intervals)
        self.hold = float(intervals[self._continues].mean() / self._bin)
        self._fresh = fresh_frames(times, recording.repeat_begins, recording.repeat_ends)
        # Half of the frames repeat one short stimulus, whose own mean and variance would skew the scale.
        fresh = recording.stimulus[self._fresh]
        if len(fresh) < 2 or not fresh.std():
            raise MlpwsError("The retina recording has no varying stimulus outside its repeats.")
        self._stimulus = (recording.stimulus - fresh.mean()) / fresh.std()
        self._spikes = [np.sort(recording.spike_times[cell]) for cell in cells]

    def fresh_spans(self) -> list[tuple[float, int]]:
        """Return the start and the number of bins of each non-repeating stretch, on one grid from the first frame."""
        times = self._recording.frame_times
        usable = self._fresh[:-1] & self._continues
        edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
        firsts, lasts = (times[edges] - times[0]).T / self._bin
        spans = zip(np.ceil(firsts), np.floor(lasts) - np.ceil(firsts), strict=True)
        return [(times[0] + first * self._bin, int(bins)) for first, bins in spans if bins > 0]

    def segment(self, start: float, bins: int) -> Segment:
        """Return the stimulus and the spike counts in so many `bins` from the time `start`."""
        edges = start + self._bin * np.arange(-1, bins + 1)
        showing = np.searchsorted(self._recording.frame_times, edges[:-1], side="right") - 1
        counts = np.empty((bins, len(self._spikes)), np.float32)
        for column, spikes in enumerate(self._spikes):
            near = spikes[slice(*np.searchsorted(spikes, edges[[0, -1]]))]
            counts[:, column] = count_events(near, start, self._bin, bins)
        frames = np.diff(showing) > 0 if self._settings.frame_clock else None
        return Segment(self._stimulus[showing[1:].clip(min=0), None], counts, frames)

    def repeats(self) -> Trials:
        """Return every repeat from its own beginning, cut to the shortest, after a warm-up of its true past."""
        begins, ends = self._recording.repeat_begins, self._recording.repeat_ends
        warmup = self._settings.warmup
        if len(begins) < 2:
            raise MlpwsError(f"Validation needs at least two repeats, and the recording has {len(begins)}.")
        bins = int((ends - begins).min() / self._bin + 1e-9)
        cuts = [
            replace(self.segment(begin - warmup * self._bin, warmup + bins), frames=None) for begin in begins
        ]
        return Trials(
            np.stack([cut.s for cut in cuts]), np.stack([cut.x for cut in cuts]), np.arange(len(cuts)), warmup
        )
