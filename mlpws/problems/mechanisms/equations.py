"""Paths of Langevin equations, by the method of Euler and Maruyama.

The step is `dt` halved some number of times. Each halving fills in the same Brownian motion, so that paths with
different steps stay close, and a few trials show what the step does.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mlpws import kernels
from mlpws.core.arrays import Flags, Floats
from mlpws.core.errors import MlpwsError
from mlpws.core.options import Option
from mlpws.models.equations import Equations
from mlpws.models.laws.drive import Drive
from mlpws.models.reactions.formulas import names_in, values_of
from mlpws.models.reactions.network import Network
from mlpws.problems.mechanisms.paths import Paths, Simulation, formula_seconds
from mlpws.runtime.workers import in_workers
from mlpws.settings.quantities import Quantity
from mlpws.smc.diffusions import DiffusionObservation, Steps
from mlpws.smc.hidden import View
from mlpws.smc.streams import Streams

PILOT_TRIALS = 32  # on which the step of the samples is chosen
_MOST_STEPS = 250_000  # in a trial or a burn-in; a hundred trials of so many take minutes to filter
_BLOCK_VALUES = 1_000_000  # that a worker integrates at once
_ORDINARY = 1e10  # values up to which a formula that gives no finite number has failed, and not overflowed
_CLOSE = 0.01  # the share of a variable's spread by which halving the step may change its statistics
# Nominal seconds of one particle in one step: to draw a hidden variable, to be scored apart, and for any variable.
_SECONDS_DRAWN = 5e-9
_SECONDS_SCORED = 2e-8
_SECONDS_MOVED = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationPaths(Paths):
    """Some trials of Langevin equations."""

    equations: Equations
    halvings: int  # from dt to the step
    is_step_fixed: bool = False  # by the user

    @property
    def links(self) -> Network:
        return self.equations.links

    @property
    def values_a_trial(self) -> float:
        return self._steps * len(self.equations.drifts)

    @property
    def _steps(self) -> int:
        return len(self.times) << self.halvings

    @property
    def step(self) -> float:
        return self.duration / self._steps

    @property
    def spare_halvings(self) -> int:
        return 0 if self.is_step_fixed else max(math.floor(math.log2(_MOST_STEPS / self._steps)), 0)

    def halved(self, times: int) -> Self:
        return replace(self, halvings=self.halvings + times)

    def course(self, trials: range) -> Steps:
        values = self.integrated(trials)
        _check_finite(self, values)
        return Steps(values, self.step)

    def integrated(self, trials: range) -> Floats:
        """Return the `[trial, step, variable]` values of some trials from time zero on, whether finite or not."""
        streams, variables = Streams(self.key, trials), len(self.equations.drifts)

        def normal(steps: int, variance: float) -> Floats:
            numbers = kernels.quantiles.normal_quantiles(streams.uniform(steps * variables))
            return math.sqrt(variance) * numbers.reshape(len(trials), steps, variables)

        kicks = normal(len(self.times), self.duration / len(self.times))
        for _ in range(self.halvings):
            steps = kicks.shape[1]
            bridge = normal(steps, self.duration / steps / 4)
            kicks = np.stack([kicks / 2 + bridge, kicks / 2 - bridge], axis=2).reshape(
                len(trials), -1, variables
            )
        inputs = np.array(self.inputs(trials), float, order="C")
        return kernels.euler.integrate(self.equations.program, self.starts[trials], kicks, inputs, self.step)

    def sampled(self, trials: range, values: Floats) -> Floats:
        """Return all variables at the `times`, the driven ones too, from the `values` at every step."""
        every = 1 << self.halvings
        samples = values[:, every::every]
        return np.concatenate([samples, self.inputs(trials)], axis=2) if self.drive else samples

    def check_quantity(self, stimulus: Sequence[str], response: Sequence[str], quantity: Quantity) -> None:
        for problem in noise_problems(self, stimulus, response):
            raise MlpwsError(f"{problem}.")

    def observation(self, scored: Sequence[str], given: Sequence[str] = ()) -> DiffusionObservation:
        return DiffusionObservation.of(self.equations, scored, given)

    def seconds_a_particle(self, observation: DiffusionObservation) -> float:
        view = observation.view
        scoring = _SECONDS_SCORED if view.is_scored_apart else 0
        moving = _SECONDS_DRAWN * len(view.hidden) + _SECONDS_MOVED * len(view.names)
        return self._steps * (formula_seconds(observation) + moving + scoring)


def integrate_paths(
    equations: Equations,
    count: int,
    burn_in: int,
    times: Floats,
    key: Sequence[int],
    columns: Sequence[int],
    drive: Drive | None,
    halvings: int,
) -> Simulation:
    """Integrate `count` trials after a `burn_in` of so many samples, and sample the variables in `columns`."""
    starts = np.tile(equations.links.initial, (count, 1))
    paths = EquationPaths(
        equations=equations, halvings=halvings, key=(*key, 2), starts=starts, times=times, drive=drive
    )
    if burn_in:
        before = drive and replace(drive, during=drive.before)
        settling = replace(paths, key=(*key, 1), times=times[0] * np.arange(1, burn_in + 1), drive=before)
        paths = replace(paths, starts=_samples(settling, [])[1])
    samples, ends = _samples(paths, columns)
    return Simulation(replace(paths, columns=columns, samples=samples), samples, ends)


def _samples(paths: EquationPaths, columns: Sequence[int]) -> tuple[Floats, Floats]:
    """Return the samples of the variables in `columns`, and the last values of all."""

    def block(trials: range) -> tuple[Floats, Floats]:
        samples = paths.sampled(trials, paths.course(trials).values)
        return samples[..., list(columns)], samples[:, -1].copy()

    with in_workers(block, _blocks(paths)) as blocks:
        samples, ends = map(np.concatenate, zip(*blocks, strict=True))
    return samples, ends


def _blocks(paths: EquationPaths) -> list[range]:
    size = math.ceil(_BLOCK_VALUES / paths.values_a_trial)
    return [range(first, min(first + size, len(paths))) for first in range(0, len(paths), size)]


def chosen_halvings(
    equations: Equations,
    burn_in: int,
    times: Floats,
    key: Sequence[int],
    drive: Drive | None,
    longest: float | None,
) -> int:
    """Return how often dt is halved: down to the `longest` step, or else until the samples' statistics stay the same.

    The pilot trials on which that is judged have the inputs of the `drive`, and also show whether an equation diverges.
    """
    dt, samples = float(times[0]), burn_in + len(times)
    most = max(math.floor(math.log2(_MOST_STEPS / max(burn_in, len(times)))), 0)
    pilot = EquationPaths(
        equations=equations,
        halvings=0 if longest is None else max(math.ceil(math.log2(dt / longest) - 1e-9), 0),
        key=key,
        starts=np.tile(equations.links.initial, (PILOT_TRIALS, 1)),
        times=dt * np.arange(1, samples + 1),
        drive=drive and replace(drive, during=np.concatenate([drive.before, drive.during], axis=1)),
    )
    shorter = f"lower {Option('dataset.duration')} and {Option('dataset.burn_in')}"
    if pilot.halvings > most:
        raise MlpwsError(
            f"That is more than {_MOST_STEPS:,} steps a trial; raise {Option('dataset.step')}, or {shorter}."
        )
    coarse = None
    while True:
        fine = _pilot_samples(pilot, is_last=longest is not None or pilot.halvings == most)
        if fine is not None and (longest is not None or not most):
            break
        if fine is not None and coarse is not None:
            changes = _changes(coarse, fine)
            if changes.max() <= _CLOSE:
                break
            if pilot.halvings == most:
                _check_bounded(pilot, fine)
                raise MlpwsError(
                    f"The variable {pilot.links.species[changes.argmax()]} is too fast to follow: it still depends on "
                    f"the step at {pilot.step:.2g} s; {shorter}, or set {Option('dataset.step')}."
                )
        if fine is not None and pilot.halvings == most:
            break
        coarse, pilot = fine, pilot.halved(1)
    _check_bounded(pilot, fine)
    return pilot.halvings


def _pilot_samples(pilot: EquationPaths, is_last: bool) -> Floats | None:
    """Return the samples of all variables, or None if they overflow and a shorter step may still cure that."""
    parts = []
    for trials in _blocks(pilot):
        values = pilot.integrated(trials)
        if is_last:
            _check_finite(pilot, values)
        elif not _is_finite(values).all():
            return None
        parts.append(pilot.sampled(trials, values).copy())
    return np.concatenate(parts)


def _changes(coarse: Floats, fine: Floats) -> Floats:
    """Return for each variable by how much its statistics surely differ between two sets of samples.

    They are its mean, its spread, and the spread of its changes from one sample to the next, over those spreads.
    """
    moved = [np.diff(each, axis=1, prepend=each[:, :1]) for each in (coarse, fine)]
    centre, spread, jitter = (
        fine.mean(axis=(0, 1)),
        fine.std(axis=(0, 1)),
        np.sqrt(np.square(moved[1]).mean(axis=(0, 1))),
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        differences = [
            (fine - coarse) / spread,
            (np.square(fine - centre) - np.square(coarse - centre)) / (2 * spread**2),
            (np.square(moved[1]) - np.square(moved[0])) / (2 * jitter**2),
        ]
        of_trials = np.array([each.mean(axis=1) for each in differences])
        sure = np.abs(of_trials.mean(axis=1)) - 2 * of_trials.std(axis=1, ddof=1) / math.sqrt(len(fine))
        # A step that is too long can throw a single trial far out, which no standard error allows for.
        strays = np.abs(coarse - centre).max(axis=(0, 1)) / np.abs(fine - centre).max(axis=(0, 1)) > 10
    return np.where(strays, np.inf, np.nan_to_num(sure.max(axis=0)))


def _is_finite(values: Floats) -> Flags:
    """Mark the values whose squares can still be summed."""
    return np.asarray(np.abs(values) < 1e100)


def _check_finite(paths: EquationPaths, values: Floats) -> None:
    """Raise an MlpwsError that names the first variable of a trial to overflow or to become no number."""
    is_finite = _is_finite(values)
    if is_finite.all():
        return
    step, trial, variable = np.argwhere(~is_finite.swapaxes(0, 1))[0]
    links, name = paths.links, paths.links.species[variable]
    value, last = values[trial, step, variable], values[trial, step - 1]
    if not np.isfinite(value) and np.abs(last).max() < _ORDINARY:
        read = names_in(paths.equations.drifts[name]) | names_in(paths.equations.noises[name])
        state = links.described(np.r_[last, np.zeros(len(links.driven))], read.difference(links.driven))
        raise MlpwsError(
            f"The equation of {name} gives {value}{f' at {state}' if state else ''}; keep what it divides by, and "
            "takes roots or logarithms of, above zero, by an initial value or as in max(z, 0.001)."
        )
    raise MlpwsError(
        f"The equation of {name} diverges: it overflows after {step * paths.step:.3g} s, in steps of "
        f"{paths.step:.2g} s; check the signs in its drift, or if it is merely fast, lower {Option('dataset.step')} "
        f"and {Option('dataset.duration')}."
    )


def _check_bounded(pilot: EquationPaths, samples: Floats) -> None:
    """Raise an MlpwsError if a variable grows exponentially, too slowly to overflow.

    Its distance from where it began then more than doubles in each quarter of the time, which no power of the time up
    to the square does.
    """
    if samples.shape[1] < 4:
        return
    distances = np.abs(samples - pilot.starts[:, None]).mean(axis=0)
    quarters = np.array([each.max(axis=0) for each in np.array_split(distances, 4)])
    is_growing = (quarters[1:] > 2 * quarters[:-1]).all(axis=0)
    if is_growing.any():
        variable = is_growing.argmax()
        raise MlpwsError(
            f"The equation of {pilot.links.species[variable]} diverges: it grows exponentially, by "
            f"{quarters[-1, variable]:.2g} in {pilot.duration:g} s; check the signs in its drift, or if it settles "
            f"later, raise {Option('dataset.burn_in')}."
        )


def noise_problems(paths: EquationPaths, stimulus: Sequence[str], response: Sequence[str]) -> Iterator[str]:
    """Describe each observed variable whose noise gives away what is unseen, as a sentence without its full stop.

    However short a stretch of a path is, it shows the size of the noise exactly, and without noise it shows the drift.
    """
    equations, links = paths.equations, paths.links
    trials = _blocks(paths.first(PILOT_TRIALS))[0]
    states = np.concatenate(paths.sampled(trials, paths.course(trials).values))
    others = set(links.species).difference(response)
    given = View.of(links, response, stimulus)
    # The stimulus is weighed too, where it tells of a hidden variable that also acts on the response.
    weighed = dict.fromkeys(response, others)
    if given.is_scored_apart:
        weighed |= {name: set(given.hidden) for name in stimulus}
    for name, unseen in weighed.items():
        if not equations.reads(name, unseen):
            continue
        noise = equations.noises[name]
        sizes = values_of([noise], links.species, states)
        if shown := names_in(noise) & unseen:
            cause = f"The noise of {name} depends on {min(shown)}"
            remedy = f"use a noise that depends only on {name}, such as its mean size"
        elif not ((sizes > 0).all() or (sizes < 0).all()):
            shown = names_in(equations.drifts[name]) & unseen
            cause = f"The noise of {name} {'is' if noise == 0 else 'falls to'} zero"
            remedy = f"give {name} a noise that stays above zero"
        else:
            continue
        if name in response:
            result = (
                "the information rate in continuous time is infinite, unless other noise hides the stimulus"
            )
        else:
            result = "the filter cannot follow it"
        if shown.intersection(stimulus):
            result = "the information rate in continuous time is infinite"
        else:
            remedy += f", or add {min(shown)} to the {'response' if name in response else 'stimulus'}"
        yield f"{cause}, so its path gives {min(shown)} away exactly, and {result}; {remedy}"
