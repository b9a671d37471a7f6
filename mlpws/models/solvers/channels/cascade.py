"""Fitting a cascade, which is every GLM in mlpws, by Fisher scoring.

A **cascade** is a channel in which linear filters of the stimulus are followed by nonlinearities. Each parameter of the
output, such as a cell's log rate or the scale of its noise, is

    f_1(drive_1) + ... + f_K(drive_K) + a linear function of the past responses

- A **drive** is the stimulus after one linear filter. All columns of the response share the drives. A cascade without
  drives is a plain GLM, in which each column has a filter of its own.
- A **bend** is a smooth f, a weighted sum of the fixed shapes in `networks.bends`. A drive without one is *straight*.
- A **pool** is a weighted sum of the response's columns. Through a few pools, each column reads all the others.
- A **rectified** signal comes from fixed filters of the stimulus (`networks.rectifier`, `rectifying`). The drives
  read it as one more feature of the stimulus.
- A **piece** is one stretch of a signal's range. A signal that is cut into pieces has a weight for each, so that even a
  linear model can follow a curve.

Every weight multiplies one **term** (`terms`, `design`), and the weights come in blocks that share a normal prior
(`evidence`). Fisher scoring is Newton's method with the expected curvature (`curvature`). From a first guess (`starts`,
`drives`), it fits all weights together in a few steps.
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
from mlpws.models.solvers.channels.rectifying import aim_at_changes, aim_at_drive
from mlpws.models.solvers.channels.silence import events_of, sparseness, thinned_silence
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.starts import Guess, fresh_start, guessed_start
from mlpws.models.solvers.channels.terms import Basis
from mlpws.runtime.abandoning import stop_if_abandoned
from mlpws.runtime.heap import trim_heap
from mlpws.runtime.torch_state import seeded_torch

_MOST_TERM_VALUES = 40_000_000  # in memory; the trials of a longer recording are thinned out
_BLOCK_VALUES = 2**17  # raw parameters that an output scores at once
_MOST_STEPS = 16
_SLICE_ENDS = (2, 4, 8, 12)  # the steps after which a race may look at the fit, and drop it
_MOST_HALVINGS = 8  # of a step that makes the fit worse
_PROMISE = 3  # times the last step's gain, which is about the most that all later ones add
_FIRST_DAMPING = 0.1  # relative to a parameter's mean curvature
_FAINT_NOISE = 0.2  # relative to the response's spread; less noise than this is fitted in double precision
_STALE = 0.01  # nats a value, by which a fit may move before its curvature, which costs most, is taken again
_SAMPLES_A_WEIGHT = 25  # which give a curvature to within 40% in every direction
_SETTLED = 0.5  # nats in all, or in each 4000 steps


@dataclass(frozen=True)
class Cascade:
    """A cascade to fit: its form, its training trials, and where the fit starts.

    The `architecture` has drives only if they are bent. Straight ones show in `start` alone, and the solution folds
    them into a GLM's weights.
    """

    architecture: Architecture
    basis: Basis
    trials: Trials
    start: Floats  # [trial, time, drive]; what the drives should look like at first
    guess: Guess | None = None
    # How many averages and traces of each column's past, the newest first, all the other columns read.
    cross_shapes: int = 0
    # Whether the scale and the shape of the noise read the stimulus and the column's own past, as the location does.
    noise_varies: bool = False
    # The silent steps between rare events are thinned out, but only down to so many samples in all.
    fewest_samples: int = POLICY.race_values
    # For a rectifier: the [trial, time] values that its filter should give, or else the scale of its contrast.
    to_rectify: Floats | None = None
    contrast_scale: int = 0

    def slices(self) -> Iterator[SolvedCascade]:
        """Yield ever better fits, a few steps apart, until the last has settled."""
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
    """What some weights predict at every sample, and how well."""

    raw: Tensor  # [sample, parameter]
    log_probs: Floats  # [column, sample]
    slopes: Floats  # [parameter, sample]


class _Fit:
    """A fit in progress."""

    _has_overshot = False  # whether a step has ever gone too far
    _counts: Floats | None = None  # [sample]; how many steps each stands for, once silent ones are left out

    def __init__(self, problem: Cascade) -> None:
        with seeded_torch(0):
            channel = problem.architecture.build().eval()
        channel.fit_scalings(problem.trials)
        self._output = channel.output
        self._generator = torch.Generator().manual_seed(0)
        self._rng = np.random.default_rng(0)
        kept = _affordable(problem, channel)
        trials = problem.trials[kept]
        if problem.to_rectify is not None:
            aim_at_drive(channel, problem.basis, trials, problem.to_rectify[kept])
        elif problem.contrast_scale:
            aim_at_changes(channel, trials, problem.contrast_scale)
        self._design = design = Design(
            problem.architecture,
            channel,
            problem.basis,
            trials,
            problem.start[kept],
            problem.cross_shapes,
            problem.noise_varies,
        )
        self.count = design.count
        self._damping = _FIRST_DAMPING
        self._priors = [
            Prior(design.blocks[rows][design.reads[rows]], design.least_strengths[rows][design.reads[rows]])
            for rows in design.columns
        ]
        # The large factor gives each drive blocks of its own.
        self._filter_prior = Prior(
            (10**7 * np.arange(design.drives)[:, None] + design.stimulus_blocks).ravel()
        )
        guess = problem.guess
        if guess and guess.raw.shape[2] == self._output.n_parameters:
            raw = guess.raw[kept][:, trials.warmup :].reshape(self.count, -1)
            picks = self._thin_silence(trials, problem.fewest_samples, raw)
            start = guessed_start(design, trials, raw[picks], guess.units, self._generator)
            self._damping /= 4
        else:
            start = fresh_start(design, trials)
            picks = self._thin_silence(trials, problem.fewest_samples, None)
        self._weights, self._offsets = start
        # The start has given a continuous response its unit.
        targets = channel.target_scaling(trials.x[:, trials.warmup :]).flatten(0, 1)
        self._targets = targets[picks].T.contiguous().T
        # Single precision is twice as fast, and enough unless the response is predicted to several digits.
        spreads = channel.target_scaling.scale.numpy() / spread_of(trials.x, (0, 1))
        design.work_in(np.float64 if self._output.continuous and spreads.min() < _FAINT_NOISE else np.float32)
        self._fit = self._evaluated(self._weights, design.shapes)
        self._moved = np.inf  # in nats a value, since the curvature was taken

    def _thin_silence(self, trials: Trials, fewest: int, guessed: Floats | None) -> Integers | slice:
        """Leave most silent steps of rare events out of the design, and return the samples that stay."""
        wanted = max(fewest, round(self.count / sparseness(trials)))
        if self._output.continuous or 2 * wanted > self.count:
            return slice(None)
        expected = np.ones(self.count)
        if guessed is not None:
            expected = (
                self._output.fisher_root(torch.from_numpy(guessed), self._generator)
                .square()
                .sum(dim=1)
                .numpy()
            )
        picks, self._counts = thinned_silence(events_of(trials), expected, wanted, self._rng)
        self._design.keep(picks)
        return picks

    def improve(self, rounds: int) -> float:
        """Take one step, and return the nats that it gained. The priors are chosen anew in so many `rounds`."""
        self._leave_out_outliers()
        design = self._design
        steepness = design.steepness()
        if self._moved > _STALE:
            self._curvatures, self._moved = self._curvature(steepness), 0.0
        gradients, pull = design.gradients(self._counted(self._fit.slopes), self._weights, steepness)
        parts = [
            Quadratic(
                prior, self._weights[rows][design.reads[rows]], gradients[rows][design.reads[rows]], *own
            )
            for rows, prior, own in zip(design.columns, self._priors, self._curvatures.columns, strict=True)
        ]
        shared = Quadratic(self._filter_prior, design.filters.ravel(), pull.ravel(), self._curvatures.filters)
        steps = newton_steps(parts, shared, rounds)
        was_fresh = not self._moved
        moves = [
            step @ each.curvature @ step
            for each, step in zip([*parts, shared], [*steps.own, steps.shared], strict=True)
        ]
        self._moved += (max(moves[:-1]) + moves[-1] / len(parts)) / 2 / self.count + 1e-12
        gain = self._walk(steps, was_fresh)
        if gain or was_fresh:
            return gain
        return self.improve(0)  # the step failed on a stale curvature, so try again with a fresh one

    def _leave_out_outliers(self) -> None:
        """Leave out of the fit and its slopes the few steps that the score will skip, at most one in a thousand."""
        raw, log_probs, slopes = self._fit
        self._kept = log_probs >= np.median(log_probs[:, ::7], axis=1, keepdims=True) - POLICY.astonishing
        if not self._kept.all():
            most = self._design.count // 1000
            self._kept |= log_probs >= np.partition(log_probs, most)[:, [most]]
        if len(odd := np.flatnonzero(~self._kept.all(axis=0))):
            kept = torch.from_numpy(self._kept[:, odd].T)
            slopes[:, odd] = self._slopes_of_kept(raw[odd], self._targets[odd], kept)

    def _curvature(self, steepness: Floats) -> Curvature:
        """Compute the curvature. A random part of many samples is enough, until a step has gone too far."""
        design, raw = self._design, self._fit.raw
        terms = [design.stimulus, design.shapes, design.shared, design.own, steepness]
        enough = max(POLICY.race_steps, _SAMPLES_A_WEIGHT * (design.reads.shape[1] + design.filters.size))
        scales = np.sqrt(self._counted(np.ones(design.count, np.float32)))
        if design.count > 2 * enough and not self._has_overshot:
            picks = np.sort(self._rng.choice(design.count, enough, replace=False))
            scales = scales[picks] * (design.count / enough) ** 0.5
            terms = [each.take(picks, axis=-1) for each in terms]
            raw = torch.from_numpy(raw.numpy().T.take(picks, axis=-1).T)
        roots = self._damped_roots(raw) * scales
        samples = Samples(terms[0], np.vstack(terms[1:3]), terms[3], terms[4], roots)
        return curvature_of(
            samples, self._weights, design.reads, design.columns, design.held(), self.count, design.is_bent
        )

    def _damped_roots(self, raw: Tensor) -> Floats:
        """Return the `[parameter, sample]` roots of the Fisher information, with random signs added.

        The signs add curvature where the likelihood is flat, and so shorten the step (Levenberg-Marquardt).
        """
        roots = np.empty(raw.shape[::-1], np.float32)
        for block in _blocks(raw):
            roots[:, block] = self._output.fisher_root(raw[block], self._generator).numpy().T
        floors = np.square(roots).mean(axis=1) + (np.arange(len(roots)) >= self._output.dimension)
        signs = 2 * self._rng.integers(2, size=roots.shape, dtype=np.int8) - 1
        return np.ascontiguousarray(
            roots + signs * np.sqrt(self._damping * floors, dtype=self._design.dtype)[:, None]
        )

    def _walk(self, steps: Steps, is_fresh: bool) -> float:
        """Take as much of the step as improves the fit, and return the nats gained, scaled up to the whole step.

        The few columns that it harms take a third of it. If the whole is still worse, all take half.
        """
        design = self._design
        change = np.zeros_like(self._weights)
        for rows, step in zip(design.columns, steps.own, strict=True):
            own = change[rows]
            own[design.reads[rows]] = step
            change[rows] = own
        before = self._objectives(self._fit, self._weights, design.filters)
        size = 1.0
        sizes = np.ones(len(design.columns))  # of each column's step, on top of the common size
        for attempt in range(_MOST_HALVINGS):
            weights = self._weights + change * size * sizes[design.owners, None]
            filters = design.filters + size * steps.shared.reshape(design.filters.shape)
            shapes = design.shapes_for(filters)
            fit = self._evaluated(weights, shapes)
            gains = np.nan_to_num(self._objectives(fit, weights, filters) - before, nan=-1e300, neginf=-1e300)
            is_harmed = gains[:-1] < -POLICY.skipping
            if gains.sum() > 0 and (attempt > 2 or not is_harmed.any()):
                self._weights, self._fit = weights, fit
                design.filters, design.shapes = filters, shapes
                if attempt:
                    self._moved = np.inf
                self._damping = min(self._damping * (4 if size < 1 else 0.25), 1)
                return float(gains.sum()) / size
            self._has_overshot = True
            if 0 < is_harmed.mean() < 0.5:
                sizes[is_harmed] /= 3
            else:
                size /= 2
        if is_fresh:
            self._damping = min(16 * self._damping, 1)
        self._moved = np.inf
        return 0.0

    def _objectives(self, fit: _Evaluation, weights: Floats, filters: Floats) -> Floats:
        """Return each column's log likelihood less its prior's cost, and last minus the cost of the filters' prior."""
        costs = [
            prior.cost(weights[rows][self._design.reads[rows]])
            for rows, prior in zip(self._design.columns, self._priors, strict=True)
        ]
        return np.r_[
            self._counted(np.where(self._kept, fit.log_probs, 0)).sum(axis=1, dtype=float) - costs,
            -self._filter_prior.cost(filters.ravel()),
        ]

    def _counted(self, values: Floats) -> Floats:
        """Multiply `[..., sample]` values by the steps that each sample stands for."""
        return values if self._counts is None else values * self._counts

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
    def _slopes_of_kept(self, raw: Tensor, targets: Tensor, kept: Tensor) -> Floats:
        """Return the `[parameter, sample]` slopes of the log likelihood of only the `kept` values."""
        raw = raw.detach().requires_grad_()
        log_probs = self._output.log_probs(raw, targets)
        return torch.autograd.grad((log_probs * kept).sum(), raw)[0].nan_to_num(0, 0, 0).numpy().T

    def solution(self, promise: float) -> SolvedCascade:
        """Return the present fit, with the idle blocks of weights set to zero."""
        design, weights = self._design, self._weights.copy()
        is_idle = self._filter_prior.is_idle(design.filters.ravel()).reshape(design.filters.shape)
        for rows, prior in zip(design.columns, self._priors, strict=True):
            own, reads = weights[rows], design.reads[rows]
            own[reads] *= ~prior.is_idle(own[reads])
            weights[rows] = own
        fitted_shares = np.array([prior.effective_weights for prior in self._priors]) / self.count
        return design.solved(weights, design.filters * ~is_idle, self._offsets, promise, fitted_shares)


def _blocks(raw: Tensor) -> list[slice]:
    """Cut the samples into blocks, since an output's graph takes some thirty times the memory of its parameters."""
    size = max(_BLOCK_VALUES // raw.shape[1], 256)
    return [slice(first, first + size) for first in range(0, len(raw), size)]


def _affordable(problem: Cascade, channel: LearnedChannel) -> Integers:
    """Return the indices of as many evenly spread trials as have terms that fit in memory."""
    trials, network = problem.trials, channel.network
    assert isinstance(network, Glm)
    signals, lags = network.shapes[1]
    terms = signals * (lags + len(network.decays) + 2 * problem.architecture.sums + problem.cross_shapes)
    terms += network.shapes[0][0] * len(problem.basis.blocks)
    return spread_indices(len(trials), 2 + _MOST_TERM_VALUES // (terms * trials.length))
