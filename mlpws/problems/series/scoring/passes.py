"""Running every fold's filter over its test trials, for each duration that is reported."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.scored import astonishing_steps
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.scoring.skipping import skipping_findings
from mlpws.runtime import seeds
from mlpws.runtime.workers import in_workers
from mlpws.settings.run import Method
from mlpws.smc.exact import Marginaliser
from mlpws.smc.filter import FilterTrace, ParticleFilter
from mlpws.smc.passes import Pass, run_passes

_EXACT_SECONDS_A_STEP = 3e-4  # nominal ones, for all of a fold's trials at once


class TrialCurves(NamedTuple):
    """What the filters have found in each trial. The three fields in the middle are `[trial, duration]`."""

    steps: Integers
    information: Floats
    ess: Floats
    resampled: Floats
    local: Floats  # [trial, time]


@dataclass(frozen=True)
class ScoringPasses:
    """Runs each fold's filter over that fold's test trials, and keeps track of the outliers that were left out."""

    data: Dataset
    method: Method
    context: Context
    _astonishing: dict[int, Flags] = field(default_factory=dict)  # by fold
    _skipped: set[tuple[int, int]] = field(default_factory=set)

    def run(
        self, filters: Sequence[Marginaliser], pinned: bool, subset: Integers | None = None
    ) -> TrialCurves:
        """Run the filters over the test trials of all folds, or over those that `subset` picks from them."""
        return self.run_together(filters, {pinned: subset})[0]

    def run_together(
        self, filters: Sequence[Marginaliser], subsets: dict[bool, Integers | None]
    ) -> list[TrialCurves]:
        """Run the pinned and the plain filter, each on its subset. The short passes then fill the gaps of the long."""
        rows = {pinned: self._test_rows(subset) for pinned, subset in subsets.items()}
        parts = {
            (pinned, fold): self.data.folds[fold].test[np.s_[:] if subsets[pinned] is None else each]
            for pinned, own in rows.items()
            for fold, each in own.items()
        }
        found = self._run(filters, parts, True)
        for pinned, own in rows.items():
            self._skip_outliers(filters, pinned, own, found[pinned])
        return list(found.values())

    def _skip_outliers(
        self, filters: Sequence[Marginaliser], pinned: bool, rows: dict[int, Integers], curves: TrialCurves
    ) -> None:
        """Score the trials that have outliers again without them, and keep the better score."""
        first, again, places = 0, {}, []
        for fold, own in rows.items():
            test = self.data.folds[fold].test
            if fold not in self._astonishing:
                self._astonishing[fold] = astonishing_steps(filters[fold].channel, test)
            if len(struck := np.flatnonzero(self._astonishing[fold][own].any(axis=1))):
                again[pinned, fold] = replace(test, skipped=self._astonishing[fold])[own[struck]]
                places.append(first + struck)
            first += len(own)
        if again:
            self._take_better(
                curves, np.concatenate(places), self._run(filters, again, False)[pinned], again.values()
            )

    def findings(self) -> list[Finding]:
        """Return a note on the steps that were left out, if there were any."""
        return skipping_findings(self._skipped)

    def _take_better(
        self, curves: TrialCurves, rows: Integers, skipping: TrialCurves, parts: Iterable[Trials]
    ) -> None:
        """Put the scores without some steps into these `rows`, where they are higher even after their cost."""
        trials = [part[index : index + 1] for part in parts for index in range(len(part))]
        for row, trial, information, local in zip(
            rows, trials, skipping.information, skipping.local, strict=True
        ):
            assert trial.skipped is not None
            assert trial.places is not None
            costs = POLICY.skipping * trial.skipped[0, trial.warmup :]
            if not curves.information[row, -1] >= information[-1] - costs.sum():
                curves.information[row], curves.local[row] = (
                    information - costs.cumsum()[curves.steps - 1],
                    local - costs,
                )
                segment, start = trial.places[0].tolist()
                self._skipped.update(
                    (segment, start + step) for step in trial.response_steps[trial.skipped].tolist()
                )

    def _run(
        self, filters: Sequence[Marginaliser], parts: dict[tuple[bool, int], Trials], is_shown: bool
    ) -> dict[bool, TrialCurves]:
        """Run the filters over `parts`, which are keyed by whether they are pinned and by their fold."""
        steps = self._durations(filters)
        passes = {
            (pinned, fold): Pass(self._key(fold), each, trials, pinned, steps[:-1].tolist())
            for (pinned, fold), trials in parts.items()
            if isinstance(each := filters[fold], ParticleFilter)
        }
        ordered = list(passes.values())
        label = self._label(ordered) if is_shown else None
        traces = dict(zip(passes, run_passes(ordered, label, self.context.checkpoints), strict=True))
        exact = {key: (filters[key[1]], trials) for key, trials in parts.items() if key not in passes}
        seconds = _EXACT_SECONDS_A_STEP * sum(trials.s.shape[1] for _, trials in exact.values())
        with in_workers(_run_exactly, list(exact.values()), portable_seconds=seconds) as done:
            traces |= zip(exact, done, strict=True)
        rows = dict[bool, list[list[Floats]]]()
        for key in parts:
            rows.setdefault(key[0], []).append(_at_durations(steps, traces[key]))
        return {
            pinned: TrialCurves(steps, *map(np.vstack, zip(*own, strict=True)))
            for pinned, own in rows.items()
        }

    def _durations(self, filters: Sequence[Marginaliser]) -> Integers:
        """Return the durations that are scored.

        Under a twist these are the two that the rate needs, and one between them to show whether the curve is straight.
        """
        length = self.data.length
        if not any(isinstance(each, ParticleFilter) and each.is_twisted for each in filters):
            return np.arange(1, length + 1)
        start, middle = secant_steps(self.data, self.method.rate_start)
        return np.array(sorted({start, middle, length} - {0}))

    def _test_rows(self, subset: Integers | None) -> dict[int, Integers]:
        """Return the trials of `subset` by fold, counted within each fold."""
        folds, first = {}, 0
        for fold, split in enumerate(self.data.folds):
            rows = np.arange(len(split.test))
            folds[fold] = rows if subset is None else rows[np.isin(first + rows, subset)]
            first += len(rows)
        return {fold: rows for fold, rows in folds.items() if len(rows)}

    def _key(self, fold: int) -> tuple[int, int]:
        return seeds.stream_key(self.method.seed, self.data.fold_name("estimating", fold))

    def _label(self, passes: Sequence[Pass]) -> str | None:
        particles = max((each.particle_filter.particles for each in passes), default=0)
        kinds = " and ".join(dict.fromkeys("pinned" if each.pinned else "plain" for each in passes))
        return f"Estimating, M={particles} {kinds}" if self.context.progress else None


def _run_exactly(given: tuple[Marginaliser, Trials]) -> FilterTrace:
    marginaliser, trials = given
    assert not isinstance(marginaliser, ParticleFilter)
    return marginaliser.run(trials)


def _at_durations(steps: Integers, whole: FilterTrace) -> list[Floats]:
    """Return the fields of `TrialCurves` from one trace."""
    # The diagnostics are means since the duration before.
    firsts, counts = np.r_[0, steps[:-1]], np.diff(steps, prepend=0)
    return [
        whole.information[:, steps - 1],
        *(np.add.reduceat(each, firsts, axis=1) / counts for each in (whole.ess, whole.resampled)),
        whole.local,
    ]
