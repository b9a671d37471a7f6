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
(`evidence`). Fisher scoring is Newton's method with the expected curvature (`curvature`, `covariance`). From a first
guess (`starts`, `drives`), it fits all weights together in a few **rounds**. A round takes the curvature once, which
costs most, chooses the priors anew, and then takes several steps.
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
from mlpws.models.solvers.channels.covariance import Covariance, Secant
from mlpws.models.solvers.channels.curvature import Sketch
from mlpws.models.solvers.channels.design import Design
from mlpws.models.solvers.channels.evidence import Prior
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
_MOST_ROUNDS = 6
_MOST_STEPS = 8  # of a round; with four, outputs of many parameters lost races that they should have won
_FIRST_PRIORS = 2  # times that the priors are chosen before the first round
_MOST_HALVINGS = 8  # of a step that makes the fit worse
_STALE = 3  # halvings of one step, which show that the round's curvature no longer holds
_PROMISE = 3  # times the last round's gain, which is about the most that all later ones add
_FIRST_DAMPING = 0.1  # relative to a parameter's mean curvature
_FAINT_NOISE = (
    0.2  # relative to the response's spread; less noise than this needs a curvature in double precision
)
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
        """Yield ever better fits, one after each round, until the last has settled."""
        fit = _Fit(self)
        least_gain = _SETTLED * (1 + fit.count / 4000) * self.architecture.response_size**0.5
        for number in range(1, _MOST_ROUNDS + 1):
            stop_if_abandoned()
            gain = fit.improve(least_gain)
            trim_heap()
            if (number > 1 and gain < least_gain) or number == _MOST_ROUNDS:
                break
            yield fit.solution(_PROMISE * max(gain, least_gain) / fit.count)
        yield fit.solution(0.0)


class _Evaluation(NamedTuple):
    """What some weights predict at every sample, and how well."""

    raw: Tensor  # [sample, parameter]
    log_probs: Floats  # [column, sample]
    slopes: Floats  # [parameter, sample]


class _Walk(NamedTuple):
    """How a step has gone."""

    gain: float  # in nats, scaled up to the whole step
    halvings: int


