"""Fitting a cascade: a few linear filters of the stimulus, smooth functions of these drives, and any output.

    parameter = f_1(drive_1) + ... + f_K(drive_K) + a linear function of the past responses

Without drives, each column has a linear filter of its own. Fisher scoring fits all weights together in a few steps.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from mlpws.abandoning import stop_if_abandoned
from mlpws.arrays import Flags, Floats, Integers, spread_indices, spread_of
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import SHAPES_A_DRIVE, Glm, shapes_of, slopes_of
from mlpws.models.scaling import Scaling
from mlpws.models.solvers.evidence import Prior, Quadratic, Steps, newton_steps
from mlpws.models.solvers.solved_cascade import SolvedCascade
from mlpws.models.solvers.terms import Basis, HistoryTerms, stimulus_terms
from mlpws.policy import POLICY
from mlpws.torch_state import seeded_torch
from mlpws.trials import Trials

_MOST_TERM_VALUES = 40_000_000
_MOST_STEPS, _STEPS_A_SLICE, _HALVINGS = 16, 4, 8
_USUAL_EFFECT = 4.0  # of one term at its extreme, on the logarithm of a rate or a scale
_FIRST_DAMPING, _FAINT_NOISE = 0.1, 0.2
_SETTLED = 0.5  # nats in all, or in each 4000 steps


class Guess(NamedTuple):
    """What an earlier fit with the same output predicts."""

    raw: Floats  # [trial, time, parameter]
    units: Scaling  # of its targets


@dataclass(frozen=True)
class Cascade:
    """A problem to solve. The `architecture` has drives if they are bent, and straight ones are folded into a GLM."""

    architecture: Architecture
    basis: Basis
    trials: Trials
    start: Floats  # [trial, time, drive]; what the drives should look like at first
    guess: Guess | None = None

    def slices(self) -> Iterator[SolvedCascade]:
        """Ever better fits, until the last has settled."""
        fit = _Fit(self)
        for step in range(1, _MOST_STEPS + 1):
            stop_if_abandoned()
            gain = fit.improve(rounds=4 if step == 1 else 3)
            if step > 1 and gain < _SETTLED * (1 + fit.count / 4000):
                break
            if not step % _STEPS_A_SLICE and step < _MOST_STEPS:
                yield fit.solution(is_final=False)
        yield fit.solution(is_final=True)


class _Fit:
    """Each parameter has weights on the drives' shapes, on the terms that columns share, and on its column's own."""

    _reads: Flags  # [parameter, term]
    _stimulus: Floats  # the terms of the filters
    _shapes: Floats
    _shared: Floats
    _own: Floats
    _filters: Floats  # [drive, term]
    _type: type[np.floating[Any]]

    def __init__(self, problem: Cascade) -> None:
        self._problem, architecture = problem, problem.architecture
        with seeded_torch(0):
            self._channel = channel = architecture.build().eval()
        channel.fit_scalings(problem.trials)
        self._output, self._generator, self._owners = (
            channel.output,
            torch.Generator().manual_seed(0),
            channel.output.owners,
        )
        self._drives, self._is_bent = problem.start.shape[2], bool(architecture.drives)
        trials = problem.trials[rows := self._affordable(channel)]
        start = problem.start[rows, trials.warmup :]
        self.count, self._damping = trials.steps, _FIRST_DAMPING
        self._take_stimulus(trials, start)
        self._take_history(trials)
        self._columns = [np.flatnonzero(self._owners == column) for column in range(self._output.dimension)]
        self._priors = [self._prior(column) for column in range(len(self._columns))]
        self._weights = np.zeros(self._reads.shape)
        if problem.guess and problem.guess.raw.shape[2] == self._output.n_parameters:
            self._start_from(
                problem.guess.raw[rows, trials.warmup :].reshape(self.count, -1), problem.guess.units
            )
        else:
            self._start_afresh(trials)
        self._targets = channel.target_scaling(trials.x[:, trials.warmup :]).flatten(0, 1)
        # Single precision is twice as fast, and enough unless the response is predicted to several digits.
        spreads = channel.target_scaling.scale.numpy() / spread_of(trials.x, (0, 1))
        self._type = np.float64 if self._output.continuous and spreads.min() < _FAINT_NOISE else np.float32
        self._stimulus, self._shapes, self._shared, self._own = (
            cast(Floats, each.astype(self._type, copy=False))
            for each in (self._stimulus, self._shapes, self._shared, self._own)
        )
        self._raw, self._log_probs = self._evaluated(self._weights, self._shapes)

    def _affordable(self, channel: LearnedChannel) -> Integers:
        trials, network = self._problem.trials, channel.network
        assert isinstance(network, Glm)
        signals, lags = network.shapes[1]
        terms = signals * (lags + len(network.decays) + 2 * self._problem.architecture.sums)
        terms += network.shapes[0][0] * len(self._problem.basis.blocks)
        return spread_indices(len(trials), 2 + _MOST_TERM_VALUES // (terms * trials.length))

    def _take_stimulus(self, trials: Trials, start: Floats) -> None:
        network, s = self._channel.network, self._channel.stimulus_scaling(trials.s).double().numpy()
        assert isinstance(network, Glm)
        terms, blocks = stimulus_terms(s, self._problem.basis, network.memory, network.decays, trials.warmup)
        self._stimulus_means = terms.mean(axis=1)
        terms -= self._stimulus_means[:, None]
        self._stimulus, self._stimulus_blocks = terms, blocks
        self._filters = np.zeros((self._drives, len(terms)))
        if self._drives:
            self._covariance = terms @ terms.T / self.count
            ridge = (len(terms) / self.count) * 1e-3 * np.eye(len(terms))
            targets = terms @ start.reshape(self.count, -1) / self.count
            self._filters = np.linalg.solve(self._covariance + ridge, targets).T
            self._filters /= spread_of(self._filters @ terms, 1)[:, None]
        self._filter_prior = Prior((10**7 * np.arange(self._drives)[:, None] + blocks).ravel())
        self._shape_means: Floats = np.zeros((1, 1))
        self._shapes = self._shapes_for(self._filters)
        self._shape_means = self._shapes.mean(axis=1, keepdims=True)
        self._shapes -= self._shape_means

    def _take_history(self, trials: Trials) -> None:
        direct = slice(0 if self._drives else None)
        self._history = HistoryTerms(self._channel, trials, self._problem.architecture.sums)
        if self._channel.coupling:
            self._history.aim_coupling(np.vstack([self._shapes, self._stimulus[direct]]))
        (shared, shared_blocks, shaping), (own, own_blocks, own_shaping) = (
            self._history.shared(),
            self._history.own(),
        )
        self._means = shared.mean(axis=1), own.mean(axis=2)
        own -= self._means[1][..., None]
        self._own = own
        self._shared = np.vstack(
            [np.ones(self.count), self._stimulus[direct], shared - self._means[0][:, None]]
        )
        is_curve = np.arange(SHAPES_A_DRIVE if self._is_bent else 1) > 0
        shape_blocks = (2 * np.arange(self._drives)[:, None] + is_curve).ravel()
        kinds = shape_blocks, np.zeros(1, int), self._stimulus_blocks[direct], shared_blocks, own_blocks
        self._ends = np.cumsum([len(each) for each in kinds])
        blocks = np.concatenate([len(kinds) * each + kind for kind, each in enumerate(kinds)])
        parameters = np.arange(self._output.n_parameters)[:, None]
        self._blocks: Integers = blocks * len(parameters) + parameters
        self._blocks[:, self._ends[0]] = -1
        # The location reads all. The rest of a distribution is constant, or reads the drives and the last step.
        is_coarse = np.tile((np.arange(len(is_curve)) % 2 == 0), self._drives)
        is_shaping = np.r_[is_coarse, True, self._stimulus_blocks[direct] < 0, shaping, own_shaping]
        self._reads = (
            (parameters < self._output.dimension) | (is_shaping & self._is_bent) | (self._blocks < 0)
        )

    def _prior(self, column: int) -> Prior:
        rows = self._columns[column]
        return Prior(self._blocks[rows][self._reads[rows]], self._least_strengths(column)[self._reads[rows]])

    def _least_strengths(self, column: int) -> Floats:
        """A few events can drive a rate's weights to any size. Only a continuous location has no natural scale."""
        rows, terms = self._columns[column], self._terms(column)
        reach = np.maximum(terms.max(axis=1), -terms.min(axis=1))
        has_scale = (rows >= self._output.dimension) | (not self._output.continuous)
        return np.outer(has_scale, np.square(reach / _USUAL_EFFECT))

    def _start_from(self, raw: Floats, units: Scaling) -> None:
        channel, self._offsets, self._damping = (
            self._channel,
            raw.mean(axis=0, dtype=float),
            _FIRST_DAMPING / 4,
        )
        raw = raw - self._offsets
        if self._output.continuous:
            self._offsets[: len(self._columns)] += (
                (units.shift - channel.target_scaling.shift) / units.scale
            ).numpy()
            self._narrow((units.scale / channel.target_scaling.scale).numpy())
        # Under the weakest prior, or a column of a few events could start with huge weights that only nearly cancel.
        guessed = torch.from_numpy(raw + self._offsets).float()
        curvatures = self._output.fisher_root(guessed, self._generator).square().mean(dim=0).numpy()
        for column, rows in enumerate(self._columns):
            terms = self._terms(column)
            gram, pulls = terms @ terms.T, terms @ raw[:, rows]
            for row, pull, least in zip(rows, pulls.T, self._least_strengths(column), strict=True):
                reads, ridge = self._reads[row], np.diag(least / curvatures[row].clip(min=1e-12))
                self._weights[row, reads] = self._solved(
                    (gram + ridge)[np.ix_(reads, reads)], pull[reads], is_noisy=False
                )

    def _start_afresh(self, trials: Trials) -> None:
        """By least squares: of a continuous response, whose residuals also give it its unit, or of ln of the counts."""
        values = self._channel.target_scaling(trials.x[:, trials.warmup :]).double().flatten(0, 1).numpy()
        freedom = max(1 - self._reads.shape[1] / self.count, 0.25)
        for column, target in enumerate(values.T):
            terms, mean = self._terms(column), target.mean()
            if self._output.continuous:
                self._weights[column] = self._solved(terms @ terms.T, terms @ target)
                target -= self._weights[column] @ terms
            elif target.max() > 1:
                halfway = (target / mean + 0.5) / 1.5
                gram = (terms * halfway) @ terms.T
                self._weights[column] = self._solved(
                    gram + np.eye(len(gram)) / mean, terms @ (halfway * np.log(halfway))
                )
        if self._output.continuous:
            spread = self._narrow(values.std(axis=0) / np.sqrt(freedom))
            self._weights[: len(spread)] /= spread[:, None]
            values /= spread * np.sqrt(freedom)
        self._offsets = self._output.initial_parameters(torch.from_numpy(values)).double().numpy()

    def _narrow(self, spread: Floats) -> Floats:
        spread = self._channel.narrow_target(self._problem.trials.x, spread)
        if self._channel.coupling:
            self._channel.coupling.units.copy_(torch.from_numpy(spread))
        return spread

    def _solved(self, gram: Floats, pull: Floats, is_noisy: bool = True) -> Floats:
        """With a ridge that is felt only where there are few noisy samples for each weight."""
        ridge = max(1e-11, is_noisy * (len(gram) / self.count) ** 4)
        return np.linalg.solve(gram + np.diag(gram.diagonal() * ridge + 1e-9), pull)

    def improve(self, rounds: int) -> float:
        """Take one step, and return the nats that it gained."""
        raw = torch.from_numpy(self._raw.T).float()
        # The few steps that the score will leave out are left out here too.
        rare = np.partition(self._log_probs, self.count // 1000, axis=0)[self.count // 1000]
        self._kept = self._log_probs >= np.minimum(
            np.median(self._log_probs[::7], axis=0) - 2 * POLICY.skipping, rare
        )
        slopes = self._output.slopes(raw, self._targets).numpy() * self._kept[:, self._owners]
        roots = self._output.fisher_root(raw, self._generator)
        # Random signs add curvature where the likelihood is flat, which shortens the step (Levenberg and Marquardt).
        floors = roots.square().mean(dim=0) + (torch.arange(raw.shape[1]) >= self._output.dimension)
        signs = 2 * torch.randint(2, raw.shape, generator=self._generator) - 1
        damped = (roots + signs * (self._damping * floors).sqrt()).numpy()
        parts, shared = self._quadratics(
            *(np.ascontiguousarray(each.T, self._type) for each in (slopes, damped))
        )
        return self._walk(newton_steps(parts, shared, rounds))

    def _quadratics(self, slopes: Floats, roots: Floats) -> tuple[list[Quadratic], Quadratic]:
        count, stimulus, parts = self._drives, self._stimulus, []
        steepness = self._steepness()
        pulls, products = (np.zeros((*shape, self.count), self._type) for shape in ([count], [count, count]))
        for column, (rows, prior) in enumerate(zip(self._columns, self._priors, strict=True)):
            terms, reads = self._terms(column), self._reads[rows]
            gradient = (slopes[rows] @ terms.T)[reads]
            scaled = np.vstack(
                [terms * roots[rows[0]], *(terms[self._reads[row]] * roots[row] for row in rows[1:])]
            )
            on_shapes = self._weights[rows, : self._ends[0]].reshape(len(rows), *steepness.shape[:2])
            gains = on_shapes.swapaxes(0, 1).astype(self._type) @ steepness  # [drive, parameter, sample]
            felt = (gains * roots[rows]).sum(axis=1)
            pulls += (gains * slopes[rows]).sum(axis=1)
            products += felt[:, None] * felt
            cross = [
                stimulus @ (scaled * each).T if len(scaled) < len(stimulus) else (stimulus * each) @ scaled.T
                for each in felt
            ]
            parts.append(
                Quadratic(
                    prior,
                    self._weights[rows][reads],
                    gradient,
                    self._widened(scaled @ scaled.T),
                    np.reshape(cross, (-1, len(scaled))).astype(float),
                )
            )
        curvature = np.zeros((count, len(stimulus)) * 2)
        for one, other in itertools.combinations_with_replacement(range(count), 2):
            curvature[one, :, other] = curvature[other, :, one] = (
                stimulus * products[one, other]
            ) @ stimulus.T
        for drive in range(count):
            # The weights on the drives can undo a change of their scales, and of how straight ones are mixed.
            held, stiffness = self._filters @ self._covariance, np.full(count, 0.1 if self._is_bent else 10.0)
            stiffness[drive] = 10.0
            curvature[drive, :, drive] += (
                (self.count + products[drive, drive].sum()) * (held.T * stiffness) @ held
            )
        size = self._filters.size
        pull = (pulls @ stimulus.T).ravel()
        return parts, Quadratic(
            self._filter_prior, self._filters.ravel(), pull, self._widened(curvature.reshape(size, size))
        )

    def _widened(self, curvature: Floats) -> Floats:
        """With its diagonal raised by more than rounding can have taken."""
        return curvature + np.diag(30 * np.finfo(self._type).eps * curvature.diagonal().astype(float))

    def _walk(self, steps: Steps) -> float:
        """A column that the step harms takes half of it. If the whole is still worse, all do."""
        change = np.zeros_like(self._weights)
        for rows, step in zip(self._columns, steps.own, strict=True):
            (own := change[rows])[self._reads[rows]] = step
            change[rows] = own
        before = self._objectives(self._log_probs, self._weights, self._filters)
        sizes, size = np.ones(len(self._columns)), 1.0
        for attempt in range(_HALVINGS):
            weights = self._weights + change * size * sizes[self._owners, None]
            filters = self._filters + size * steps.shared.reshape(self._filters.shape)
            shapes = self._shapes_for(filters)
            raw, log_probs = self._evaluated(weights, shapes)
            gains = np.nan_to_num(
                self._objectives(log_probs, weights, filters) - before, nan=-1e300, neginf=-1e300
            )
            is_harmed = gains[:-1] < -POLICY.skipping
            if gains.sum() > 0 and (attempt > 2 or not is_harmed.any()):
                self._weights, self._filters, self._shapes = weights, filters, shapes
                self._raw, self._log_probs = raw, log_probs
                self._damping = min(self._damping * (4 if size < 1 else 0.25), 1)
                return float(gains.sum()) / size
            if 0 < is_harmed.mean() < 0.5:
                sizes[is_harmed] /= 3
            else:
                size /= 2
        self._damping = min(self._damping * 16, 1)
        return 0.0

    def _objectives(self, log_probs: Floats, weights: Floats, filters: Floats) -> Floats:
        """For each column, and last for the filters."""
        costs = [
            prior.cost(weights[rows][self._reads[rows]])
            for rows, prior in zip(self._columns, self._priors, strict=True)
        ]
        return np.r_[
            log_probs.sum(axis=0, where=self._kept) - costs, -self._filter_prior.cost(filters.ravel())
        ]

    def _evaluated(self, weights: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        on_shapes, on_shared, on_own = np.split(weights.astype(self._type), self._ends[[0, 3]], axis=1)
        raw = on_shapes @ shapes + on_shared @ self._shared + self._offsets[:, None].astype(self._type)
        for rows, own in zip(self._columns, self._own, strict=True):
            raw[rows] += on_own[rows] @ own
        return raw, self._output.log_probs(torch.from_numpy(raw.T).float(), self._targets).double().numpy()

    def _terms(self, column: int) -> Floats:
        return np.vstack([self._shapes, self._shared, self._own[column]])

    def _shapes_for(self, filters: Floats) -> Floats:
        drives = filters.astype(self._stimulus.dtype) @ self._stimulus
        if self._is_bent:
            drives = shapes_of(torch.from_numpy(drives)).mT.reshape(-1, self.count).numpy()
        return drives - self._shape_means.astype(drives.dtype)

    def _steepness(self) -> Floats:
        """`[drive, shape, sample]`: the slope of each shape."""
        if not self._is_bent:
            return np.ones((self._drives, 1, self.count), self._type)
        shapes = torch.from_numpy(self._shapes + self._shape_means.astype(self._type)).view(
            self._drives, -1, self.count
        )
        return slopes_of(shapes.mT).mT.contiguous().numpy()

    def solution(self, is_final: bool) -> SolvedCascade:
        weights, filters = (
            self._weights.copy(),
            self._filters * ~self._filter_prior.is_idle(self._filters.ravel()).reshape(self._filters.shape),
        )
        for rows, prior in zip(self._columns, self._priors, strict=True):
            (own := weights[rows])[self._reads[rows]] *= ~prior.is_idle(weights[rows][self._reads[rows]])
            weights[rows] = own
        on_shapes, bias, direct, shared, own = np.split(weights, self._ends[:-1], axis=1)
        bias = bias[:, 0] + self._offsets - on_shapes @ self._shape_means[:, 0] - shared @ self._means[0]
        bias -= (own * self._means[1][self._owners]).sum(axis=1)
        filters = filters if self._drives else direct
        shapes = self._problem.basis.shapes
        return SolvedCascade(
            self._problem.architecture,
            self._channel,
            filters.reshape(len(filters), -1, len(shapes)) @ shapes
            if filters.size
            else np.zeros((len(filters), 0, shapes.shape[1])),
            -filters @ self._stimulus_means,
            on_shapes if self._drives else None,
            *self._history.weights(shared, own, self._owners),
            bias,
            is_final,
        )
