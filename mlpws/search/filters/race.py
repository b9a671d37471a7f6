"""How each fold is marginalised: exactly, or by the particle filter that does best on its validation trials."""

from dataclasses import replace
from typing import NamedTuple

from mlpws.core.standings import Standing
from mlpws.models.laws.warped import warp_of
from mlpws.search.filters.tuning import FEWEST_PARTICLES, Measured, Tuner
from mlpws.search.filters.twists import TwistFitter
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

_CHOOSING_SECONDS = 0.3  # nominal ones, of one forecast or one measured filter
# Where later responses hold this many nats about the path, one that ignores them is best if it seldom resamples.
_MUCH_AHEAD = 0.3
# A twist is learned only for a fold whose filter takes this many nominal seconds, and for about half as long.
_WORTH_LEARNING, _UPDATES_A_SECOND, _FEWEST_UPDATES, _MOST_UPDATES = 1.5, 150, 600, 6000
# A gap under this share of the estimate is no reason to learn a twist, or to hold a race.
_TOLERABLE = 0.02
# Beyond this many nats of predictable future, telling true futures from false is too easy to teach anything.
_TOO_PREDICTABLE = 3.0


class FilterChoice(NamedTuple):
    """What the folds of one race share. Each fits a twist of its own, to foresee its own channel."""

    scheme: Scheme
    particles: int
    updates: int  # of a learned twist
    table: list[Standing]


def filter_race(
    smc: Bracketing, tuner: Tuner, twists: TwistFitter, folds: int
) -> tuple[FilterChoice, ParticleFilter]:
    """With the winner as it was fitted to the channel of `twists`."""
    first, updates = replace(twists.particle_filter, particles=min(FEWEST_PARTICLES, tuner.most)), 0
    if smc.scheme and tuner.fewest == tuner.most:
        return FilterChoice(first.scheme, tuner.most, 0, []), replace(first, particles=tuner.most)
    if smc.scheme or first.proposal:
        schemes = [smc.scheme] if smc.scheme else [EVEN, Scheme()]
        measured = tuner.measure([replace(first, scheme=each) for each in schemes])
    else:
        measured, forecast = tuner.measure([replace(first, scheme=WIDENED)]), None
        if _is_worth_choosing(measured[0], tuner, folds):
            measured += tuner.measure(_rivals(first, forecast := twists.forecast()))
        best = tuner.best(measured)
        seconds = tuner.affordable(best) * tuner.seconds(best.particle_filter) / folds
        if forecast and _could_learn(forecast, best, tuner) and seconds >= _WORTH_LEARNING:
            updates = min(max(round(seconds * _UPDATES_A_SECOND), _FEWEST_UPDATES), _MOST_UPDATES)
            measured += tuner.measure([_learned(first, forecast, twists, updates)])
    winner = tuner.sized((race := tuner.race(measured)).winner)
    return FilterChoice(winner.scheme, winner.particles, updates, race.table("filter")), winner


def following(choice: FilterChoice, twists: TwistFitter) -> ParticleFilter:
    """The chosen filter, for another fold."""
    first = replace(twists.particle_filter, scheme=choice.scheme, particles=choice.particles)
    if first.proposal or choice.scheme.proposal == "prior":
        return first
    if (forecast := twists.forecast()) is None:
        return replace(first, scheme=WIDENED)
    return (
        _learned(first, forecast, twists, choice.updates)
        if choice.scheme == LEARNED
        else twisted(first, forecast, choice.scheme)
    )


def twisted(first: ParticleFilter, forecast: Forecast, scheme: Scheme) -> ParticleFilter:
    ahead = 0 if scheme == REGRESSED else forecast.horizon
    return replace(
        first, scheme=scheme, proposal=Twist(forecast, ahead, scheme.widening, warp_of(first.process))
    )


def _learned(first: ParticleFilter, forecast: Forecast, twists: TwistFitter, updates: int) -> ParticleFilter:
    twist = Twist(forecast, forecast.horizon, LEARNED.widening, warp_of(first.process))
    return replace(first, scheme=LEARNED, proposal=twists.learned(twist, updates))


def _rivals(first: ParticleFilter, forecast: Forecast | None) -> list[ParticleFilter]:
    plain = [replace(first, scheme=scheme) for scheme in (Scheme(), EVEN)]
    if forecast is None:
        return plain
    looking = [twisted(first, forecast, TWISTED)] if forecast.horizon else []
    if forecast.ahead > _MUCH_AHEAD:
        return [plain[0], *looking]
    return [
        *plain,
        *looking,
        *[twisted(first, forecast, REGRESSED)] * bool(forecast.terms(forecast.lags, 0).present_rows),
    ]


def _is_worth_choosing(first: Measured, tuner: Tuner, folds: int) -> bool:
    """Whether a rival to the first filter could save more time than the race takes, or tighten the bound.

    A poor filter costs time as long as particles can be added. Where their number is fixed or capped, it costs
    information instead, however quick the run is.
    """
    saving = tuner.work(first) - tuner.fewest * tuner.seconds(first.particle_filter)
    is_capped = tuner.wanted(first) > tuner.affordable(first)
    return saving > _CHOOSING_SECONDS * (folds + 2) or (is_capped and _stays_loose(first, tuner))


def _stays_loose(measured: Measured, tuner: Tuner) -> bool:
    """Whether the gap is more than tolerable even with all the particles that the filter can have."""
    gap = measured.gap * measured.particle_filter.particles / tuner.affordable(measured)
    return gap > _TOLERABLE * measured.information


def _could_learn(forecast: Forecast, best: Measured, tuner: Tuner) -> bool:
    return (
        tuner.trials.length > 1
        and tuner.wanted(best) > tuner.fewest
        and _stays_loose(best, tuner)
        and forecast.predictable < _TOO_PREDICTABLE
    )
