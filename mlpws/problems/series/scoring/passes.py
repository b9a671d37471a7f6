"""Running every fold's filter over its test trials, for each duration that is reported."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers
from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.io.context import Context
from mlpws.models.channels.scored import astonishing_steps, may_meet_outliers
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_steps
from mlpws.problems.series.scoring.skipping import failed_trial_findings, skipping_findings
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

    @classmethod
    def joined(cls, parts: Sequence["TrialCurves"]) -> "TrialCurves":
        return cls(parts[0].steps, *map(np.vstack, zip(*(each[1:] for each in parts), strict=True)))

    def of_rows(self, rows: Integers) -> "TrialCurves":
        return TrialCurves(self.steps, *(each[rows] for each in self[1:]))


class _Rows(NamedTuple):
    """All that one fold's filter is run on, in one pass.

    First come the trials that were asked for. Those with outliers then follow once more, with their outliers skipped.
    """

    trials: Trials
    is_pinned: Flags
    struck: Integers  # the rows that follow once more

    @property
    def asked(self) -> int:
        """The number of rows that were asked for."""
        return len(self.trials) - len(self.struck)


@dataclass(frozen=True)
class ScoringPasses:
    """Runs each fold's filter over that fold's test trials, and keeps track of the outliers that were left out."""

    data: Dataset
    method: Method
    context: Context
    # Whether a twisted filter also scores the duration that shows if the curve is straight.
    wants_middle: bool = True
    _skipped: set[tuple[int, int]] = field(default_factory=set)  # the places of steps
    _failed: set[tuple[int, ...]] = field(default_factory=set)  # the places of trials

    def run(
        self, filters: Sequence[Marginaliser], pinned: bool, subset: Integers | None = None
    ) -> TrialCurves:
        """Run the filters over the test trials of all folds, or over those that `subset` picks from them."""
        return self.run_together(filters, {pinned: subset})[0]

    def run_together(
        self, filters: Sequence[Marginaliser], subsets: dict[bool, Integers | None]
    ) -> list[TrialCurves]:
        """Run the pinned and the plain filter, each on its subset, and return their curves in that order."""
        rows = {fold: self._rows(fold, each, subsets) for fold, each in enumerate(filters)}
        rows = {fold: each for fold, each in rows.items() if each.asked}
        steps = self._durations(filters)
        traces = self._traces(filters, rows, steps, list(subsets))
        found = []
        for fold, each in rows.items():
            curves = _at_durations(steps, traces[fold])
            if may_meet_outliers(filters[fold].channel, each.trials):
                self._skip_outliers(curves, each)
                self._raise_failed_trials(curves, each)
            found.append((each, curves))
        return [
            TrialCurves.joined(
                [
                    curves.of_rows(np.flatnonzero(each.is_pinned[: each.asked] == pinned))
                    for each, curves in found
                ]
            )
            for pinned in subsets
        ]

    def findings(self) -> list[Finding]:
        """Return notes on the steps that were left out and on the trials that failed, if there were any."""
        return [*skipping_findings(self._skipped), *failed_trial_findings(len(self._failed))]

    def _rows(self, fold: int, marginaliser: Marginaliser, subsets: dict[bool, Integers | None]) -> _Rows:
        """Lay out a fold's share of the `subsets`, which count the test trials through all folds."""
        test = self.data.folds[fold].test
        places = sum(len(split.test) for split in self.data.folds[:fold]) + np.arange(len(test))
        picked = [
            np.flatnonzero(np.isin(places, places if each is None else each)) for each in subsets.values()
        ]
        asked = np.concatenate(picked)
        is_pinned = np.repeat(list(subsets), [len(each) for each in picked])
        astonishing = astonishing_steps(marginaliser.channel, test)[asked]
        struck = np.flatnonzero(astonishing.any(axis=1))
        trials = test[np.r_[asked, asked[struck]]]
        if len(struck):
            trials = replace(trials, skipped=np.vstack([np.zeros_like(astonishing), astonishing[struck]]))
        return _Rows(trials, np.r_[is_pinned, is_pinned[struck]], struck)

    def _traces(
        self, filters: Sequence[Marginaliser], rows: dict[int, _Rows], steps: Integers, kinds: list[bool]
    ) -> dict[int, FilterTrace]:
        """Run each fold's filter over its rows. `kinds` says whether there are pinned rows, plain ones, or both."""
        passes = {
            fold: Pass(
                self._key(fold),
                each,
                own.trials,
                own.is_pinned if len(kinds) > 1 else kinds[0],
                steps[:-1].tolist(),
            )
            for fold, own in rows.items()
            if isinstance(each := filters[fold], ParticleFilter)
        }
        ordered = list(passes.values())
        found = run_passes(ordered, self._label(ordered, kinds), self.context.checkpoints)
        exact = {fold: (filters[fold], own) for fold, own in rows.items() if fold not in passes}
        seconds = _EXACT_SECONDS_A_STEP * sum(own.trials.s.shape[1] for _, own in exact.values())
        with in_workers(_run_exactly, list(exact.values()), portable_seconds=seconds) as done:
            return dict(zip([*passes, *exact], [*found, *done], strict=True))

    def _skip_outliers(self, curves: TrialCurves, rows: _Rows) -> None:
        """Give each trial with outliers its score without them, where that is higher even after their cost."""
        for again, row in enumerate(rows.struck, rows.asked):
            trial = rows.trials[again : again + 1]
            assert trial.skipped is not None
            assert trial.places is not None
            costs = POLICY.skipping * trial.skipped[0, trial.warmup :]
            if not curves.information[row, -1] >= curves.information[again, -1] - costs.sum():
                curves.information[row] = curves.information[again] - costs.cumsum()[curves.steps - 1]
                curves.local[row] = curves.local[again] - costs
                segment, start = trial.places[0].tolist()
                self._skipped.update(
                    (segment, start + step) for step in trial.response_steps[trial.skipped].tolist()
                )

    def _raise_failed_trials(self, curves: TrialCurves, rows: _Rows) -> None:
        """Let no trial cost more than one outlier does, at any duration."""
        floor = -POLICY.skipping
        assert rows.trials.places is not None
        for row in np.flatnonzero((curves.information[: rows.asked] < floor).any(axis=1)):
            curves.information[row] = curves.information[row].clip(min=floor)
            curves.local[row] = np.diff(curves.local[row].cumsum().clip(min=floor), prepend=0)
            self._failed.add(tuple(rows.trials.places[row].tolist()))

    def _durations(self, filters: Sequence[Marginaliser]) -> Integers:
        """Return the durations that are scored.

        Under a twist these are the two that the rate needs, and one between them to show whether the curve is straight.
        """
        length = self.data.length
        if not any(isinstance(each, ParticleFilter) and each.is_twisted for each in filters):
            return np.arange(1, length + 1)
        start, middle = secant_steps(self.data, self.method.rate_start)
        return np.array(sorted({start, middle if self.wants_middle else length, length} - {0}))

    def _key(self, fold: int) -> tuple[int, int]:
        return seeds.stream_key(self.method.seed, self.data.fold_name("estimating", fold))

    def _label(self, passes: Sequence[Pass], kinds: list[bool]) -> str | None:
        particles = max((each.particle_filter.particles for each in passes), default=0)
        names = " and ".join("pinned" if pinned else "plain" for pinned in kinds)
        return f"Estimating, M={particles} {names}" if self.context.progress else None


def _run_exactly(given: tuple[Marginaliser, _Rows]) -> FilterTrace:
    marginaliser, rows = given
    assert not isinstance(marginaliser, ParticleFilter)
    # Trials that skip nothing can share their work.
    whole, skipping = replace(rows.trials[: rows.asked], skipped=None), rows.trials[rows.asked :]
    return FilterTrace.joined([marginaliser.run(each) for each in (whole, skipping) if len(each)])


def _at_durations(steps: Integers, whole: FilterTrace) -> TrialCurves:
    # The diagnostics are means since the duration before.
    firsts, counts = np.r_[0, steps[:-1]], np.diff(steps, prepend=0)
    ess, resampled = (np.add.reduceat(each, firsts, axis=1) / counts for each in (whole.ess, whole.resampled))
    return TrialCurves(steps, whole.information[:, steps - 1], ess, resampled, whole.local)
