"""What a cascade should predict at first, as `[parameter, sample]` values.

Finding them also gives a continuous response its unit.
"""

from typing import NamedTuple

import numpy as np
import torch

from mlpws.core.arrays import Floats
from mlpws.core.trials import Trials
from mlpws.models.scaling import Scaling
from mlpws.models.solvers.channels.design import Design


class Guess(NamedTuple):
    """What an earlier fit predicts."""

    raw: Floats  # [trial, time, parameter]
    units: Scaling  # of its targets
    is_partial: bool = False  # whether it had another output, which shares only these first parameters


def guessed_start(design: Design, trials: Trials, raw: Floats, units: Scaling) -> Floats:
    """Return what an earlier fit predicts, from its `[sample, parameter]` values, and take over their `units`."""
    channel, raw = design.channel, np.array(raw.T, float, order="C")
    if channel.output.continuous:
        raw[: len(design.columns)] += ((units.shift - channel.target_scaling.shift) / units.scale).numpy()[
            :, None
        ]
        _narrow(design, trials, (units.scale / channel.target_scaling.scale).numpy())
    return raw


def fresh_start(design: Design, trials: Trials) -> Floats:
    """Return the least-squares fit of a continuous response, or of ln of counts. Two-valued ones get a constant."""
    output, count = design.channel.output, design.count
    weights = np.zeros(design.reads.shape)
    values = design.channel.target_scaling(trials.x[:, trials.warmup :]).double().flatten(0, 1).numpy()
    if output.continuous:
        freedom = max(1 - design.reads.shape[1] / count, 0.25)  # the share of the noise that the fit leaves
        for column, (gram, pull) in enumerate(design.normal_equations(values.T)):
            weights[column] = _solved(gram, pull, count)
        values -= design.sums(weights, design.shapes)[: values.shape[1]].T
        spread = _narrow(design, trials, values.std(axis=0) / np.sqrt(freedom))
        weights[: len(spread)] /= spread[:, None]
        values /= spread * np.sqrt(freedom)
    else:
        for column in np.flatnonzero(values.max(axis=0) > 1).tolist():
            weights[column] = _of_counts(design, column, values[:, column])
    offsets = output.initial_parameters(torch.from_numpy(values)).double().numpy()
    return design.sums(weights, design.shapes) + offsets[:, None]


def _of_counts(design: Design, column: int, counts: Floats) -> Floats:
    """Regress ln of the counts, which are first drawn toward their mean so that none is zero."""
    terms = np.vstack([design.shapes, design.shared, design.own[column]])
    mean = counts.mean()
    halfway = (counts / mean + 0.5) / 1.5
    scaled = terms * np.sqrt(halfway)
    gram = scaled @ scaled.T + np.eye(len(terms)) / mean
    return _solved(gram, scaled @ (np.sqrt(halfway) * np.log(halfway)), design.count)


def _narrow(design: Design, trials: Trials, spread: Floats) -> Floats:
    """Make the residuals' `spread` the unit of the response, and return it as it was taken."""
    spread = design.channel.narrow_target(trials.x, spread)
    if design.channel.coupling:
        design.channel.coupling.units.copy_(torch.from_numpy(spread))
    return spread


def _solved(gram: Floats, pull: Floats, noisy_samples: float) -> Floats:
    """Solve normal equations, with a ridge that is felt only where there are few noisy samples for each weight."""
    ridge = max(1e-11, (len(gram) / noisy_samples) ** 4)
    return np.linalg.solve(gram + np.diag(gram.diagonal() * ridge + 1e-9), pull)
