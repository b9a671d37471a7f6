"""Steps of Euler and Maruyama for Langevin equations. `smc/diffusions.py` has the mathematics of the filter.

A program leaves the drifts of its variables, and then their noises, in its rows of `propensities`. The registers begin
with those variables, and any driven ones follow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled
from mlpws.kernels.driving import set_inputs
from mlpws.kernels.formulas import Program, evaluate, loaded
from mlpws.kernels.quantiles import normal_quantiles
from mlpws.kernels.splitmix import uniform_numbers

_inner = compiled(allocates=False, error_model="numpy")


class Roles(NamedTuple):
    """What each variable is to one filter."""

    columns: Integers  # where the paths hold each variable
    hidden: int  # how many of the first variables the particles draw for themselves
    weighed: Integers  # the observed variables whose movements weigh the particles
    scored: int  # how many of the first of those are scored apart; 0 if the weights themselves give the score


@compiled(error_model="numpy")
def integrate(program: Program, starts: Floats, kicks: Floats, inputs: Floats, step: float) -> Floats:
    """Return the `[trial, step, variable]` paths from the `starts`, which are their first step.

    `kicks` are the increments of Brownian motion, in the same layout. Each of the `[trial, time, feature]` inputs is
    held for an equal number of steps.
    """
    trials, steps, variables = kicks.shape
    registers, rows = loaded(program, starts), program.propensities
    paths = np.empty((trials, steps + 1, variables))
    paths[:, 0] = starts[:, :variables]
    for now in range(steps):
        for trial in range(trials):
            for variable in range(variables):
                registers[variable, trial] = paths[trial, now, variable]
            for feature in range(inputs.shape[2]):
                registers[variables + feature, trial] = inputs[trial, now * inputs.shape[1] // steps, feature]
        evaluate(program.code, registers, range(trials))
        for trial in range(trials):
            for variable in range(variables):
                drift, noise = registers[rows[variable], trial], registers[rows[variables + variable], trial]
                change = _change(drift, noise, step, kicks[trial, now, variable])
                paths[trial, now + 1, variable] = paths[trial, now, variable] + change
    return paths


@compiled(error_model="numpy")
def propagate(
    program: Program,
    roles: Roles,
    paths: Floats,
    step: float,
    span: tuple[int, int],
    switches: Integers,
    inputs: Floats,
    states: Floats,
    log_weights: Floats,
    slots: Integers,
    streams: Integers,
) -> tuple[Floats, Floats]:
    """Move the `[trial, particle, variable]` states through a `span` of steps.

    The particle in a trial's slot, unless that is -1, follows the paths. The driven variables take the next of the
    `inputs` at each step in `switches`. Returns the change of each log weight, and each trial's score if the roles ask.
    """
    trials, particles, _ = states.shape
    rows, columns, variables = program.propensities, roles.columns, len(roles.columns)
    everyone = range(np.uint64(particles))
    increments, scores = np.zeros((trials, particles)), np.zeros(trials)
    for trial in range(trials):
        registers, path, gained = loaded(program, states[trial]), paths[trial], increments[trial]
        switch = 0
        for now in range(span[0], span[1] + 1):
            while switch < len(switches) and switches[switch] <= now:
                set_inputs(registers, variables, inputs[switch, trial])
                switch += 1
            if now == span[1]:
                break
            evaluate(program.code, registers, everyone)
            if roles.scored:
                scores[trial] -= _log_total(log_weights[trial], gained)
            for place, variable in enumerate(roles.weighed):
                drifts, noise = registers[rows[variable]], registers[rows[variables + variable], 0]
                change = path[now + 1, columns[variable]] - path[now, columns[variable]]
                precision = 1 / noise**2 if noise**2 > 0 else 0.0
                for particle in everyone:
                    gained[particle] += precision * drifts[particle] * (change - drifts[particle] * step / 2)
                if place + 1 == roles.scored:
                    scores[trial] += _log_total(log_weights[trial], gained)
            # A formula may be a bare variable, so all changes are worked out before any is made.
            changes = normal_quantiles(uniform_numbers(streams[trial : trial + 1], roles.hidden * particles))
            changes = changes.reshape(roles.hidden, particles)
            for variable in range(roles.hidden):
                drifts, noises = registers[rows[variable]], registers[rows[variables + variable]]
                for particle in everyone:
                    kick = changes[variable, particle] * math.sqrt(step)
                    changes[variable, particle] = _change(drifts[particle], noises[particle], step, kick)
            for variable in range(variables):
                values, true = registers[variable], path[now + 1, columns[variable]]
                if variable < roles.hidden:
                    for particle in everyone:
                        values[particle] += changes[variable, particle]
                    if slots[trial] >= 0:
                        values[slots[trial]] = true
                else:
                    for particle in everyone:
                        values[particle] = true
        for particle in everyone:
            for variable in range(states.shape[2]):
                states[trial, particle, variable] = registers[variable, particle]
    return increments, scores


@_inner
def _change(drift: Any, noise: Any, step: float, kick: Any) -> Any:
    """Return a variable's change in one step. A noise that is no number, as sqrt(x) just below zero, counts as none."""
    return drift * step + (0.0 if math.isnan(noise) else noise) * kick


@_inner
def _log_total(log_weights: Floats, gained: Floats) -> float:
    """Return the logarithm of the particles' total weight, without those whose formulas have failed."""
    peak, total = -np.inf, 0.0
    for particle in range(len(gained)):
        if peak < log_weights[particle] + gained[particle] < np.inf:
            peak = log_weights[particle] + gained[particle]
    for particle in range(len(gained)):
        if log_weights[particle] + gained[particle] <= peak:
            total += math.exp(log_weights[particle] + gained[particle] - peak)
    return peak + math.log(total)
