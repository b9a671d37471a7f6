"""The first weights of a cascade. Finding them also gives a continuous response its unit."""

from typing import NamedTuple

import numpy as np
import torch

from mlpws.core.arrays import Floats
from mlpws.core.trials import Trials
from mlpws.models.scaling import Scaling
from mlpws.models.solvers.channels.design import Design


class Guess(NamedTuple):
    """What an earlier fit with the same output predicts."""

    raw: Floats  # [trial, time, parameter]
    units: Scaling  # of its targets


class Start(NamedTuple):
    weights: Floats  # [parameter, term]
    offsets: Floats  # [parameter]


def guessed_start(design: Design, trials: Trials, guess: Guess, generator: torch.Generator) -> Start:
    """By least squares on the guess."""
    channel, raw = design.channel, guess.raw[:, trials.warmup :].reshape(design.count, -1)
    weights, offsets = np.zeros(design.reads.shape), raw.mean(axis=0, dtype=float)
    raw = raw - offsets
    if channel.output.continuous:
        shift, scale = guess.units.shift, guess.units.scale
        offsets[: len(design.columns)] += ((shift - channel.target_scaling.shift) / scale).numpy()
        _narrow(design, trials, (scale / channel.target_scaling.scale).numpy())
    # Under the weakest prior, or a column of a few events could start with huge weights that only nearly cancel.
    guessed = torch.from_numpy(raw[::5] + offsets).float()
    curvatures = channel.output.fisher_root(guessed, generator).square().mean(dim=0).numpy()
    for rows, (gram, pulls) in zip(
        design.columns, design.normal_equations(raw.T, design.owners), strict=True
    ):
        for row, pull in zip(rows, pulls, strict=True):
            reads, ridge = design.reads[row], design.least_strengths[row] / curvatures[row].clip(min=1e-12)
            weights[row, reads] = _solved((gram + np.diag(ridge))[np.ix_(reads, reads)], pull[reads], np.inf)
    return Start(weights, offsets)


def fresh_start(design: Design, trials: Trials) -> Start:
    """By least squares: of a continuous response, or of ln of the counts."""
    output, weights, count = design.channel.output, np.zeros(design.reads.shape), design.count
    values = design.channel.target_scaling(trials.x[:, trials.warmup :]).double().flatten(0, 1).numpy()
    freedom = max(1 - design.reads.shape[1] / count, 0.25)
    for column in np.flatnonzero(values.max(axis=0) > 1).tolist() if not output.continuous else ():
        terms, mean = np.vstack([design.shapes, design.shared, design.own[column]]), values[:, column].mean()
        halfway = (values[:, column] / mean + 0.5) / 1.5
        scaled = terms * np.sqrt(halfway)
        gram = scaled @ scaled.T + np.eye(len(terms)) / mean
        weights[column] = _solved(gram, scaled @ (np.sqrt(halfway) * np.log(halfway)), count)
    if output.continuous:
        for column, (gram, pull) in enumerate(design.normal_equations(values.T, np.arange(values.shape[1]))):
            weights[column] = _solved(gram, pull[0], count)
        values -= design.sums(weights, design.shapes)[: values.shape[1]].T
        spread = _narrow(design, trials, values.std(axis=0) / np.sqrt(freedom))
        weights[: len(spread)] /= spread[:, None]
        values /= spread * np.sqrt(freedom)
    return Start(weights, output.initial_parameters(torch.from_numpy(values)).double().numpy())


def _narrow(design: Design, trials: Trials, spread: Floats) -> Floats:
    spread = design.channel.narrow_target(trials.x, spread)
    if design.channel.coupling:
        design.channel.coupling.units.copy_(torch.from_numpy(spread))
    return spread


def _solved(gram: Floats, pull: Floats, noisy_samples: float) -> Floats:
    """With a ridge that is felt only where there are few noisy samples for each weight."""
    ridge = max(1e-11, (len(gram) / noisy_samples) ** 4)
    return np.linalg.solve(gram + np.diag(gram.diagonal() * ridge + 1e-9), pull)
