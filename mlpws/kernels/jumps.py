"""Moving the particles of a reaction network along the observed part of a trial. `smc/jumps.py` has the mathematics.

All particles of a trial stop at each observed jump, so most of the work runs over whole rows. Each has a `clock`, an
exponential number that its hidden propensity uses up. Only those whose clock ran out are then visited, in rounds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled
from mlpws.kernels.driving import set_inputs
from mlpws.kernels.formulas import Program, evaluate
from mlpws.kernels.gillespie import Events
from mlpws.kernels.splitmix import next_uniform

# The rows of `work`, which holds `[row, particle]` values. A particle's weight is its gain times exp(its log weight).
_CLOCK = 0
_HIDDEN = 1  # the total propensity of the hidden reactions
_SEEN = 2  # that of the reactions which change something observed
_LOG_WEIGHT = 3
_GAIN = 4  # the product of the latest jumps' propensities, which saves a logarithm at each
_MATCHING = 5  # the total propensity of the reactions that look like the present jump
_LEFT = 6  # the time from a hidden reaction to the end of the present stretch
_ROWS = 7

_MOST_GAINS = 16  # that are multiplied before a logarithm is taken
_MOST_ROUNDS = 10_000_000  # hidden reactions of one particle between two jumps, beyond which it has exploded
_LISTING_COST = 3  # of a particle in a list, over one in a whole row, which vectorises
_inner = compiled(allocates=False, error_model="numpy")


class Roles(NamedTuple):
    """What each reaction is to one filter. The last three have an entry for every reaction."""

    hidden: Integers  # the reactions that particles draw for themselves
    seen: Integers  # those that change what is observed, and so are weighed
    kinds: Integers  # the same for reactions that look alike; -1 where nothing observed changes
    scored: Integers  # the same for the scored species alone; empty if the weights themselves give the score
    floors: Floats  # the least propensity


@compiled(error_model="numpy")
def propagate(
    program: Program,
    roles: Roles,
    events: Events,
    span: tuple[float, float],
    switches: Floats,
    inputs: Floats,
    counts: Floats,
    log_weights: Floats,
    slots: Integers,
    streams: Integers,
) -> tuple[Floats, Floats, Integers, Integers]:
    """Move the `[trial, particle, species]` counts through a `span` of time.

    The particle in a trial's slot, unless that is -1, follows the events. Any species beyond those of the program's
    changes are driven, and take the next of the `inputs` at each time in `switches`.

    Returns the change of each log weight, and for each trial its score if the roles ask for one, the jumps that none of
    its particles could make, and the number of reactions that they drew, or -1 if one of them exploded.
    """
    trials, particles, species_count = counts.shape
    length = span[1] - span[0]
    everyone = range(np.uint64(particles))
    registers = np.empty((len(program.constants), particles))
    work = np.empty((_ROWS, particles))
    due = np.empty(particles, np.uint64)  # room for a list of particles
    increments, scores = np.empty((trials, particles)), np.zeros(trials)
    lost, drawn = np.zeros(trials, np.int64), np.zeros(trials, np.int64)
    times, reactions, kinds = events.times, events.reactions, roles.kinds
    for row in range(len(registers)):
        for particle in everyone:
            registers[row, particle] = program.constants[row]
    for trial in range(trials):
        slot = slots[trial]
        first, last = events.firsts[trial], events.firsts[trial + 1]
        now = span[0]
        cursor = first + np.searchsorted(times[first:last], now, side="right")  # the next event
        switch = 0  # the next input
        jumps = 0  # that were weighed
        for particle in everyone:
            for species in range(species_count):
                registers[species, particle] = counts[trial, particle, species]
            work[_LOG_WEIGHT, particle], work[_GAIN, particle] = 0, 1
            work[_CLOCK, particle] = np.inf if particle == slot else _exponential(streams, trial)
        while True:
            _refresh(program, roles, registers, work, everyone)
            # Find the next observed jump, if one comes while the input stays as it is.
            limit = switches[switch] if switch < len(switches) else span[1]
            jump = cursor
            while jump < last and times[jump] <= limit and kinds[reactions[jump]] < 0:
                jump += 1
            is_jump = jump < last and times[jump] <= limit
            end = times[jump] if is_jump else limit
            stretch = end - now
            # A score needs the integral of a mean over the particles, and one random time gives that without bias.
            for leg in range(0 if len(roles.scored) else 1, 2):
                until = end if leg else now + stretch * next_uniform(streams, trial)
                # The pinned particle takes the simulated hidden reactions, and the others draw their own.
                while slot >= 0 and cursor < jump and times[cursor] <= until:
                    before = work[_SEEN, slot]
                    due[0] = slot
                    _react(program.changes, reactions[cursor], registers, due[0])
                    _refresh(program, roles, registers, work, due[:1])
                    work[_LOG_WEIGHT, slot] += (work[_SEEN, slot] - before) * (times[cursor] - now)
                    cursor += 1
                count = _drift(program, roles, registers, work, due, until - now, streams, trial)
                if count < 0:
                    drawn[trial] = -1
                    return increments, scores, lost, drawn
                now = until
                drawn[trial] += count
                if not leg:
                    scores[trial] -= stretch * _expected(
                        program, roles, registers, work, log_weights[trial], -1
                    )
            if not is_jump:
                if switch == len(switches):
                    break
                set_inputs(registers, program.changes.shape[1], inputs[switch, trial])
                cursor, switch = jump, switch + 1
                continue
            # Score the jump, and make every particle take it.
            cursor = jump + 1
            reaction = reactions[jump]
            if len(roles.scored) and roles.scored[reaction] >= 0:
                kind = roles.scored[reaction]
                scores[trial] += math.log(
                    _expected(program, roles, registers, work, log_weights[trial], kind)
                )
            is_weighed, is_lost = _jump(
                program, roles, registers, work, reaction, length, slot, streams, trial
            )
            jumps += is_weighed
            lost[trial] += is_lost
            if is_weighed and jumps % _MOST_GAINS == 0:
                for particle in everyone:
                    work[_LOG_WEIGHT, particle] += math.log(work[_GAIN, particle])
                    work[_GAIN, particle] = 1
        unit = jumps * math.log(length)  # which `_jump` has multiplied into the gains
        for particle in everyone:
            increments[trial, particle] = work[_LOG_WEIGHT, particle] + math.log(work[_GAIN, particle]) - unit
            for species in range(species_count):
                counts[trial, particle, species] = registers[species, particle]
    return increments, scores, lost, drawn


@_inner
def _exponential(streams: Integers, trial: int) -> float:
    return -math.log(1 - next_uniform(streams, trial))


@_inner
def _at_least(value: Any, floor: Any) -> Any:
    """Return the larger of the two. NaN gives the floor."""
    return value if value > floor else floor


@_inner
def _react(changes: Floats, reaction: Any, registers: Floats, particle: Any) -> None:
    """Carry out a reaction in one particle. No count falls below zero, even if only a floor allowed the reaction."""
    for species in range(changes.shape[1]):
        registers[species, particle] = _at_least(
            registers[species, particle] + changes[reaction, species], 0.0
        )


@_inner
def _refresh(program: Program, roles: Roles, registers: Floats, work: Floats, particles: Any) -> None:
    """Work out the propensities, and their two totals."""
    evaluate(program.code, registers, particles)
    for particle in particles:
        work[_HIDDEN, particle] = work[_SEEN, particle] = 0
    for reaction in roles.hidden:
        row = program.propensities[reaction]
        for particle in particles:
            work[_HIDDEN, particle] += _at_least(registers[row, particle], 0.0)
    for reaction in roles.seen:
        row, floor = program.propensities[reaction], roles.floors[reaction]
        for particle in particles:
            work[_SEEN, particle] += _at_least(registers[row, particle], floor)


@_inner
def _drift(
    program: Program,
    roles: Roles,
    registers: Floats,
    work: Floats,
    due: Integers,
    time: float,
    streams: Integers,
    trial: int,
) -> int:
    """Let a `time` without observed jumps pass. Returns how many reactions were drawn, or -1 if there is no end."""
    hidden, rows = roles.hidden, program.propensities
    everyone = range(np.uint64(len(due)))
    count = np.uint64(0)  # of the particles whose clock has run out, which are listed at the start of `due`
    drawn = 0
    for particle in everyone:
        work[_CLOCK, particle] -= work[_HIDDEN, particle] * time
        work[_LOG_WEIGHT, particle] -= work[_SEEN, particle] * time
    for particle in everyone:
        due[count] = particle
        count += np.uint64(work[_CLOCK, particle] < 0)
    rounds = 0
    while count and rounds < _MOST_ROUNDS:
        listed = due[:count]
        for particle in listed:
            # The reaction came this long before the end, so the rest of the time is charged anew.
            work[_LEFT, particle] = left = -work[_CLOCK, particle] / work[_HIDDEN, particle]
            work[_LOG_WEIGHT, particle] += work[_SEEN, particle] * left
            point = next_uniform(streams, trial) * work[_HIDDEN, particle]
            total = 0.0
            chosen = np.uint64(0)
            for place in range(len(hidden) - 1):
                total += _at_least(registers[rows[hidden[place]], particle], 0.0)
                chosen += np.uint64(total <= point)
            _react(program.changes, hidden[chosen], registers, particle)
        if _LISTING_COST * len(listed) > len(due):
            _refresh(program, roles, registers, work, everyone)
        else:
            _refresh(program, roles, registers, work, listed)
        drawn += len(listed)
        rounds += 1
        count = np.uint64(0)
        for particle in listed:
            left = work[_LEFT, particle]
            work[_LOG_WEIGHT, particle] -= work[_SEEN, particle] * left
            work[_CLOCK, particle] = _exponential(streams, trial) - work[_HIDDEN, particle] * left
        for particle in listed:
            due[count] = particle
            count += np.uint64(work[_CLOCK, particle] < 0)
    return -1 if count else drawn


@_inner
def _jump(
    program: Program,
    roles: Roles,
    registers: Floats,
    work: Floats,
    reaction: int,
    unit: float,
    slot: int,
    streams: Integers,
    trial: int,
) -> tuple[bool, bool]:
    """Make every particle take a reaction that looks like this one. Returns whether it was weighed, and lost.

    Propensities are multiplied by a `unit` of time, so that their product stays within range.
    """
    rows, changes, kinds = program.propensities, program.changes, roles.kinds
    everyone = range(np.uint64(work.shape[1]))
    alike = 0  # reactions that look like this one
    able = 0  # pairs of such a reaction and a particle that can make it
    for particle in everyone:
        work[_MATCHING, particle] = 0
    for other in roles.seen:
        if kinds[other] == kinds[reaction]:
            alike += 1
            row, floor = rows[other], roles.floors[other]
            for particle in everyone:
                able += registers[row, particle] > 0
                work[_MATCHING, particle] += _at_least(registers[row, particle], floor)
    if alike:
        for particle in everyone:
            work[_GAIN, particle] *= work[_MATCHING, particle] * unit
    if alike > 1:
        for particle in everyone:
            point, chosen = next_uniform(streams, trial) * work[_MATCHING, particle], np.int64(reaction)
            for other in roles.seen:
                if kinds[other] == kinds[reaction] and point >= 0 and particle != slot:
                    point -= _at_least(registers[rows[other], particle], roles.floors[other])
                    chosen = np.int64(other)
            _react(changes, chosen, registers, particle)
    else:
        for species in range(changes.shape[1]):
            change = changes[reaction, species]
            if change != 0:
                for particle in everyone:
                    registers[species, particle] = _at_least(registers[species, particle] + change, 0.0)
    return alike > 0, alike > 0 and not able


@_inner
def _expected(
    program: Program, roles: Roles, registers: Floats, work: Floats, log_weights: Floats, kind: int
) -> float:
    """Return the particles' weighted mean propensity for one `kind` of scored jump, or with -1 for any kind."""
    peak, total, mean = -np.inf, 0.0, 0.0
    for particle in range(len(log_weights)):
        if work[_GAIN, particle] > 0:
            peak = _at_least(log_weights[particle] + work[_LOG_WEIGHT, particle], peak)
    for particle in range(len(log_weights)):
        if work[_GAIN, particle] > 0:
            weight = work[_GAIN, particle] * math.exp(
                log_weights[particle] + work[_LOG_WEIGHT, particle] - peak
            )
            total += weight
            for other in roles.seen:
                if roles.scored[other] >= 0 and kind in (-1, roles.scored[other]):
                    propensity = registers[program.propensities[other], particle]
                    mean += weight * _at_least(propensity, roles.floors[other])
    return mean / total
