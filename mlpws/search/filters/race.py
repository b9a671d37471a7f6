"""The race among particle filters. The winner is the one that reaches a small gap with the least work."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlpws.core.parts import Part, timed
from mlpws.core.standings import Standing
from mlpws.models.laws.warped import warp_of
from mlpws.search.filters.judge import FEWEST_PARTICLES, FilterJudge, Measured
from mlpws.search.filters.twists import TwistFitter
from mlpws.search.race import Candidate, Race, select
from mlpws.settings.smc import Bracketing, Scheme
from mlpws.smc.filter import ParticleFilter
from mlpws.smc.forecast import Forecast
from mlpws.smc.twist import Twist

TEXTBOOK = Scheme()  # independent draws from the law, which are resampled when their weights grow uneven
# A lattice repeats its pattern from step to step, so it pays only if every step reorders the particles.
EVEN = Scheme(resampling="sorted", draws="lattice", ess_threshold=1.0)
# By far the best prior where x_t says much about s_t.
WIDENED = EVEN.model_copy(update={"widening": 1.3})
REGRESSED = EVEN.model_copy(update={"proposal": "regression", "widening": 1.4})
TWISTED = EVEN.model_copy(update={"proposal": "twisted", "widening": 1.2})
LEARNED = TWISTED.model_copy(update={"proposal": "learned_twist"})
# `WIDENED` always starts. These may take its place.
RIVALS = {
    TEXTBOOK: Part(
        "filter.textbook", "A late response that no twist foresees, for which it is best to resample seldom"
    ),
    EVEN: Part("filter.unwidened", "A stimulus of many features, or a response that tells little"),
    TWISTED: Part("filter.twisted", "A response that tells of a value over many later steps"),
    REGRESSED: Part("filter.regression", "A response that tells much of the present value"),
    LEARNED: Part(
        "filter.learned_twist", "Later responses, such as spikes, that no linear forecast foresees"
    ),
}

_CHOOSING_SECONDS = 0.3  # nominal ones, of one forecast or one measured filter
# Where later responses hold this many nats about the path, one that ignores them is best if it seldom resamples.
_MUCH_AHEAD = 0.3
# A twist is learned only for a fold whose filter takes this many nominal seconds, and for about half as long.
_WORTH_LEARNING = 1.5
_UPDATES_A_SECOND = 150
_FEWEST_UPDATES, _MOST_UPDATES = 600, 6000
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
    smc: Bracketing, judge: FilterJudge, twists: TwistFitter, folds: int
) -> tuple[FilterChoice, ParticleFilter]:
    """Choose what the settings leave open. Return the choice, and the winner as fitted to the channel of `twists`."""
    first = replace(twists.particle_filter, particles=min(FEWEST_PARTICLES, judge.most))
    if smc.scheme and judge.fewest == judge.most:
        return FilterChoice(first.scheme, judge.most, 0, []), replace(first, particles=judge.most)
    if smc.scheme or first.proposal:
        schemes = [smc.scheme] if smc.scheme else [EVEN, TEXTBOOK]
        measured, updates = judge.measure([replace(first, scheme=each) for each in schemes]), 0
    else:
        measured, updates = _measured_schemes(first, judge, twists, folds)
    race = least_work(measured, judge)
    winner = judge.with_enough_particles(race.winner)
    if winner.scheme in RIVALS:
        RIVALS[winner.scheme].note_use()
    return FilterChoice(winner.scheme, winner.particles, updates, race.table("filter")), winner


def least_work(measured: Sequence[Measured], judge: FilterJudge) -> Race[Measured]:
    """Race filters to the target. The spread of the one with the smallest gap sets that target for all."""
    spread = min(measured, key=lambda each: each.gap).spread
    candidates = [
        Candidate.of(_name(each.particle_filter.scheme), each.gap, partial(replace, each, spread=spread))
        for each in measured
    ]
    return select(candidates, lambda each: -np.log([judge.seconds_to_target(each)]))


def for_another_fold(choice: FilterChoice, twists: TwistFitter) -> ParticleFilter:
    """Build the chosen filter for the channel of `twists`."""
    first = replace(twists.particle_filter, scheme=choice.scheme, particles=choice.particles)
    if first.proposal or choice.scheme.proposal == "prior":
        return first
    forecast = twists.forecast()
    if forecast is None:
        return replace(first, scheme=WIDENED)
    if choice.scheme == LEARNED:
        return _with_learned_twist(first, forecast, twists, choice.updates)
    return with_twist(first, forecast, choice.scheme)


def with_twist(first: ParticleFilter, forecast: Forecast, scheme: Scheme) -> ParticleFilter:
    """Give a filter the proposal of this scheme, which leans on the forecast."""
    ahead = 0 if scheme.proposal == "regression" else forecast.horizon
    return replace(
        first, scheme=scheme, proposal=Twist(forecast, ahead, scheme.widening, warp_of(first.process))
    )


def _with_learned_twist(
    first: ParticleFilter, forecast: Forecast, twists: TwistFitter, updates: int
) -> ParticleFilter:
    twist = Twist(forecast, forecast.horizon, LEARNED.widening, warp_of(first.process))
    return replace(first, scheme=LEARNED, proposal=twists.learned(twist, updates))


def _measured_schemes(
    first: ParticleFilter, judge: FilterJudge, twists: TwistFitter, folds: int
) -> tuple[list[Measured], int]:
    """Measure the first scheme and any rivals that could pay. With them come the updates of a learned twist."""
    measured = judge.measure([replace(first, scheme=WIDENED)])
    if not _is_worth_a_race(measured[0], judge, folds):
        return measured, 0
    forecast = twists.forecast()
    best = measured[0]
    for rival in _rivals(first, forecast):
        if best.particle_filter.proposal and not rival.proposal:
            continue  # it draws from the law, as the first filter does, and a proposal has beaten that
        with timed([RIVALS[rival.scheme]]):
            measured += judge.measure([rival])
        best = least_work(measured, judge).winner
    seconds = judge.affordable_particles(best) * judge.seconds_a_particle(best.particle_filter) / folds
    if not (
        forecast
        and RIVALS[LEARNED].is_on
        and twists.may_look_ahead
        and seconds >= _WORTH_LEARNING
        and _could_learn(forecast, best, judge)
    ):
        return measured, 0
    updates = min(max(round(seconds * _UPDATES_A_SECOND), _FEWEST_UPDATES), _MOST_UPDATES)
    with timed([RIVALS[LEARNED]]):
        return measured + judge.measure([_with_learned_twist(first, forecast, twists, updates)]), updates


def _rivals(first: ParticleFilter, forecast: Forecast | None) -> list[ParticleFilter]:
    """Return the filters that could beat the first, given what a linear forecast shows. The likeliest comes first."""
    if forecast and forecast.horizon:
        rivals = [with_twist(first, forecast, TWISTED)]
    else:
        rivals = [replace(first, scheme=TEXTBOOK)]
    is_much_ahead = forecast is not None and forecast.ahead > _MUCH_AHEAD
    if not is_much_ahead:
        rivals.append(replace(first, scheme=EVEN))
    if forecast and not is_much_ahead and forecast.terms(forecast.lags, 0).present_rows:
        rivals.append(with_twist(first, forecast, REGRESSED))
    return [each for each in rivals if RIVALS[each.scheme].is_on]


def _is_worth_a_race(first: Measured, judge: FilterJudge, folds: int) -> bool:
    """Whether a rival to the first filter could save more time than the race takes, or tighten the bound.

    A poor filter costs time as long as particles can be added. Where their number is fixed or capped, it costs
    information instead, however quick the run is.
    """
    saving = judge.seconds_to_target(first) - judge.fewest * judge.seconds_a_particle(first.particle_filter)
    is_capped = judge.wanted_particles(first) > judge.affordable_particles(first)
    return saving > _CHOOSING_SECONDS * (folds + 2) or (is_capped and _stays_loose(first, judge))


def _stays_loose(measured: Measured, judge: FilterJudge) -> bool:
    """Whether the gap is more than tolerable even with all the particles that the filter can have."""
    gap = measured.gap * measured.particle_filter.particles / judge.affordable_particles(measured)
    return gap > _TOLERABLE * measured.information


def _could_learn(forecast: Forecast, best: Measured, judge: FilterJudge) -> bool:
    """Whether a learned twist has both something to gain and something to learn from."""
    return (
        judge.trials.length > 1
        and judge.wanted_particles(best) > judge.fewest
        and _stays_loose(best, judge)
        and forecast.predictable < _TOO_PREDICTABLE
    )


def _name(scheme: Scheme) -> str:
    return f"{scheme.proposal} proposal, widened by {scheme.widening:g}, {scheme.resampling} resampling"
