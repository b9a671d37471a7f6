"""How each fold is marginalised: exactly, or by the particle filter that does best on its validation trials."""

import math
from dataclasses import replace
from typing import Any

from mlpws.models.laws.warped import warp_of
from mlpws.planning.dataset import Dataset
from mlpws.selection.tuning import FEWEST_PARTICLES, Measured, Tuner, tuning_trials
from mlpws.selection.twists import TwistFitter
from mlpws.settings.smc import Bracketing, Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.forecast import Forecast
from mlpws.smc.twist import Twist

# A lattice repeats its pattern from step to step, so it pays only if every step reorders the particles.
EVEN = Scheme(resampling="sorted", draws="lattice", ess_threshold=1.0)
# By far the best prior where x_t says much about s_t.
WIDENED = EVEN.model_copy(update={"widening": 1.3})
REGRESSED = EVEN.model_copy(update={"proposal": "regression", "widening": 1.4})
TWISTED = EVEN.model_copy(update={"proposal": "twisted", "widening": 1.2})
LEARNED = TWISTED.model_copy(update={"proposal": "learned_twist"})

# Where later responses hold this many nats about the path, no filter that ignores them can compete.
_MUCH_AHEAD = 0.3
# A twist is learned only for a fold whose filter takes this many nominal seconds, and for about half as long.
_WORTH_LEARNING, _UPDATES_A_SECOND, _FEWEST_UPDATES, _MOST_UPDATES = 1.5, 150, 600, 6000
# Nor is one learned where the gap would be under this share of the estimate without it.
_TOLERABLE = 0.02
# Beyond this many nats of predictable future, telling true futures from false is too easy to teach anything.
_TOO_PREDICTABLE = 3.0


def tuner_for(data: Dataset, fold: int, smc: Bracketing, key: tuple[int, int]) -> Tuner:
    """Each fold chooses for itself: another fold's validation trials are among its test trials."""
    split, count = data.folds[fold], len(data.groups)
    scored = count * (1 - data.overlap / data.length)
    most = smc.particles or smc.max_particles
    return Tuner(
        key,
        tuning_trials(split.validation, len(split.test)),
        data.length,
        smc.gap_fraction / math.sqrt(scored),
        (count + smc.plain_count(count)) * data.length,
        smc.particles or min(FEWEST_PARTICLES, most),
        most,
        smc.budget,
    )


def chosen_settings(smc: Bracketing, folds: int, contest: tuple[Tuner, TwistFitter]) -> dict[str, Any]:
    """The fields in which the winner differs from the first filter."""
    best = chosen_filter(contest[1].particle_filter, smc, *contest, folds)
    return {"particles": best.particles, "scheme": best.scheme, "proposal": best.proposal}


def chosen_filter(
    first: ParticleFilter, smc: Bracketing, tuner: Tuner, twists: TwistFitter, folds: int
) -> ParticleFilter:
    first = replace(first, particles=min(FEWEST_PARTICLES, tuner.most))
    if smc.scheme and tuner.fewest == tuner.most:
        return replace(first, particles=tuner.most)
    if smc.scheme or first.proposal:
        schemes = [smc.scheme] if smc.scheme else [EVEN, Scheme()]
        return tuner.sized(tuner.best(tuner.measure([replace(first, scheme=each) for each in schemes])))
    forecast = twists.forecast()
    best = tuner.best(tuner.measure(_candidates(first, forecast)))
    seconds = tuner.affordable(best) * tuner.seconds(best.particle_filter) / folds
    if forecast and _could_learn(forecast, best, tuner) and seconds >= _WORTH_LEARNING:
        updates = min(max(round(seconds * _UPDATES_A_SECOND), _FEWEST_UPDATES), _MOST_UPDATES)
        twist = twists.learned(
            Twist(forecast, forecast.horizon, LEARNED.widening, warp_of(first.process)), updates
        )
        best = tuner.best([best, *tuner.measure([replace(first, scheme=LEARNED, proposal=twist)])])
    return tuner.sized(best)


def _candidates(first: ParticleFilter, forecast: Forecast | None) -> list[ParticleFilter]:
    schemes = [WIDENED, EVEN, Scheme()]
    if forecast is None:
        return [replace(first, scheme=scheme) for scheme in schemes]
    twists = {TWISTED: forecast.horizon} if forecast.horizon else {}
    if forecast.ahead > _MUCH_AHEAD:
        schemes = [WIDENED]
    elif forecast.terms(forecast.lags, 0).present_rows:
        twists[REGRESSED] = 0
    return [
        *(replace(first, scheme=scheme) for scheme in schemes),
        *(
            replace(
                first,
                scheme=each,
                proposal=Twist(forecast, twists[each], each.widening, warp_of(first.process)),
            )
            for each in twists
        ),
    ]


def _could_learn(forecast: Forecast, best: Measured, tuner: Tuner) -> bool:
    return (
        tuner.trials.length > 1
        and tuner.wanted(best) > tuner.fewest
        and best.gap * best.particle_filter.particles / tuner.affordable(best) > _TOLERABLE * best.information
        and forecast.predictable < _TOO_PREDICTABLE
    )
