"""Choosing the filters of a model: the step of any integration, the stops, whether to look ahead, and the particles.

A *stop* is a time at which a filter may resample its particles.

Every choice rests on runs on the validation trials. Their blocks are kept as checkpoints, so a killed job comes to the
same choices without the work.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.io.context import Context
from mlpws.problems.mechanisms.effort import FEWEST_PARTICLES, QUICK_SECONDS, Effort, Measurement, Sharing
from mlpws.problems.mechanisms.looking_ahead import trained_look_ahead
from mlpws.problems.mechanisms.paths import Paths
from mlpws.problems.mechanisms.plan import MechanismDataset
from mlpws.problems.mechanisms.sandwich import Sandwich, Traces
from mlpws.problems.mechanisms.terms import terms_for
from mlpws.problems.series.rate import secant_steps
from mlpws.runtime import seeds
from mlpws.runtime.resuming.identity import identity_of
from mlpws.runtime.resuming.stages import remembered
from mlpws.settings.run import JobSettings, Method
from mlpws.settings.smc import Bracketing, LearnedSmc, Scheme
from mlpws.settings.tasks import EstimateTask
from mlpws.smc.gaps import quiet_gaps
from mlpws.smc.hidden import Trace

_DURATIONS = 40  # at which the curve is reported, so that the work does not grow as dt shrinks
_MOST_GROWTH = 8  # the factor by which the particles may grow before the gap is measured again
_PILOT_SHARE = 0.12  # of the seconds that are planned for the test trials, which one measurement may take
_FEWEST_PILOT_TRIALS = 24
_PACING_TRIALS = 16  # on which the number of stops is chosen
_SPREAD = 0.4  # the variance that the log weights may gain between two stops
_MOST_STOPS = 20_000  # in a trial
_MOST_INPUTS = 64  # between two stops, all of which are held for every particle
_STEP_PARTICLES = 128  # at which the filter's own noise is about a third of the test trials' error
_WORTH_LOOKING_AHEAD = 3 * QUICK_SECONDS  # planned seconds, from which training a guess can pay
_SCHEME = Scheme(ess_threshold=0.9)  # stops are few, and resampling at nearly all narrows the gap by a tenth


class Fitted(NamedTuple):
    """The chosen filters, with the trials that they are to score."""

    data: MechanismDataset
    sandwich: Sandwich
    scores_fewer: bool = False  # whether some test trials were given up for more particles
    foreseen_gap: float = 0.0  # between the bounds, as a share of the information


@dataclass(frozen=True)
class _Pilot:
    """A runner of trial filters, whose results decide the settings of the real ones."""

    key: tuple[int, int]
    context: Context
    effort_for: Callable[[Measurement], Effort]  # on the test trials

    def run(self, sandwich: Sandwich, paths: Paths, sides: tuple[bool, ...] = (False, True)) -> Traces:
        label = "Choosing the filter" if self.context.progress and len(sides) > 1 else None
        return sandwich.run(paths, self.key, sides, label, self.context.checkpoints)

    def measure(self, sandwich: Sandwich, paths: Paths) -> Measurement:
        return _measurement(sandwich, paths, self.run(sandwich, paths))


def _measurement(sandwich: Sandwich, paths: Paths, traces: Traces) -> Measurement:
    lower, upper = (each[:, -1] for each in sandwich.bounds(traces))
    gap = float(quiet_gaps(upper - lower).mean())
    return Measurement((lower + upper) / 2, gap * sandwich.particles, sandwich.seconds_a_particle(paths))


def fit(data: MechanismDataset, method: Method, context: Context) -> Fitted:
    """Choose the filters, and how many of the test trials they score."""
    smc, cuts = _bracketing(method), _cuts(data, method.rate_start)
    steps = np.union1d(np.ceil(np.linspace(0, data.length, _DURATIONS + 1)[1:] - 1e-9).astype(int), cuts)
    splits = math.ceil(np.diff(steps, prepend=0).max() / _MOST_INPUTS) if data.test_paths.drive else 1
    sandwich = Sandwich(
        terms_for(data), steps, data.dt or 1.0, splits, FEWEST_PARTICLES, smc.scheme or _SCHEME
    )
    if sandwich.is_exact:
        return Fitted(data, sandwich)
    # A further question may pair the trials of several estimates, so only a plain one scores fewer.
    is_plain = isinstance(method, JobSettings) and isinstance(method.task, EstimateTask)
    sharing = Sharing(smc, 2 * len(sandwich.terms), len(data.test_paths), data.may_score_fewer and is_plain)
    pilot = _Pilot(seeds.stream_key(method.seed, "tuning"), context, sharing.effort)
    data = data.halved(_further_halvings(sandwich, data.validation_paths, pilot))
    paths = data.validation_paths
    sandwich = _with_enough_stops(sandwich, paths, pilot)
    if smc.particles:
        return Fitted(data, replace(sandwich, particles=smc.particles))
    measured = pilot.measure(sandwich, _pilot_trials(sandwich, paths, QUICK_SECONDS))
    seconds = sharing.effort(measured).seconds(measured)
    if seconds > _WORTH_LOOKING_AHEAD and smc.scheme is None and len(steps) > len(cuts):
        validation = _pilot_trials(sandwich, paths, seconds)
        training = data.train_paths.first(2 * len(validation))
        sandwich, measured = _looking_ahead(sandwich, training, validation, cuts, pilot)
    sandwich, measured = _with_enough_particles(sandwich, paths, pilot, measured)
    trials = sharing.effort(measured).trials
    gap = measured.unit_gap / sandwich.particles / max(abs(measured.information.mean()), POLICY.negligible)
    return Fitted(data.scoring(trials), sandwich, trials < len(data.test_paths), gap)


def _further_halvings(sandwich: Sandwich, validation: Paths, pilot: _Pilot) -> int:
    """Return how often to halve the step of the integration, so that its bias is about half the test trials' error.

    The bias is proportional to the step, and so equals the change that doubling the step makes.
    """
    if not (spare := validation.spare_halvings):
        return 0
    sandwich, halvings = replace(sandwich, particles=_STEP_PARTICLES), 0
    while True:
        paths = _pilot_trials(sandwich, validation.halved(halvings), QUICK_SECONDS)
        sandwich = _with_enough_stops(sandwich, paths, pilot)
        fine, coarse = (pilot.measure(sandwich, each) for each in (paths, paths.halved(-1)))
        changes = fine.information - coarse.information
        change, noise = abs(changes.mean()), changes.std(ddof=1) / math.sqrt(len(changes))
        allowed = max(fine.stderr(pilot.effort_for(fine).trials) / 2, POLICY.negligible / 4)
        more = math.ceil(math.log2(max((change - min(noise, allowed)) / allowed, 1)))
        # A forecast that reaches far is checked on the way, unless the change may be mere noise.
        if more <= 2 or change < 2 * noise:
            return min(halvings + min(more, 2), spare)
        if halvings + more > spare + 1:
            raise MlpwsError(
                f"Doubling the step of {paths.step:.2g} s changes the information by {change:.2g} nats a trial, and "
                f"trials of this length allow no step that is short enough; lower {Option('dataset.duration')}, or "
                f"set {Option('dataset.step')}."
            )
        halvings += more - 2


def _affordable(sandwich: Sandwich, paths: Paths, seconds: float) -> int:
    """Return how many trials one measurement may use, if the test trials are planned to take so many `seconds`."""
    return int(
        _PILOT_SHARE * max(seconds, QUICK_SECONDS) / (sandwich.particles * sandwich.seconds_a_particle(paths))
    )


def _pilot_trials(sandwich: Sandwich, paths: Paths, seconds: float) -> Paths:
    """Return the trials for one measurement: as many as are affordable, but enough to measure anything."""
    return paths.first(max(_affordable(sandwich, paths, seconds), _FEWEST_PILOT_TRIALS))


def _with_enough_stops(sandwich: Sandwich, paths: Paths, pilot: _Pilot) -> Sandwich:
    """Add stops until the weights of the particles spread only a little between two of them."""
    paths = paths.first(_PACING_TRIALS)
    most = min(_MOST_STOPS, paths.duration / paths.step) if paths.step else _MOST_STOPS
    while True:
        eager = replace(sandwich, particles=FEWEST_PARTICLES, scheme=Scheme(ess_threshold=1.0))
        spread = max(
            float(-np.log(pinned.ess).mean()) for (pinned,) in pilot.run(eager, paths, sides=(True,))
        )
        splits = min(math.ceil(sandwich.splits * spread / _SPREAD), math.ceil(most / len(sandwich.steps)))
        if splits <= sandwich.splits:
            return sandwich
        sandwich = replace(sandwich, splits=splits)
        if spread < 2 * _SPREAD:  # so small a change needs no second look
            return sandwich


def _with_enough_particles(
    sandwich: Sandwich, paths: Paths, pilot: _Pilot, measured: Measurement
) -> tuple[Sandwich, Measurement]:
    """Add particles until the gap is small or the time is spent, and return the last measurement too."""
    while True:
        # The gap falls as 1 / M, so a forecast is trusted unless it reaches far, and can be checked in good time.
        effort = pilot.effort_for(measured)
        larger = replace(sandwich, particles=_MOST_GROWTH * sandwich.particles)
        trials = _affordable(larger, paths, effort.seconds(measured))
        if effort.particles <= larger.particles or trials < _FEWEST_PILOT_TRIALS:
            return replace(sandwich, particles=effort.particles), measured
        sandwich, measured = larger, pilot.measure(larger, paths.first(trials))


def _looking_ahead(
    sandwich: Sandwich, training: Paths, validation: Paths, cuts: Integers, pilot: _Pilot
) -> tuple[Sandwich, Measurement]:
    """Train the filters to look ahead, and keep that for each filter whose gap it narrows on the validation trials."""
    terms, traces = [*sandwich.terms], pilot.run(sandwich, validation)
    for index, term in enumerate(sandwich.terms):
        view, key = term.observation.view, (*pilot.key, index)
        # A forecast that is scored apart is made within a stretch, and must not know what follows.
        if view.is_exact or view.is_scored_apart:
            continue
        train = partial(trained_look_ahead, sandwich, term.observation, training, cuts, key)
        name = identity_of(key, cuts, sandwich.stops, training.digest())
        ahead = term._replace(look_ahead=remembered(pilot.context.checkpoints, train, "look ahead", name))
        (found,) = pilot.run(replace(sandwich, terms=[ahead]), validation)
        if _gap(*found) < _gap(*traces[index]):
            terms[index], traces[index] = ahead, found
    sandwich = replace(sandwich, terms=terms)
    return sandwich, _measurement(sandwich, validation, traces)


def _gap(plain: Trace, pinned: Trace) -> float:
    return float(quiet_gaps((pinned.log_probability - plain.log_probability).sum(axis=1)).mean())


def _cuts(data: MechanismDataset, rate_start: int | None) -> Integers:
    """Return the durations at which the bounds must hold for the rate and its checks. No filter looks across one."""
    return np.array(sorted({*secant_steps(data, rate_start), data.length} - {0}))


def _bracketing(method: Method) -> Bracketing:
    """Return the settings of the filter, and refuse any that this filter would ignore."""
    smc = method.smc
    advice = "does not apply to the exact filter of a reaction network or of equations; leave it out."
    if not isinstance(smc, Bracketing) or isinstance(smc, LearnedSmc):
        raise MlpwsError(f"{Option('smc', smc.name)} {advice}")
    for key in ("draws", "proposal", "widening", "plain_trials"):
        if getattr(smc, key) is not None:
            raise MlpwsError(f"{Option(f'smc.{key}')} {advice}")
    return smc
