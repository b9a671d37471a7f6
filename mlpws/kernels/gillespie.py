"""Gillespie's direct method, for a block of trials side by side."""

import math
from typing import NamedTuple

import numpy as np

from mlpws.core.arrays import Floats, Integers
from mlpws.kernels.compiling import compiled
from mlpws.kernels.formulas import Program, evaluate, loaded
from mlpws.kernels.splitmix import next_uniform

# How a simulation can end.
FINE, BAD_PROPENSITY, TOO_MANY_EVENTS = range(3)


class Events(NamedTuple):
    """Every reaction of a block of trials. Those of trial i lie from `firsts[i]` up to `firsts[i + 1]`."""

    times: Floats
    reactions: Integers
    firsts: Integers


@compiled(error_model="numpy")
def simulate(
    program: Program,
    counts: Floats,
    times: Floats,
    inputs: Floats,
    streams: Integers,
    most_events: int,
    samples: Floats,
    fired: Integers,
    events: Events,
) -> tuple[int, int, int]:
    """Run from the `[trial, species]` counts at time zero to the last of the `times`.

    The last species may be driven. Each of their `[trial, time, feature]` inputs is held until its time, and the counts
    begin with the first.

    It fills `samples`, `[trial, time, species]`, and `fired`, `[trial, reaction]`, and `events` if they have room. It
    returns `FINE` or a fault, with its trial and reaction; that trial's `counts` are then those at the fault.
    """
    code, _, rows, changes = program
    event_times, event_reactions, firsts = events
    registers = loaded(program, counts)
    # The trials, of which the first `running` are not yet over.
    lanes = np.arange(len(counts)).astype(np.uint64)
    running = len(lanes)
    clocks = np.zeros(len(counts))
    sampled = np.zeros(len(counts), np.uint64)  # how many of the times each trial has passed
    recorded = np.zeros(len(counts), np.int64)  # how many reactions each trial has had
    first_driven = counts.shape[1] - inputs.shape[2]
    fault = FINE
    lane = chosen = np.uint64(0)  # the present trial and its reaction
    for _ in range(most_events + len(times)):
        going_on = 0
        for place in range(running):
            lane, total = lanes[place], 0.0
            for reaction in range(len(rows)):
                propensity = registers[rows[reaction], lane]
                total += propensity
                if not 0 <= propensity < np.inf:
                    fault, chosen = BAD_PROPENSITY, np.uint64(reaction)
            if fault:
                break
            # Wait for the next reaction, and record the counts at the times that pass.
            clocks[lane] += -math.log(1 - next_uniform(streams, lane)) / total if total else np.inf
            has_new_input = False
            while sampled[lane] < len(times) and times[sampled[lane]] < clocks[lane]:
                for species in range(counts.shape[1]):
                    samples[lane, sampled[lane], species] = registers[species, lane]
                # Waiting times have no memory, so the wait begins anew with the next input.
                if inputs.shape[2]:
                    clocks[lane], has_new_input = times[sampled[lane]], True
                sampled[lane] += np.uint64(1)
            if sampled[lane] == len(times):
                continue
            lanes[going_on] = lane
            going_on += 1
            if has_new_input:
                for feature in range(inputs.shape[2]):
                    registers[first_driven + feature, lane] = inputs[lane, sampled[lane], feature]
                continue
            # Choose a reaction in proportion to its propensity, and carry it out.
            point = next_uniform(streams, lane) * total
            total = 0.0
            chosen = np.uint64(0)
            for reaction in range(len(rows) - 1):
                total += registers[rows[reaction], lane]
                chosen += np.uint64(total <= point)
            for species in range(counts.shape[1]):
                registers[species, lane] += changes[chosen, species]
            fired[lane, chosen] += 1
            if len(event_times):
                event_times[firsts[lane] + recorded[lane]] = clocks[lane]
                event_reactions[firsts[lane] + recorded[lane]] = chosen
                recorded[lane] += 1
        running = going_on
        if fault or not running:
            break
        evaluate(code, registers, lanes[:running])
    else:
        fault, lane = TOO_MANY_EVENTS, lanes[0]
    if fault:
        for species in range(counts.shape[1]):
            counts[lane, species] = registers[species, lane]
    return fault, int(lane), int(chosen)
