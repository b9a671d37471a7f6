"""Making the linear and the network laws of a race, with whichever cues turn out to matter."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.laws.cues import Cued, Cues, Told
from mlpws.models.laws.fitted import FittedLaw, Measure
from mlpws.models.laws.noise import innovations
from mlpws.models.laws.protocol import path_log_prob
from mlpws.models.laws.regressed import RegressedProcess
from mlpws.models.laws.shaped import ShapedProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import Warp, WarpedProcess
from mlpws.models.solvers.comparison import simplest_adequate
from mlpws.models.solvers.laws.autoregressive import fit_autoregressive, order_of
from mlpws.models.solvers.laws.cued import Paths, fit_regressed, telling_cues
from mlpws.models.solvers.laws.shaped import fit_network

Linear = StateSpaceProcess | RegressedProcess

_MOST_UNPICKED = 8  # of the newest cues, which a network reads though no test has singled them out


@dataclass(frozen=True)
class Maker:
    """Fits laws to the paths of one race. Wherever there are two of anything, they are for training and validation."""

    trials: Sequence[Trials]
    frames: int  # of each path
    duration: int  # the same, or 0 where the time in a trial means nothing
    cues: Cues | None

    @cached_property
    def rows(self) -> list[Floats]:
        """The cues at each frame."""
        assert self.cues
        return [each.at_frames(self.cues.rows(each))[:, : self.frames] for each in self.trials]

    @property
    def skipped(self) -> int:
        """The frames of the warm-up, in which a law still lacks some of its cues."""
        return self.trials[0].warmup * self.frames // self.trials[0].s.shape[1] if self.cues else 0

    def linear(self, paths: Sequence[Floats], order: int | None = None) -> Linear:
        """Fit a linear law, which reads the cues if they help. `order` is that of a law without them."""
        regressed = fit_regressed(*self._with_cues(paths)) if self.cues else None
        if regressed is None:
            return fit_autoregressive(paths[0], paths[1], order)
        # A regression with cues can afford fewer lags, and those that it lacks may tell more than all its cues.
        with suppress(MlpwsError):  # without its cues, the stimulus need not be stationary
            plain = fit_autoregressive(paths[0], paths[1], order)
            if order_of(plain) > regressed.state_size // regressed.dimension:
                laws = Told(regressed, self.rows[1]), plain
                scores = [path_log_prob(each, paths[1])[:, self.skipped :] for each in laws]
                if simplest_adequate(scores, POLICY.sigmas) == 1:
                    return plain
        return regressed

    def picks(self, linear: Linear, train: Floats) -> tuple[int, ...]:
        """Return the cues that still tell of the innovations."""
        if not self.cues:
            return ()
        told = Told(linear, self.rows[0]) if isinstance(linear, RegressedProcess) else linear
        noise = innovations(told, train, np.random.default_rng(0))
        return tuple(telling_cues(self._with_cues([train])[0], noise).tolist())

    def network(
        self,
        linear: Linear,
        paths: Sequence[Floats],
        picks: tuple[int, ...],
        width: Floats,
        recurring: Floats | None = None,
        is_discrete: bool = False,
    ) -> ShapedProcess:
        """Fit a network on top of a linear law. It reads the cues in `picks`, and the newest ones if they are few."""
        cues: Sequence[Floats | None] = None, None
        if is_cued(linear, picks):
            cues, newest = self.rows, range(self.rows[0][0, 0, :2].size)
            picks = tuple(sorted({*picks, *(newest if len(newest) <= _MOST_UNPICKED else ())}))
        return fit_network(
            linear, (paths[0], paths[1]), recurring, width, self.duration, is_discrete, cues, picks
        )

    def law(
        self, name: str, process: Linear | ShapedProcess, measure: Measure, warp: Warp | None = None
    ) -> FittedLaw:
        """Put a fitted process together with its warp and its cues."""
        linear, picks = (
            (process.linear, process.picks) if isinstance(process, ShapedProcess) else (process, ())
        )
        whole = WarpedProcess(process, warp) if warp else process
        if not (self.cues and is_cued(linear, picks)):
            return FittedLaw(name, whole, measure)
        told = []
        if self.cues.delay is not None:
            told.append("the response's past")
        if self.cues.has_covariates:
            told.append("the covariates")
        return FittedLaw(f"{name}, given {' and '.join(told)}", Cued(whole, self.cues), measure)

    def _with_cues(self, paths: Sequence[Floats]) -> list[Paths]:
        return [Paths(*each, self.skipped) for each in zip(paths, self.rows, strict=False)]


def is_cued(linear: Linear, picks: tuple[int, ...]) -> bool:
    """Whether a law of this linear part and these picked cues reads any cue."""
    return bool(picks) or isinstance(linear, RegressedProcess)


def name_of(linear: Linear) -> str:
    """Name a linear law by its order, such as "AR(2)"."""
    if isinstance(linear, StateSpaceProcess):
        return f"AR({order_of(linear)})"
    order = linear.state_size // linear.dimension if linear.on_values.any() else 0
    return f"AR({order})"
