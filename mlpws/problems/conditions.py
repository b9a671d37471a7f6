"""Putting two conditions on equal terms, since a bound rises with the amount of data."""

from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.digests import digest
from mlpws.core.dose_cells import Dose, DoseCells, dose_name
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.recording import Recording
from mlpws.io.readers.doses.labels import Spelling, spelling_of
from mlpws.problems.doses.plan import DoseDataset, ranks_within_doses
from mlpws.problems.series.dataset import Dataset
from mlpws.runtime import seeds


@dataclass(frozen=True)
class Conditions:
    a: Dataset | DoseDataset
    b: Dataset | DoseDataset
    is_paired: bool  # they had the same stimulus, trial by trial
    findings: tuple[Finding, ...] = ()

    @property
    def name(self) -> str:
        return self.a.name

    @property
    def simulated(self) -> bool:
        return self.a.simulated or self.b.simulated

    def digest(self, with_repeats: bool = False) -> str:
        return digest(self.a.digest(), self.b.digest(), self.findings)


def equal_cells(a: DoseCells, b: DoseCells, seed: int) -> tuple[DoseCells, DoseCells, list[Finding]]:
    """The doses and readings that both have, and as many cells of each dose."""
    shared = [each for each in a.doses if _spelling(each) in map(_spelling, b.doses)]
    if len(shared) < 2:
        first, second = (", ".join(map(dose_name, each.doses)) for each in (a, b))
        raise MlpwsError(
            f"The conditions share fewer than two doses: one has {first}, and the other {second}."
        )
    steps = min(a.x.shape[1], b.x.shape[1])
    pair = [_with_doses(each, shared).until(steps) for each in (a, b)]
    ours, theirs = (each.seconds for each in pair)
    if ours is not None and theirs is not None and not np.allclose(ours, theirs, rtol=0.01):
        raise MlpwsError("The conditions were read at different times; take the same readings of both.")
    counts, rng = np.minimum(pair[0].counts, pair[1].counts), seeds.generator(seed, "equal cells")
    first_cut, second_cut = (each[ranks_within_doses(each.dose, rng) < counts[each.dose]] for each in pair)
    amount = f"{counts.sum()} cells, {len(shared)} doses and {steps} readings"
    return (
        first_cut,
        second_cut,
        _cut(amount, first_cut.x[..., 0].size, max(a.x[..., 0].size, b.x[..., 0].size)),
    )


def equal_recordings(a: Recording, b: Recording) -> tuple[Recording, Recording, list[Finding]]:
    """Trials are cut to the same number and length, and anything else to the same number of steps."""
    if (a.dt is None) != (b.dt is None) or not np.isclose(a.dt or 1, b.dt or 1, rtol=0.01):
        raise MlpwsError(
            f"The conditions have different steps, of {a.dt} and {b.dt} s; give both the same {Option('dataset.dt')}."
        )
    sizes = [np.array([len(segment) for segment in each.segments]) for each in (a, b)]
    if all(len(each) > 1 and not np.ptp(each) for each in sizes):
        kept = [np.full(min(map(len, sizes)), min(each[0] for each in sizes))] * 2
    else:
        total = min(each.sum() for each in sizes)
        kept = [np.diff(each.cumsum().clip(max=total), prepend=0) for each in sizes]
    first, second = (
        _first_steps(each, steps[steps > 0].tolist()) for each, steps in zip((a, b), kept, strict=True)
    )
    total = int(kept[0].sum())
    return first, second, _cut(f"their first {total} steps", total, max(each.sum() for each in sizes))


def share_stimulus(a: Recording | DoseCells, b: Recording | DoseCells) -> bool:
    if isinstance(a, DoseCells) and isinstance(b, DoseCells):
        return np.array_equal(a.dose, b.dose) and np.array_equal(a.independent, b.independent)
    assert isinstance(a, Recording)
    assert isinstance(b, Recording)
    return len(a.segments) == len(b.segments) and all(
        np.array_equal(ours.s, theirs.s) for ours, theirs in zip(a.segments, b.segments, strict=True)
    )


def _spelling(dose: Dose) -> Spelling:
    return spelling_of(dose_name(dose))


def _with_doses(cells: DoseCells, doses: list[Dose]) -> DoseCells:
    places = {_spelling(each): place for place, each in enumerate(doses)}
    dose = np.array([places.get(_spelling(each), -1) for each in cells.doses])[cells.dose]
    return replace(cells, doses=tuple(doses), dose=dose)[dose >= 0]


def _first_steps(recording: Recording, steps: list[int]) -> Recording:
    segments = tuple(segment[:count] for segment, count in zip(recording.segments, steps, strict=False))
    origins = recording.origins and recording.origins.taken(list(range(len(segments))))
    return replace(recording, segments=segments, origins=origins)


def _cut(amount: str, kept: int, most: int) -> list[Finding]:
    cause = f"For equal terms, both conditions were cut to {amount}, which is {kept / most:.0%} of the larger"
    return [Finding("equalised", cause, numbers={"share": float(kept / most)}, is_note=True)] * bool(
        kept < most
    )