class _Fit:
    """A fit in progress. Its `_point` holds all weights, in the order of `Design.flat`."""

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
        # The large factor gives each drive blocks of its own, apart from those of the other weights.
        of_filters = 10**12 * (1 + np.arange(design.drives)[:, None]) + design.stimulus_blocks
        self._prior = Prior(
            design.flat(design.blocks, of_filters), design.flat(design.least_strengths, 0 * design.filters)
        )
        # The column of each weight. The filters count as one more.
        self._owners = design.flat(
            np.broadcast_to(design.owners[:, None], design.reads.shape),
            np.full(design.filters.shape, len(design.columns)),
        )
        guess = problem.guess
        if guess and (guess.is_partial or guess.raw.shape[2] == self._output.n_parameters):
            raw = guess.raw[kept][:, trials.warmup :].reshape(self.count, -1)
            raw = np.pad(raw, ((0, 0), (0, self._output.n_parameters - raw.shape[1])))
            picks = self._thin_silence(trials, problem.fewest_samples, raw)
            start = guessed_start(design, trials, raw[picks], guess.units)
            self._damping /= 4
        else:
            start = fresh_start(design, trials)
            picks = self._thin_silence(trials, problem.fewest_samples, None)
            start = start[:, picks]
        self._offsets = start.mean(axis=1)
        # The start has given a continuous response its unit.
        targets = channel.target_scaling(trials.x[:, trials.warmup :]).flatten(0, 1)
        self._targets = targets[picks].T.contiguous().T
        # Single precision is twice as fast, and is enough unless the response is predicted to several digits.
        spreads = channel.target_scaling.scale.numpy() / spread_of(trials.x, (0, 1))
        self._precision = (
            np.float64 if self._output.continuous and spreads.min() < _FAINT_NOISE else np.float32
        )
        self._imitate((start - self._offsets[:, None]).astype(np.float32))

    def _imitate(self, sums: Floats) -> None:
        """Start from the weights that come closest to these `[parameter, sample]` sums, and take one step.

        The priors are chosen first. Without them, terms that nearly repeat each other would get huge weights that
        only cancel until the filters move. The step leaves the filters fixed, and gives a new drive the weights
        without which its filter is not felt.
        """
        design, no_filters = self._design, np.zeros(0, int)
        self._point = design.flat(np.zeros(design.reads.shape), design.filters)
        self._fit = self._scored(sums.copy())
        self._mark_outliers()
        curvature, to_sums = self._sketch().regression(sums)
        own = slice(len(to_sums))
        # The priors have to suit the data, and not only what the earlier fit has found in them.
        to_data = to_sums + self._gradient()[own]
        prior = Prior(design.flat(design.blocks, no_filters), design.flat(design.least_strengths, no_filters))
        prior.begin(self._point[own], curvature.diagonal)
        covariance = Covariance(curvature, prior.strengths)
        for _ in range(_FIRST_PRIORS):
            prior.update(covariance.step(to_data), covariance.variances())
            covariance = Covariance(curvature, prior.strengths)
        self._point[own], self._prior.strengths[own] = covariance.step(to_sums), prior.strengths
        self._fit = self._evaluated(design.unflat(self._point)[0], design.shapes)
        self._walk(np.r_[covariance.step(self._pull()[own]), np.zeros(design.filters.size)])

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

    def improve(self, least_gain: float) -> float:
        """Take one round, and return the nats that it gained. A first step that others follow does not count.

        That step mostly moves the weights to their new priors, which gains the likelihood nothing.
        """
        self._mark_outliers()
        covariance, pull = self._with_new_priors()
        walks, secants = list[_Walk](), list[Secant]()
        while True:
            before = self._point
            walks.append(walk := self._walk(covariance.step(pull, secants)))
            if walk.gain < least_gain / 2 or walk.halvings >= _STALE or len(walks) == _MOST_STEPS:
                break
            earlier, pull = pull, self._pull()
            secant = Secant(self._point - before, earlier - pull)
            if secant.step @ secant.fall > 0:
                secants.append(secant)
        if not walks[0].gain:
            self._damping = min(16 * self._damping, 1)
        else:
            self._damping = min(self._damping * (2 if any(each.halvings for each in walks) else 1 / 8), 1)
        return sum(each.gain for each in walks[1:] or walks)

    def _with_new_priors(self) -> tuple[Covariance, Floats]:
        """Take the curvature, choose the priors by it, and return the covariance and the `_pull` under them."""
        prior, gradient = self._prior, self._gradient()
        curvature = self._sketch().curvature(self._design.unflat(self._point)[0])
        prior.begin(self._point, curvature.diagonal)
        covariance = Covariance(curvature, prior.strengths)
        step = covariance.step(gradient - prior.strengths * self._point)
        prior.update(self._point + step, covariance.variances())
        del covariance  # which for many columns is large
        return Covariance(curvature, prior.strengths), gradient - prior.strengths * self._point

    def _pull(self) -> Floats:
        """Return the gradient of the log likelihood and the log prior together."""
        return self._gradient() - self._prior.strengths * self._point

    def _gradient(self) -> Floats:
        """Return the slopes of the log likelihood in all weights, without the outliers."""
        design, (raw, _, slopes) = self._design, self._fit
        if len(odd := np.flatnonzero(~self._kept.all(axis=0))):
            kept = torch.from_numpy(self._kept[:, odd].T)
            slopes[:, odd] = self._slopes_of_kept(raw[odd], self._targets[odd], kept)
        weights = design.unflat(self._point)[0]
        return design.flat(*design.gradients(self._counted(slopes), weights, design.steepness()))

    def _mark_outliers(self) -> None:
        """Choose the values that count: all but the few that the score will skip, at most one in a thousand."""
        log_probs = self._fit.log_probs
        self._kept = log_probs >= np.median(log_probs[:, ::7], axis=1, keepdims=True) - POLICY.astonishing
        if not self._kept.all():
            most = self._design.count // 1000
            self._kept |= log_probs >= np.partition(log_probs, most)[:, [most]]

    def _sketch(self) -> Sketch:
        scales = np.sqrt(self._counted(np.ones(self._design.count, np.float32)))
        return Sketch(self._design, self._damped_roots(self._fit.raw) * scales, self._precision, self._rng)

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
            roots + signs * np.sqrt(self._damping * floors, dtype=np.float32)[:, None]
        )

    def _walk(self, step: Floats) -> _Walk:
        """Take as much of the step as improves the fit.

        The few columns that it harms take a third of it. If the whole is still worse, all take half.
        """
        design = self._design
        before = self._objectives(self._fit, self._point)
        halvings = 0
        sizes = np.ones(len(before))  # of each column's step, on top of the common size
        for attempt in range(_MOST_HALVINGS):
            point = self._point + step * sizes[self._owners] / 2**halvings
            weights, filters = design.unflat(point)
            shapes = design.shapes_for(filters)
            fit = self._evaluated(weights, shapes)
            gains = np.nan_to_num(self._objectives(fit, point) - before, nan=-1e300, neginf=-1e300)
            is_harmed = gains[:-1] < -POLICY.skipping
            if gains.sum() > 0 and (attempt > 2 or not is_harmed.any()):
                self._point, self._fit = point, fit
                design.filters, design.shapes = filters, shapes
                return _Walk(float(gains.sum()) * 2**halvings, halvings)
            # The harm may come from the filters' step, so the two remedies take turns.
            if 0 < is_harmed.mean() < 0.5 and attempt % 2 == 0:
                sizes[:-1][is_harmed] /= 3
            else:
                halvings += 1
        return _Walk(0.0, halvings)

    def _objectives(self, fit: _Evaluation, point: Floats) -> Floats:
        """Return each column's log likelihood less its prior's cost, and last minus the cost of the filters' prior."""
        likelihoods = self._counted(np.where(self._kept, fit.log_probs, 0)).sum(axis=1, dtype=float)
        return np.r_[likelihoods, 0] - np.bincount(
            self._owners, self._prior.costs(point), len(likelihoods) + 1
        )

    def _counted(self, values: Floats) -> Floats:
        """Multiply `[..., sample]` values by the steps that each sample stands for."""
        return values if self._counts is None else values * self._counts

    def _evaluated(self, weights: Floats, shapes: Floats) -> _Evaluation:
        return self._scored(self._design.sums(weights, shapes))

    def _scored(self, sums: Floats) -> _Evaluation:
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
        design, prior = self._design, self._prior
        weights, filters = design.unflat(self._point * ~prior.is_idle(self._point))
        settled = np.bincount(self._owners, prior.settled_shares)[: len(design.columns)]
        return design.solved(weights, filters, self._offsets, promise, settled / self.count)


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
