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

MOST_STEPS = 250_000  # in a trial or a burn-in; a hundred trials of so many take minutes to filter
_BLOCK_VALUES = 1_000_000  # that a worker integrates at once
_ORDINARY = 1e10  # values up to which a formula that gives no finite number has failed, and not overflowed
_NOISE_TRIALS = 32  # in which a noise is watched for zeros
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
        return 0 if self.is_step_fixed else max(math.floor(math.log2(MOST_STEPS / self._steps)), 0)

    @property
    def blocks(self) -> list[range]:
        """The trials, in parts that a worker can hold."""
        size = math.ceil(_BLOCK_VALUES / self.values_a_trial)
        return [range(first, min(first + size, len(self))) for first in range(0, len(self), size)]

    def halved(self, times: int) -> Self:
        return replace(self, halvings=self.halvings + times)

    def course(self, trials: range) -> Steps:
        values = self.integrated(trials)
        check_finite(self, values)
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
    return Simulation(replace(paths, columns=columns, samples=samples), ends)


def _samples(paths: EquationPaths, columns: Sequence[int]) -> tuple[Floats, Floats]:
    """Return the samples of the variables in `columns`, and the last values of all."""

    def block(trials: range) -> tuple[Floats, Floats]:
        samples = paths.sampled(trials, paths.course(trials).values)
        return samples[..., list(columns)], samples[:, -1].copy()

    with in_workers(block, paths.blocks) as blocks:
        samples, ends = map(np.concatenate, zip(*blocks, strict=True))
    return samples, ends


def is_moderate(values: Floats) -> Flags:
    """Mark the values whose squares can still be summed."""
    return np.asarray(np.abs(values) < 1e100)


def check_finite(paths: EquationPaths, values: Floats) -> None:
    """Raise an MlpwsError that names the first variable of a trial to overflow or to become no number."""
    is_fine = is_moderate(values)
    if is_fine.all():
        return
    step, trial, variable = np.argwhere(~is_fine.swapaxes(0, 1))[0]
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


def noise_problems(paths: EquationPaths, stimulus: Sequence[str], response: Sequence[str]) -> Iterator[str]:
    """Yield a sentence, without its full stop, for each observed variable whose noise would reveal an unseen one.

    However short a stretch of a path is, it shows the size of the noise exactly, and without noise it shows the drift.
    """
    equations, links = paths.equations, paths.links
    trials = paths.first(_NOISE_TRIALS).blocks[0]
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
        if shown.intersection(stimulus):
            result = "the information rate in continuous time is infinite"
        elif name in response:
            result = "the rate in continuous time is infinite unless other noise hides the stimulus"
            remedy += f", or add {min(shown)} to the response"
        else:
            result = "the filter cannot follow it"
            remedy += f", or add {min(shown)} to the stimulus"
        yield f"{cause}, so its path gives {min(shown)} away exactly, and {result}; {remedy}"
