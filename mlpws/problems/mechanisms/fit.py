"""The filters of a reaction network: which ones a quantity needs, how often they stop, and with how many particles."""

import math
from dataclasses import replace

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.problems.mechanisms.plan import NetworkDataset
from mlpws.problems.mechanisms.sandwich import Sandwich, Term, Traces
from mlpws.problems.series.rate import secant_steps
from mlpws.runtime import seeds
from mlpws.settings.run import Method
from mlpws.settings.smc import Bracketing, LearnedSmc, Scheme
from mlpws.smc.gaps import quiet_gaps
from mlpws.smc.jumps import Observation, is_entangled

_DURATIONS = 40  # at which the curve is reported, so that the work does not grow as dt shrinks
_FEWEST_PARTICLES, _MOST_GROWTH = 32, 8
_PACING_TRIALS = 16
# The variance that the log weights may gain between two chances to resample.
_SPREAD, _MOST_STOPS = 0.4, 20_000
_WIDEST_GAP = 0.02  # as a share of the information, however few the trials are
_SCHEME = Scheme(ess_threshold=0.9)  # stops are few, and resampling at nearly all narrows the gap by a tenth


def chosen_sandwich(data: NetworkDataset, method: Method, label: str | None) -> Sandwich:
    """All is chosen on the validation trials."""
    smc, paths = _bracketing(method), data.validation_paths
    steps = _durations(data, method.rate_start)
    key = seeds.stream_key(method.seed, "tuning")
    pilot = Sandwich(terms_for(data), steps, data.dt or 1.0, 1, _FEWEST_PARTICLES, Scheme(ess_threshold=1.0))
    if pilot.is_exact:
        return pilot
    while True:
        traces = pilot.run(paths.first(_PACING_TRIALS), key, sides=(True,))
        spread = max(float(-np.log(pinned.ess).mean()) for (pinned,) in traces)
        splits = min(math.ceil(pilot.splits * spread / _SPREAD), _MOST_STOPS // len(steps))
        is_settled, pilot = (
            spread < 2 * _SPREAD or splits <= pilot.splits,
            replace(pilot, splits=max(splits, pilot.splits)),
        )
        if is_settled:
            break
    sandwich = replace(
        pilot, scheme=smc.scheme or _SCHEME, particles=min(_FEWEST_PARTICLES, smc.max_particles)
    )
    if smc.particles:
        return replace(sandwich, particles=smc.particles)
    smc = for_all_passes(smc, sandwich)
    affordable = (
        smc.budget / sandwich.seconds_a_particle(paths) * len(paths) / len(data.test_paths)
        if smc.budget
        else math.inf
    )
    most = int(min(max(affordable, _FEWEST_PARTICLES), smc.max_particles))
    while sandwich.particles < most:
        # The gap falls as 1 / M, so a forecast is trusted unless it reaches far.
        growth = _excess(sandwich, sandwich.run(paths, key, label=label), smc, len(data.test_paths))
        wanted = 16 * math.ceil(sandwich.particles * min(max(growth, 1), _MOST_GROWTH) / 16)
        sandwich = replace(sandwich, particles=min(wanted, most))
        if growth < _MOST_GROWTH:
            break
    return sandwich


def for_all_passes(smc: Bracketing, sandwich: Sandwich) -> Bracketing:
    """The gap and the budget that the settings allow one filter are allowed to each side of each term."""
    passes = 2 * len(sandwich.terms)
    return smc.model_copy(
        update={"gap_fraction": passes * smc.gap_fraction, "budget": smc.budget and passes * smc.budget}
    )


def _excess(sandwich: Sandwich, traces: Traces, smc: Bracketing, test_trials: int) -> float:
    """The gap between the bounds, over the one that is aimed at."""
    lower, upper = (each[:, -1] for each in sandwich.bounds(traces))
    middle: Floats = (lower + upper) / 2
    target = min(
        smc.gap_fraction * middle.std(ddof=1) / math.sqrt(test_trials), _WIDEST_GAP * abs(middle.mean())
    )
    return float(quiet_gaps(upper - lower).mean() / max(target, POLICY.negligible / 4))


def _durations(data: NetworkDataset, rate_start: int | None) -> Integers:
    even = np.ceil(np.linspace(0, data.length, _DURATIONS + 1) - 1e-9).astype(int)
    return np.array(sorted({*even.tolist(), *secant_steps(data, rate_start)} - {0}))


def _bracketing(method: Method) -> Bracketing:
    smc = method.smc
    if not isinstance(smc, Bracketing) or isinstance(smc, LearnedSmc):
        choice = Option("smc", smc.name)
    elif unused := [
        key for key in ("draws", "proposal", "widening", "plain_trials") if getattr(smc, key) is not None
    ]:
        choice = Option(f"smc.{unused[0]}")
    else:
        return smc
    raise MlpwsError(f"{choice} does not apply to the exact filter of a reaction network; leave it out.")


def terms_for(data: NetworkDataset) -> list[Term]:
    """The log probabilities whose signed sum has the quantity as its mean."""
    network, paths, s, x = data.network, data.validation_paths, data.stimulus_names, data.response_names
    rates = (paths.fired.sum(axis=0) + 1) / (len(paths) * paths.duration)
    advice = f"use {Option('quantity', 'transfer_entropy')}"
    if data.quantity != "transfer_entropy" and (both := network.changing(s) & network.changing(x)).any():
        raise MlpwsError(
            f"The reaction {network.reactions[both.argmax()]} changes the stimulus and the response at one instant, so "
            f"in continuous time their {data.quantity.replace('_', ' ')} is infinite; {advice}."
        )
    if data.quantity == "mutual_information" and (sensed := network.causes(s).species.intersection(x)):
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
