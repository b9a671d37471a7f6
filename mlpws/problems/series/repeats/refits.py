"""Improving a prediction by a regression on clues, and scoring that as if on new data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from mlpws.core.arrays import Floats, Integers
from mlpws.core.policy import POLICY
from mlpws.models.outputs.basic import Output
from mlpws.runtime.abandoning import stop_if_abandoned

_MOST_STEPS = 30
_MOST_HALVINGS = 8  # of a step that makes the fit worse
_SETTLED = 1.0  # nats in all; a step that promises less is not taken
_RIDGE = 1.0  # the precision of each weight's normal prior, for clues of about the size of the parameter


@dataclass(frozen=True)
class Samples:
    """Values of the response, and the parameters that a channel gave them. Arrays have a row for each."""

    output: Output
    raw: Floats  # [sample, parameter]
    values: Floats
    importance: Floats  # how many steps each stands for, where only some were drawn
    windows: Integers  # counted from 0; samples of different windows count as independent
    window_count: int


class Refit(NamedTuple):
    """An improved prediction of some samples."""

    raw: Floats  # [sample, parameter]
    slopes: Floats  # of each sample's log likelihood in those
    roots: Floats  # of the Fisher information in those
    scores: Floats  # [window]; the log likelihood that the best weights would have, in nats


def refit(samples: Samples, of_location: Floats, of_shape: Floats, start: Floats | None = None) -> Refit:
    """Add weighted `[clue, sample]` clues to the parameters, with the weights that are most likely.

    The first parameter reads the clues `of_location`, and each other one those `of_shape`. The fit is by Fisher
    scoring, from the weights that come nearest to the parameters in `start`.

    A fit flatters the samples that it was made on by as much as it falls short on new ones. The slopes of each window
    tell by how much (Takeuchi's criterion), so no samples have to be held out.
    """
    clues = [of_location, *[of_shape] * (samples.raw.shape[1] - 1)]
    ends = np.cumsum([len(each) for each in clues])
    generator, importance = torch.Generator().manual_seed(0), samples.importance
    values = torch.from_numpy(samples.values[:, None].astype(np.float32))

    def evaluated(weights: Floats) -> tuple[Floats, Floats, Floats, float]:
        moves = [own @ each for own, each in zip(np.split(weights, ends[:-1]), clues, strict=True)]
        raw = (samples.raw + np.stack(moves, axis=1)).astype(np.float32)
        log_probs, slopes = (each.numpy() for each in samples.output.scores(torch.from_numpy(raw), values))
        # As in the estimate itself, an outlier costs only so much.
        log_probs = np.nan_to_num(log_probs[:, 0], nan=-np.inf)
        floor = np.median(log_probs[::7]) - POLICY.astonishing
        slopes, log_probs = np.where(log_probs[:, None] > floor, slopes, 0), np.maximum(log_probs, floor)
        return raw, log_probs, slopes, importance @ log_probs - _RIDGE * weights @ weights / 2

    def weighted(by: Floats) -> Floats:
        return np.concatenate([each * column for each, column in zip(clues, by.T, strict=True)])

    weights = np.zeros(ends[-1])
    raw, log_probs, slopes, objective = evaluated(weights)
    if start is not None:
        guess = np.concatenate(
            [_nearest(each, moves) for each, moves in zip(clues, (start - samples.raw).T, strict=True)]
        )
        if (guessed := evaluated(guess))[-1] > objective:
            weights, (raw, log_probs, slopes, objective) = guess, guessed
    for _ in range(_MOST_STEPS):
        stop_if_abandoned()
        roots = samples.output.fisher_root(torch.from_numpy(raw), generator).numpy()
        factors = weighted(roots * np.sqrt(importance)[:, None])
        curvature = factors @ factors.T + _RIDGE * np.eye(len(weights))
        pulls = slopes * importance[:, None]
        gradient = np.concatenate([each @ pull for each, pull in zip(clues, pulls.T, strict=True)])
        gradient -= _RIDGE * weights
        step = np.linalg.solve(curvature, gradient)
        if step @ gradient / 2 < _SETTLED:
            break
        trials = (
            (weights + step / 2**each, evaluated(weights + step / 2**each)) for each in range(_MOST_HALVINGS)
        )
        better = next((each for each in trials if each[1][-1] > objective), None)
        if better is None:
            break
        weights, (raw, log_probs, slopes, objective) = better

    by_window = np.array([_sums(samples, each) for each in weighted(slopes * importance[:, None])])
    by_window -= by_window.mean(axis=1, keepdims=True)
    flattery = (by_window * np.linalg.solve(curvature, by_window)).sum(axis=0) / 2
    flattery *= samples.window_count / max(samples.window_count - 1, 1)
    return Refit(raw, slopes, roots, _sums(samples, importance * log_probs) - flattery)


def _sums(samples: Samples, values: Floats) -> Floats:
    return np.bincount(samples.windows, values, samples.window_count).astype(float)


def _nearest(clues: Floats, moves: Floats) -> Floats:
    """Return the weights of the clues that give about these moves, by least squares on a part of the samples."""
    clues, moves = clues[:, :: 1 + len(moves) // 4000], moves[:: 1 + len(moves) // 4000]
    return np.linalg.solve(clues @ clues.T + _RIDGE * np.eye(len(clues)), clues @ moves)
