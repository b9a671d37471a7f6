"""The filters of a reaction network: which ones a quantity needs, how often they stop, and with how many particles."""

import math
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.io.context import Context
from mlpws.problems.mechanisms.paths import Paths
from mlpws.problems.mechanisms.plan import NetworkDataset
from mlpws.problems.mechanisms.sandwich import Sandwich, Term, Traces
from mlpws.problems.series.rate import secant_steps
from mlpws.runtime import seeds
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, LearnedSmc, Scheme
from mlpws.smc.gaps import quiet_gaps
from mlpws.smc.jumps import Observation, is_entangled

_DURATIONS = 40  # at which the curve is reported, so that the work does not grow as dt shrinks
_FEWEST_PARTICLES = 32  # from which the choice of their number starts
_MOST_GROWTH = 8  # the factor by which the particles may grow before the gap is measured again
_PACING_TRIALS = 16  # on which the number of stops is chosen
_SPREAD = 0.4  # the variance that the log weights may gain between two stops
_MOST_STOPS = 20_000  # in a trial
_WIDEST_GAP = 0.02  # between the bounds, as a share of the information, however few the trials are
_SCHEME = Scheme(ess_threshold=0.9)  # stops are few, and resampling at nearly all narrows the gap by a tenth


def fit(data: NetworkDataset, method: Method, context: Context) -> Sandwich:
    """Choose the filters on the validation trials: first their stops, and then their number of particles."""
    smc = _bracketing(method)
    steps = _durations(data, method.rate_start)
    key = seeds.stream_key(method.seed, "tuning")
    pilot = Sandwich(terms_for(data), steps, data.dt or 1.0, 1, _FEWEST_PARTICLES, Scheme(ess_threshold=1.0))
    if pilot.is_exact:
        return pilot
    pilot = _with_enough_stops(pilot, data.validation_paths.first(_PACING_TRIALS), key)
    particles = smc.particles or min(_FEWEST_PARTICLES, smc.max_particles)
    sandwich = replace(pilot, scheme=smc.scheme or _SCHEME, particles=particles)
    if smc.particles:
        return sandwich
    label = "Choosing the filter" if context.progress else None
    return _with_enough_particles(sandwich, data, for_all_passes(smc, sandwich), key, label)


def _with_enough_stops(pilot: Sandwich, paths: Paths, key: tuple[int, int]) -> Sandwich:
    """Add stops until the weights of the particles spread only a little between two of them."""
    while True:
        traces = pilot.run(paths, key, sides=(True,))
        spread = max(float(-np.log(pinned.ess).mean()) for (pinned,) in traces)
        splits = min(math.ceil(pilot.splits * spread / _SPREAD), _MOST_STOPS // len(pilot.steps))
        if splits <= pilot.splits:
            return pilot
        pilot = replace(pilot, splits=splits)
        if spread < 2 * _SPREAD:  # so small a change needs no second look
            return pilot


def _with_enough_particles(
    sandwich: Sandwich, data: NetworkDataset, smc: Bracketing, key: tuple[int, int], label: str | None
) -> Sandwich:
    """Add particles until the gap between the bounds is small, or the test trials would exceed the budget."""
    paths, test_trials = data.validation_paths, len(data.test_paths)
    affordable = math.inf
    if smc.budget:
        affordable = smc.budget / sandwich.seconds_a_particle(paths) * len(paths) / test_trials
    most = int(min(max(affordable, _FEWEST_PARTICLES), smc.max_particles))
    while sandwich.particles < most:
        # The gap falls as 1 / M, so a forecast is trusted unless it reaches far.
        growth = _excess(sandwich, sandwich.run(paths, key, label=label), smc, test_trials)
        wanted = 16 * math.ceil(sandwich.particles * min(max(growth, 1), _MOST_GROWTH) / 16)
        sandwich = replace(sandwich, particles=min(wanted, most))
        if growth < _MOST_GROWTH:
            break
    return sandwich


def for_all_passes(smc: Bracketing, sandwich: Sandwich) -> Bracketing:
    """Scale the gap and the budget that the settings allow one filter to all the filters: two for each term."""
    passes = 2 * len(sandwich.terms)
    budget = passes * smc.budget if smc.budget else smc.budget
    return smc.model_copy(update={"gap_fraction": passes * smc.gap_fraction, "budget": budget})


def _excess(sandwich: Sandwich, traces: Traces, smc: Bracketing, test_trials: int) -> float:
    """Return the gap between the bounds, over the one that is aimed at."""
    lower, upper = (each[:, -1] for each in sandwich.bounds(traces))
    middle: Floats = (lower + upper) / 2
    target = min(
        smc.gap_fraction * middle.std(ddof=1) / math.sqrt(test_trials), _WIDEST_GAP * abs(middle.mean())
    )
    return float(quiet_gaps(upper - lower).mean() / max(target, POLICY.negligible / 4))


def _durations(data: NetworkDataset, rate_start: int | None) -> Integers:
    """Return the steps at which the curve is reported: evenly spaced ones, and those that the rate needs."""
    even = np.ceil(np.linspace(0, data.length, _DURATIONS + 1) - 1e-9).astype(int)
    return np.array(sorted({*even.tolist(), *secant_steps(data, rate_start)} - {0}))


def _bracketing(method: Method) -> Bracketing:
    """Return the settings of the filter, and refuse any that this filter would ignore."""
    smc = method.smc
    advice = "does not apply to the exact filter of a reaction network; leave it out."
    if not isinstance(smc, Bracketing) or isinstance(smc, LearnedSmc):
        raise MlpwsError(f"{Option('smc', smc.name)} {advice}")
    for key in ("draws", "proposal", "widening", "plain_trials"):
        if getattr(smc, key) is not None:
            raise MlpwsError(f"{Option(f'smc.{key}')} {advice}")
    return smc


def terms_for(data: NetworkDataset) -> list[Term]:
    """Return the log probabilities whose signed sum has the quantity as its mean."""
    network, paths = data.network, data.validation_paths
    s, x = data.stimulus_names, data.response_names
    rates = (paths.fired.sum(axis=0) + 1) / (len(paths) * paths.duration)
    advice = f"use {Option('quantity', 'transfer_entropy')}"
    both = network.changing(s) & network.changing(x)
    if data.quantity != "transfer_entropy" and both.any():
        raise MlpwsError(
            f"The reaction {network.reactions[both.argmax()]} changes the stimulus and the response at one instant, so "
            f"in continuous time their {data.quantity.replace('_', ' ')} is infinite; {advice}."
        )
    sensed = network.causes(s).species.intersection(x)
    if data.quantity == "mutual_information" and sensed:
        raise MlpwsError(
            f"The response {min(sensed)} acts back on the stimulus, so their mutual information would count both "
            f"directions; for the transfer entropy, which here equals the directed information, {advice}."
        )
    alone = Term(-1, Observation.of(network, rates, x))
    if data.quantity == "mutual_information" and is_entangled(network, x, s):
        return [
            Term(1, Observation.of(network, rates, [*s, *x])),
            Term(-1, Observation.of(network, rates, s)),
            alone,
        ]
    return [Term(1, Observation.of(network, rates, x, given=s)), alone]
