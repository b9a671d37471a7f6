"""Scoring laws of the stimulus: against each other by their likelihood, and each by itself."""

from dataclasses import dataclass, field

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import Cued, Told, has_feedback, on_trials
from mlpws.models.laws.fitted import FittedLaw
from mlpws.models.laws.misfit import Misfit, misfit_of
from mlpws.models.laws.noise import innovations
from mlpws.models.laws.protocol import InputProcess, path_log_prob
from mlpws.models.laws.table import PathTable
from mlpws.models.solvers.comparison import simplest_adequate
from mlpws.search.laws.scope import MOST_VALUES, LawScope

_TESTED_CUES = 3  # the most telling ones
_MARGIN = 0.008  # nats for each change of a value, by which a law has to beat a simpler one
_IMPOSSIBLE = -1e4  # the score of a value that a law never gives


@dataclass(frozen=True)
class LawJudge:
    scope: LawScope
    _scores: dict[FittedLaw, Floats] = field(
        default_factory=dict
    )  # on the validation frames, as far as known
    _misfits: dict[FittedLaw, Misfit] = field(default_factory=dict)

    def score(self, law: FittedLaw) -> Floats:
        """Return the log probability of each frame of the validation stimulus."""
        if law not in self._scores:
            scope, process = self.scope, law.process
            paths = scope.paths[1]
            if isinstance(process, Cued) and process.cues is scope.cues:
                process = Told(process.inner, scope.maker.rows[1])
            elif isinstance(process, PathTable):
                process = process.given(scope.validation[: len(paths)])
            elif has_feedback(process):  # a declared one, which has no frames
                process = on_trials(process, scope.validation[: len(paths)])
            scores = self._log_probs(law, process, Trials(paths, paths, np.arange(len(paths))))
            self._scores[law] = np.nan_to_num(
                scores[:, scope.maker.skipped :], nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE
            )
        return self._scores[law]

    @property
    def margin(self) -> float:
        """Nats a frame that a law may lose to another, since they could raise the estimate by only a small share.

        Where the information is not known, the changes of the stimulus stand for it.
        """
        scope, paths = self.scope, self.scope.paths[0]
        if scope.information:
            return POLICY.material / 5 * scope.information * scope.train.s.shape[1] / paths.shape[1]
        changes = float((np.diff(paths, axis=1) != 0).any(axis=2).sum() / paths[..., 0].size)
        return _MARGIN * paths.shape[2] * changes

    def beats(self, rival: FittedLaw, other: FittedLaw) -> bool:
        """Whether the `rival` predicts the validation stimulus better than the `other` law, beyond all doubt."""
        return simplest_adequate([self.score(other), self.score(rival)], POLICY.sigmas, self.margin) == 1

    def log_probs(self, law: FittedLaw, trials: Trials) -> Floats:
        """Return the `[trial, time]` log chance of each value to within one resolution, so that all laws compare."""
        return self._log_probs(law, on_trials(law.process, trials), trials)

    def misfit(self, law: FittedLaw, trials: Trials, is_declared: bool = False) -> Misfit:
        """Test a law by itself: its innovations should be independent and standard normal."""
        scope = self.scope
        trials = trials[: 2 + MOST_VALUES // 4 // trials.s[0].size]
        values = trials.s if is_declared else self.as_described(law, trials)
        noise = innovations(on_trials(law.process, trials), values, np.random.default_rng(0))
        noise, values = trials.at_frames(noise), trials.at_frames(values)
        first = min(noise.shape[1] * trials.warmup // trials.s.shape[1], noise.shape[1] - 1)
        cues = None
        if scope.cues and not is_declared and not scope.is_discrete and scope.telling_cues:
            rows = trials.at_frames(scope.cues.rows(trials))[:, first:]
            cues = rows.reshape(*rows.shape[:2], -1)[..., scope.telling_cues[:_TESTED_CUES]]
        return misfit_of(noise[:, first:], values[:, first:], cues)

    def _training_misfit(self, law: FittedLaw) -> Misfit:
        """Test a law on the training paths, which are the most."""
        if law not in self._misfits:
            self._misfits[law] = self.misfit(law, self.scope.train)
        return self._misfits[law]

    def is_wrong(self, law: FittedLaw) -> bool:
        """Whether a continuous law misses enough for a more general one to be worth its seconds."""
        return bool(self.scope.telling_cues) or self._training_misfit(law).nats > self.margin / 4

    def blur_of(self, law: FittedLaw) -> Floats | float:
        """Return the standard deviation of the white noise that a law holds beyond the stimulus, for each feature."""
        return self.scope.resolution if law.measure == "density" else 0.0

    def as_described(self, law: FittedLaw, trials: Trials) -> Floats:
        """Return the values that a law describes. A density is that of the stimulus plus the floor's white noise."""
        return self.scope.dithered(trials.s, trials) if law.measure == "density" else trials.s

    def _log_probs(self, law: FittedLaw, process: InputProcess, trials: Trials) -> Floats:
        log_probs, frames = path_log_prob(process, self.as_described(law, trials)), trials.frames
        if law.measure == "mass":
            return log_probs
        log_widths = self.scope.log_widths(trials.s, law)
        if frames is not None:
            log_widths = np.where(frames | (np.arange(frames.shape[1]) == 0), log_widths, 0)
        return np.asarray(log_probs + log_widths)
