"""Fitting a fold's twists. They have to foresee its channel, so they learn from what that channel generates."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.trials import Split, Trials
from mlpws.models.channels.learned import Learned
from mlpws.models.drawing import simulate
from mlpws.models.laws.cues import is_open_loop
from mlpws.models.laws.markov import MarkovProcess
from mlpws.models.laws.state_space import StateSpaceProcess
from mlpws.models.laws.warped import warp_of, warped_paths
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.forecast import Forecast, read_columns
from mlpws.smc.learned_twist import LearnedTwist
from mlpws.smc.twist import Twist

_USUAL_REACH = 64  # steps, back and ahead
_MOST_INPUT_VALUES, _MOST_RESPONSE_VALUES = 256, 1000  # in one sample of the regression
_FEWEST_STEPS, _MOST_STEPS, _MOST_VALUES = 8000, 48_000, 24_000_000  # to generate
_STEPS_AN_UPDATE = 150  # that are generated for a learned twist
_FEW_COLUMNS = 4  # with more, the regression is costly, and reaches only as far as was measured to matter


@dataclass(frozen=True)
class TwistFitter:
    """Fits the proposals of one fold's filter."""

    particle_filter: ParticleFilter
    split: Split
    hold: float
    rng: np.random.Generator

    @property
    def may_look_ahead(self) -> bool:
        """Whether a twist is allowed. It gets only the sum of all weights right, and the covariates' must not count."""
        return self.particle_filter.covariate_channel is None

    def forecast(self) -> Forecast | None:
        """Fit a linear forecast of the responses from the stimulus. None if too few are known for that."""
        train, channel = self.split.train, self.particle_filter.channel
        span, (inputs, outputs) = train.s.shape[1], (train.for_channel.s.shape[2], train.x.shape[2])
        outputs = read_columns(inputs, outputs)
        remembered = channel.memory if isinstance(channel, Learned) else 0
        usual, timing = _USUAL_REACH, self.split.timing
        if remembered and timing.lags and inputs + outputs > _FEW_COLUMNS:
            usual = min(usual, 6 * (timing.memory + timing.persistence))
        reach = min(max(usual, remembered + 16), span)
        lags = min(reach, max(_MOST_INPUT_VALUES // inputs, 1))
        horizon = min(reach - 1, _MOST_RESPONSE_VALUES // outputs) if self.may_look_ahead else 0
        steps = int(np.clip(16 * len(train) * train.length, _FEWEST_STEPS, _MOST_STEPS))
        trials = self._trials(steps, 2 * lags + horizon + reach)
        room = trials.s.shape[1]
        lags, horizon = min(lags, max(room // 3, 1)), min(horizon, room // 2)
        try:
            return Forecast(trials.s, trials.x, lags, horizon, train.warmup)
        except np.linalg.LinAlgError:
            return None

    def learned(self, twist: Twist, updates: int) -> Twist:
        """Add a network to a twist. It is shown more of the path than the forecast, since it can use more."""
        if not self.may_look_ahead:
            return twist
        forecast, train = twist.forecast, self.split.train
        span, outputs = train.x.shape[1], read_columns(train.for_channel.s.shape[2], train.x.shape[2])
        lags = min(max(forecast.lags, 16), 48, span, max(_MOST_INPUT_VALUES // train.s.shape[2], 1))
        trials = self._trials(updates * _STEPS_AN_UPDATE, 300)
        horizon = min(
            max(forecast.horizon, 12),
            max(_MOST_RESPONSE_VALUES // outputs, 1),
            max(trials.s.shape[1] // 2, 1),
        )
        s, x = forecast.stimulus_units.standard(trials.s), forecast.response_units.standard(trials.x)
        history = min(lags, max(200 // outputs, 1))
        return replace(twist, learned=LearnedTwist.trained(s, x, lags, history, horizon, updates, self.rng))

    def _trials(self, steps: int, length: int) -> Trials:
        """Return about so many steps to fit to, with the stimulus as the law's linear part sees it."""
        trials = self._generated(steps, length)
        return replace(trials, s=warped_paths(warp_of(self.particle_filter.process), trials.s)).for_channel

    def _generated(self, steps: int, length: int) -> Trials:
        """Draw trials from the law and the channel, or else return recorded ones.

        An exact channel has generated the recorded trials already. They also stand in if a model runs away, where the
        input depends on more than its own past, and where many columns would have to be drawn one by one.
        """
        process, channel, train = self.particle_filter.process, self.particle_filter.channel, self.split.train
        steps, schedule = min(steps, _MOST_VALUES // (train.s.shape[2] + train.x.shape[2])), None
        if not train.warmup and train.frames is not None and self.hold == 1:
            length, schedule = train.length, train.frames[0]
        elif not (train.warmup or isinstance(process, StateSpaceProcess | MarkovProcess)):
            length = train.length  # since the law may know the time
        is_quick = isinstance(channel, Learned) and not (
            channel.members[0].coupling and train.x.shape[2] > _FEW_COLUMNS
        )
        if is_quick and train.z is None and is_open_loop(process):
            count = max(steps // length, 8)
            with suppress(MlpwsError):
                return simulate(process, channel, count, length, self.rng, self.hold, count // 2, schedule)
        recorded = max(train, self.split.validation, key=len)
        recorded = recorded[: 1 + steps // recorded.s.shape[1]]
        if not np.any(blur := self.particle_filter.blur):
            return recorded
        # A forecast from a smooth stimulus would magnify the white noise that the particles have.
        return recorded.blurred(blur * self.rng.standard_normal(recorded.s.shape))
