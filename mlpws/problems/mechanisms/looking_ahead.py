"""Training a filter to look ahead, by a network that guesses how well each particle will explain what comes next.

A pinned filter runs on the training trials. At each stop, the chance that a particle is the pinned one, given also what
is observed next, is its weight times the best guess. So the network learns to pick out the pinned particle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from mlpws.core.arrays import Floats, Integers, spread_indices
from mlpws.problems.mechanisms.paths import Paths
from mlpws.problems.mechanisms.sandwich import Sandwich
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.runtime.workers import in_workers
from mlpws.smc.hidden import HiddenFilter, Observation, Particles
from mlpws.smc.look_ahead import CURVED_DIRECTIONS, LookAhead, Outlook, Weights, log_guesses
from mlpws.smc.streams import Streams

_MOST_STOPS = 200  # of a trial that serve as examples; more would be much alike
# Of the network and its training. On two MAPK cascades, twice the units and the batches gained next to nothing.
_UNITS = 32
_BATCH = 256
_BATCHES = 600
_LEARNING_RATE = 0.01
_WEIGHT_DECAY = 0.3


class _Examples(NamedTuple):
    """The particles at many stops, one stop a row."""

    features: Floats
    deviations: Floats  # [example, particle, variable]
    log_weights: Floats
    slots: Integers  # of the pinned particle


def trained_look_ahead(
    sandwich: Sandwich, observation: Observation, paths: Paths, cuts: Integers, key: Sequence[int]
) -> LookAhead:
    """Train the guess for one filter of a sandwich, on these `paths`. It will not look across the `cuts`."""
    view = observation.view
    outlook = Outlook(np.array([view.names.index(name) for name in view.unknown]), cuts)
    examples = _examples(sandwich, observation, outlook, paths, key)
    centre, scales = examples.features.mean(axis=0), examples.features.std(axis=0)
    scales[scales == 0] = 1
    # What matters is the small part of a change that the particles' mean does not foretell, so the inputs are whitened.
    variances, directions = np.linalg.eigh(np.cov((examples.features - centre) / scales, rowvar=False))
    whitening = directions / np.sqrt(variances.clip(min=0) + 0.01) @ directions.T / scales[:, None]
    spreads = examples.deviations.std(axis=(0, 1))
    spreads[spreads == 0] = 1
    standard = examples._replace(
        features=(examples.features - centre) @ whitening, deviations=examples.deviations / spreads
    )
    # A worker trains on one thread, so that the digits do not depend on the machine's cores.
    with in_workers(lambda each: _fitted(each, np.random.default_rng(key)), [standard]) as (weights,):
        return LookAhead(outlook, centre, whitening, spreads, weights)


def _examples(
    sandwich: Sandwich, observation: Observation, outlook: Outlook, paths: Paths, key: Sequence[int]
) -> _Examples:
    """Run a pinned filter that does not look ahead, and record its particles."""
    places = sandwich.places
    sighted = np.flatnonzero(~outlook.is_blind(places))
    kept = set(sighted[spread_indices(len(sighted), _MOST_STOPS)].tolist())

    def run_block(trials: range) -> list[Floats]:
        coming, found = outlook.coming(paths.known(trials, observation.view), places), []

        def record(stop: int, particles: Particles) -> None:
            if stop in kept:
                described = outlook.described(particles, coming[:, stop])
                found.append((*described, particles.log_weights.copy(), particles.slots.copy()))

        hidden_filter = HiddenFilter(observation, sandwich.particles, sandwich.scheme)
        hidden_filter.run(paths.block(trials), sandwich.stops, Streams(key, trials), True, record)
        return [np.concatenate(np.stack(each, axis=1)) for each in zip(*found, strict=True)]

    with in_workers(run_block, sandwich.blocks(paths)) as blocks:
        return _Examples(*map(np.concatenate, zip(*blocks, strict=True)))


@torch.enable_grad()
def _fitted(examples: _Examples, rng: np.random.Generator) -> Weights:
    """Return the weights that best pick out the pinned particles, by Adam."""
    count, inputs = examples.features.shape
    outputs = (1 + CURVED_DIRECTIONS) * examples.deviations.shape[2]
    first = Weights(
        inward=rng.normal(size=(inputs, _UNITS)) / np.sqrt(inputs),
        inner_bias=np.zeros(_UNITS),
        outward=np.zeros((_UNITS, outputs)),
        direct=np.zeros((inputs, outputs)),
        bias=0.1 * rng.normal(size=outputs),  # a curvature of zero has no gradient
    )
    weights = Weights(*(torch.tensor(each, dtype=torch.float32, requires_grad=True) for each in first))
    features, deviations, log_weights = (torch.tensor(each, dtype=torch.float32) for each in examples[:3])
    slots = torch.tensor(examples.slots)
    optimiser = torch.optim.AdamW(weights, weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=_BATCHES)
    for rows in torch.tensor(rng.integers(count, size=(_BATCHES, _BATCH))):
        stop_if_abandoned()
        logits = log_weights[rows] + log_guesses(weights, features[rows], deviations[rows])
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(logits, slots[rows]).backward()
        optimiser.step()
        schedule.step()
    return Weights(*(each.detach().double().numpy() for each in weights))
