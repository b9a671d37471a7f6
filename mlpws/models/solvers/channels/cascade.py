"""Fitting a cascade: a few linear filters of the stimulus, smooth functions of these drives, and any output.

    parameter = f_1(drive_1) + ... + f_K(drive_K) + a linear function of the past responses

Without drives, each column has a linear filter of its own. Fisher scoring fits all weights together in a few steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlpws.core.arrays import Floats, Integers, spread_indices, spread_of
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import Glm
from mlpws.models.solvers.channels.curvature import Curvature, Samples, curvature_of
from mlpws.models.solvers.channels.design import Design
from mlpws.models.solvers.channels.evidence import Prior, Quadratic, Steps, newton_steps
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.starts import Guess, fresh_start, guessed_start
from mlpws.models.solvers.channels.terms import Basis
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.runtime.heap import trim_heap
from mlpws.runtime.torch_state import seeded_torch

_MOST_TERM_VALUES = 40_000_000
_BLOCK_VALUES = 2**17
_MOST_STEPS, _SLICE_ENDS, _HALVINGS = 16, (2, 4, 8, 12), 8
_PROMISE = 3  # times the last step's gain, which is about the most that all later ones add
_FIRST_DAMPING, _FAINT_NOISE = 0.1, 0.2
_STALE = 0.01  # nats a value, by which a fit may move before its curvature, which costs most, is taken again
_SAMPLES_A_WEIGHT = 25  # which give a curvature to within 40% in every direction
_SETTLED = 0.5  # nats in all, or in each 4000 steps


@dataclass(frozen=True)
class Cascade:
    """A problem to solve. The `architecture` has drives if they are bent, and straight ones are folded into a GLM."""

    architecture: Architecture
    basis: Basis
    trials: Trials
    start: Floats  # [trial, time, drive]; what the drives should look like at first
    guess: Guess | None = None
    cross_places: int = 0  # how many of the newest places in each column's past all the other columns read
    noise_varies: bool = (
        False  # whether scale and shape read the stimulus and the own past, as the location does
    )

    def slices(self) -> Iterator[SolvedCascade]:
        """Ever better fits, until the last has settled."""
        fit = _Fit(self)
        for step in range(1, _MOST_STEPS + 1):
            stop_if_abandoned()
            gain = fit.improve(rounds=4 if step == 1 else 2)
            trim_heap()
            if step > 1 and gain < _SETTLED * (1 + fit.count / 4000) * self.architecture.response_size**0.5:
                break
            if step in _SLICE_ENDS:
                yield fit.solution(_PROMISE * gain / fit.count)
        yield fit.solution(0.0)


class _Evaluation(NamedTuple):
    raw: Tensor  # [sample, parameter]
    log_probs: Floats  # [column, sample]
    slopes: Floats  # [parameter, sample]


class _Fit:
    _has_overshot = False

    def __init__(self, problem: Cascade) -> None:
        with seeded_torch(0):
            channel = problem.architecture.build().eval()
        channel.fit_scalings(problem.trials)
        self._output, guess = channel.output, problem.guess
        self._generator, self._rng = torch.Generator().manual_seed(0), np.random.default_rng(0)
        trials = problem.trials[rows := _affordable(problem, channel)]
        self._design = design = Design(
            problem.architecture,
            channel,
            problem.basis,
            trials,
            problem.start[rows],
            problem.cross_places,
            problem.noise_varies,
        )
        self.count, self._damping = design.count, _FIRST_DAMPING
        self._priors = [
            Prior(design.blocks[rows][design.reads[rows]], design.least_strengths[rows][design.reads[rows]])
            for rows in design.columns
        ]
        self._filter_prior = Prior(
            (10**7 * np.arange(design.drives)[:, None] + design.stimulus_blocks).ravel()
        )
        if guess and guess.raw.shape[2] == self._output.n_parameters:
            start = guessed_start(design, trials, guess._replace(raw=guess.raw[rows]), self._generator)
            self._damping /= 4
        else:
            start = fresh_start(design, trials)
        self._weights, self._offsets = start
        self._targets = channel.target_scaling(trials.x[:, trials.warmup :]).flatten(0, 1).T.contiguous().T
        # Single precision is twice as fast, and enough unless the response is predicted to several digits.
        spreads = channel.target_scaling.scale.numpy() / spread_of(trials.x, (0, 1))
        design.work_in(np.float64 if self._output.continuous and spreads.min() < _FAINT_NOISE else np.float32)
        self._fit = self._evaluated(self._weights, design.shapes)
        self._moved = np.inf  # in nats a value, since the curvature was taken

    def improve(self, rounds: int) -> float:
        """Take one step, and return the nats that it gained."""
        self._leave_out_outliers()
        design, steepness = self._design, self._design.steepness()
        if self._moved > _STALE:
            self._curvatures, self._moved = self._curvature(steepness), 0.0
        gradients, pull = design.gradients(self._fit.slopes, self._weights, steepness)
        parts = [
            Quadratic(
                prior, self._weights[rows][design.reads[rows]], gradients[rows][design.reads[rows]], *own
            )
            for rows, prior, own in zip(design.columns, self._priors, self._curvatures.columns, strict=True)
        ]
        shared = Quadratic(self._filter_prior, design.filters.ravel(), pull.ravel(), self._curvatures.filters)
        steps, was_fresh = newton_steps(parts, shared, rounds), not self._moved
        moves = [
            step @ each.curvature @ step
            for each, step in zip([*parts, shared], [*steps.own, steps.shared], strict=True)
        ]
        self._moved += (max(moves[:-1]) + moves[-1] / len(parts)) / 2 / self.count + 1e-12
        gain = self._walk(steps, was_fresh)
        return gain if gain or was_fresh else self.improve(0)

    def _leave_out_outliers(self) -> None:
        """The few steps that the score will leave out are left out of the present fit and its slopes too."""
        raw, log_probs, slopes = self._fit
        self._kept = log_probs >= np.median(log_probs[:, ::7], axis=1, keepdims=True) - POLICY.astonishing
        if not self._kept.all():
            self._kept |= log_probs >= np.partition(log_probs, self.count // 1000)[:, [self.count // 1000]]
        if len(odd := np.flatnonzero(~self._kept.all(axis=0))):
            counted = torch.from_numpy(self._kept[:, odd].T)
            slopes[:, odd] = self._counted_slopes(raw[odd], self._targets[odd], counted)

    def _curvature(self, steepness: Floats) -> Curvature:
        """From only some of many samples, until a step has gone too far."""
        design, raw = self._design, self._fit.raw
        terms = [design.stimulus, design.shapes, design.shared, design.own, steepness]
        enough = max(POLICY.race_steps, _SAMPLES_A_WEIGHT * (design.reads.shape[1] + design.filters.size))
        if self.count > 2 * enough and not self._has_overshot:
            picks = np.sort(self._rng.choice(self.count, enough, replace=False))
            terms = [each.take(picks, axis=-1) for each in terms]
            raw = torch.from_numpy(raw.numpy().T.take(picks, axis=-1).T)
        roots = self._damped_roots(raw) * (self.count / len(raw)) ** 0.5
        samples = Samples(terms[0], np.vstack(terms[1:3]), terms[3], terms[4], roots)
        return curvature_of(
            samples, self._weights, design.reads, design.columns, design.held(), self.count, design.is_bent
        )

    def _damped_roots(self, raw: Tensor) -> Floats:
        """Random signs add curvature where the likelihood is flat, and so shorten the step (Levenberg-Marquardt)."""
        roots = np.empty(raw.shape[::-1], np.float32)
        for block in _blocks(raw):
            roots[:, block] = self._output.fisher_root(raw[block], self._generator).numpy().T
        floors = np.square(roots).mean(axis=1) + (np.arange(len(roots)) >= self._output.dimension)
        signs = 2 * self._rng.integers(2, size=roots.shape, dtype=np.int8) - 1
        return np.ascontiguousarray(
            roots + signs * np.sqrt(self._damping * floors, dtype=self._design.dtype)[:, None]
        )

    def _walk(self, steps: Steps, is_fresh: bool) -> float:
        """A column that the step harms takes half of it. If the whole is still worse, all do."""
        design, change = self._design, np.zeros_like(self._weights)
        for rows, step in zip(design.columns, steps.own, strict=True):
            (own := change[rows])[design.reads[rows]] = step
            change[rows] = own
        before = self._objectives(self._fit, self._weights, design.filters)
        sizes, size = np.ones(len(design.columns)), 1.0
        for attempt in range(_HALVINGS):
            weights = self._weights + change * size * sizes[design.owners, None]
            filters = design.filters + size * steps.shared.reshape(design.filters.shape)
            shapes = design.shapes_for(filters)
            fit = self._evaluated(weights, shapes)
            gains = np.nan_to_num(self._objectives(fit, weights, filters) - before, nan=-1e300, neginf=-1e300)
            is_harmed = gains[:-1] < -POLICY.skipping
            if gains.sum() > 0 and (attempt > 2 or not is_harmed.any()):
                self._weights, self._fit, design.filters, design.shapes = weights, fit, filters, shapes
                self._moved = np.inf if attempt else self._moved
                self._damping = min(self._damping * (4 if size < 1 else 0.25), 1)
                return float(gains.sum()) / size
            self._has_overshot = True
            if 0 < is_harmed.mean() < 0.5:
                sizes[is_harmed] /= 3
            else:
                size /= 2
        self._damping, self._moved = min(self._damping * (16 if is_fresh else 1), 1), np.inf
        return 0.0

    def _objectives(self, fit: _Evaluation, weights: Floats, filters: Floats) -> Floats:
        """For each column, and last for the filters."""
        costs = [
            prior.cost(weights[rows][self._design.reads[rows]])
            for rows, prior in zip(self._design.columns, self._priors, strict=True)
        ]
        return np.r_[
            np.where(self._kept, fit.log_probs, 0).sum(axis=1, dtype=float) - costs,
            -self._filter_prior.cost(filters.ravel()),
        ]

    def _evaluated(self, weights: Floats, shapes: Floats) -> _Evaluation:
        sums = self._design.sums(weights, shapes)
        sums += self._offsets[:, None].astype(sums.dtype)
        raw = torch.from_numpy(sums.T).float()
        log_probs, slopes = np.empty(self._targets.shape[::-1], np.float32), np.empty_like(sums)
        for block in _blocks(raw):
            scores = self._output.scores(raw[block], self._targets[block])
            log_probs[:, block], slopes[:, block] = (each.numpy().T for each in scores)
        return _Evaluation(raw, log_probs, slopes)

    @torch.enable_grad()
    def _counted_slopes(self, raw: Tensor, targets: Tensor, counted: Tensor) -> Floats:
        log_probs = self._output.log_probs(raw := raw.detach().requires_grad_(), targets)
        return torch.autograd.grad((log_probs * counted).sum(), raw)[0].nan_to_num(0, 0, 0).numpy().T

    def solution(self, promise: float) -> SolvedCascade:
        """With the idle blocks of weights at zero."""
        design, weights = self._design, self._weights.copy()
        is_idle = self._filter_prior.is_idle(design.filters.ravel()).reshape(design.filters.shape)
        for rows, prior in zip(design.columns, self._priors, strict=True):
            (own := weights[rows])[design.reads[rows]] *= ~prior.is_idle(weights[rows][design.reads[rows]])
            weights[rows] = own
        return design.solved(weights, design.filters * ~is_idle, self._offsets, promise)


def _blocks(raw: Tensor) -> list[slice]:
    """Of samples. An output's graph is some thirty times its parameters, and is built for one block at a time."""
    size = max(_BLOCK_VALUES // raw.shape[1], 256)
    return [slice(first, first + size) for first in range(0, len(raw), size)]


def _affordable(problem: Cascade, channel: LearnedChannel) -> Integers:
    """The trials whose terms fit in memory."""
    trials, network = problem.trials, channel.network
    assert isinstance(network, Glm)
    signals, lags = network.shapes[1]
    terms = signals * (lags + len(network.decays) + 2 * problem.architecture.sums + problem.cross_places)
    terms += network.shapes[0][0] * len(problem.basis.blocks)
    return spread_indices(len(trials), 2 + _MOST_TERM_VALUES // (terms * trials.length))
