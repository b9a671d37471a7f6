"""Fitting a cascade: a few linear filters of the stimulus, smooth functions of these drives, and any output.

    parameter = f_1(drive_1) + ... + f_K(drive_K) + a linear function of the past responses

Without drives, each column has a linear filter of its own. Fisher scoring fits all weights together in a few steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from mlpws.abandoning import stop_if_abandoned
from mlpws.arrays import Flags, Floats, Integers, spread_indices, spread_of
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.glm import SHAPES_A_DRIVE, Glm, shapes_of, slopes_of
from mlpws.models.scaling import Scaling
from mlpws.models.solvers.curvature import Curvature, Samples, curvature_of
from mlpws.models.solvers.evidence import Prior, Quadratic, Steps, newton_steps
from mlpws.models.solvers.solved_cascade import SolvedCascade
from mlpws.models.solvers.terms import Basis, HistoryTerms, stimulus_terms
from mlpws.policy import POLICY
from mlpws.torch_state import seeded_torch
from mlpws.trials import Trials

_MOST_TERM_VALUES = 40_000_000
_MOST_STEPS, _SLICE_ENDS, _HALVINGS = 16, (2, 4, 8, 12), 8
_PROMISE = 3  # times the last step's gain, which is about the most that all later ones add
_USUAL_EFFECT = 4.0  # of one term at its extreme, on the logarithm of a rate or a scale
_FIRST_DAMPING, _FAINT_NOISE = 0.1, 0.2
_STALE = 0.01  # nats a value, by which a fit may move before its curvature, which costs most, is taken again
_SAMPLES_A_WEIGHT = 25  # which give a curvature to within 40% in every direction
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
            gain = fit.improve(rounds=4 if step == 1 else 2)
            if step > 1 and gain < _SETTLED * (1 + fit.count / 4000) * self.architecture.response_size**0.5:
                break
            if step in _SLICE_ENDS:
                yield fit.solution(_PROMISE * gain / fit.count)
        yield fit.solution(0.0)


class _Evaluation(NamedTuple):
    raw: Tensor  # [sample, parameter]
    log_probs: Tensor  # [sample, column], with their graph


class _Fit:
    """Each parameter has weights on the drives' shapes, on the terms that columns share, and on its column's own."""

    _reads: Flags  # [parameter, term]
    _stimulus: Floats  # the terms of the filters
    _shapes: Floats
    _shared: Floats
    _own: Floats
    _filters: Floats  # [drive, term]
    _has_overshot = False
    _type: type[np.floating[Any]] = np.float64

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
        self._rng = np.random.default_rng(0)
        self._drives, self._is_bent = problem.start.shape[2], bool(architecture.drives)
        trials = problem.trials[rows := self._affordable(channel)]
        start = problem.start[rows, trials.warmup :]
        self.count, self._damping = trials.steps, _FIRST_DAMPING
        self._take_stimulus(trials, start)
        self._take_history(trials)
        self._columns = [np.flatnonzero(self._owners == column) for column in range(self._output.dimension)]
        self._least = self._least_strengths()
        self._priors = [
            Prior(self._blocks[rows][self._reads[rows]], self._least[rows][self._reads[rows]])
            for rows in self._columns
        ]
        self._weights = np.zeros(self._reads.shape)
        if problem.guess and problem.guess.raw.shape[2] == self._output.n_parameters:
            self._start_from(
                problem.guess.raw[rows, trials.warmup :].reshape(self.count, -1), problem.guess.units
            )
        else:
            self._start_afresh(trials)
        self._targets = channel.target_scaling(trials.x[:, trials.warmup :]).flatten(0, 1).T.contiguous().T
        # Single precision is twice as fast, and enough unless the response is predicted to several digits.
        spreads = channel.target_scaling.scale.numpy() / spread_of(trials.x, (0, 1))
        self._type = np.float64 if self._output.continuous and spreads.min() < _FAINT_NOISE else np.float32
        self._stimulus, self._shapes, self._shared, self._own = (
            cast(Floats, each.astype(self._type, copy=False))
            for each in (self._stimulus, self._shapes, self._shared, self._own)
        )
        self._fit = self._evaluated(self._weights, self._shapes)
        self._moved = np.inf  # in nats a value, since the curvature was taken

    def _affordable(self, channel: LearnedChannel) -> Integers:
        trials, network = self._problem.trials, channel.network
        assert isinstance(network, Glm)
        signals, lags = network.shapes[1]
        terms = signals * (lags + len(network.decays) + 2 * self._problem.architecture.sums)
        terms += network.shapes[0][0] * len(self._problem.basis.blocks)
        return spread_indices(len(trials), 2 + _MOST_TERM_VALUES // (terms * trials.length))

    def _take_stimulus(self, trials: Trials, start: Floats) -> None:
        network, s = self._channel.network, self._channel.stimulus_scaling(trials.s).numpy()
        assert isinstance(network, Glm)
        terms, blocks = stimulus_terms(s, self._problem.basis, network.memory, network.decays, trials.warmup)
        self._stimulus_means = terms.mean(axis=1)
        terms -= self._stimulus_means[:, None]
        self._stimulus, self._stimulus_blocks = terms, blocks
        self._filters = np.zeros((self._drives, len(terms)))
        if self._drives:
            terms = terms.astype(float)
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
            [np.ones(self.count, np.float32), self._stimulus[direct], shared - self._means[0][:, None]]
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

    def _least_strengths(self) -> Floats:
        """A few events can drive a rate's weights to any size. Only a continuous location has no natural scale."""
        *common, own = (
            np.maximum(each.max(axis=-1), -each.min(axis=-1))
            for each in (self._shapes, self._shared, self._own)
        )
        reach = np.hstack([np.tile(np.concatenate(common), (len(own), 1)), own])[self._owners].astype(float)
        has_scale = (np.arange(len(reach)) >= self._output.dimension) | (not self._output.continuous)
        return has_scale[:, None] * np.square(reach / _USUAL_EFFECT)

    def _normal_equations(self, targets: Floats, owners: Integers) -> Iterator[tuple[Floats, Floats]]:
        """For each column, the products of its terms with each other, and with its own `[row, sample]` targets."""
        common = np.vstack([self._shapes, self._shared], dtype=float)
        gram, pulls = common @ common.T, targets @ common.T
        for column, own in enumerate(each.astype(float) for each in self._own):
            cross, rows = own @ common.T, owners == column
            yield (
                np.block([[gram, cross.T], [cross, own @ own.T]]),
                np.hstack([pulls[rows], targets[rows] @ own.T]),
            )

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
        guessed = torch.from_numpy(raw[::5] + self._offsets).float()
        curvatures = self._output.fisher_root(guessed, self._generator).square().mean(dim=0).numpy()
        for rows, (gram, pulls) in zip(
            self._columns, self._normal_equations(raw.T, self._owners), strict=True
        ):
            for row, pull in zip(rows, pulls, strict=True):
                reads, ridge = self._reads[row], np.diag(self._least[row] / curvatures[row].clip(min=1e-12))
                self._weights[row, reads] = self._solved(
                    (gram + ridge)[np.ix_(reads, reads)], pull[reads], is_noisy=False
                )

    def _start_afresh(self, trials: Trials) -> None:
        """By least squares: of a continuous response, whose residuals also give it its unit, or of ln of the counts."""
        values = self._channel.target_scaling(trials.x[:, trials.warmup :]).double().flatten(0, 1).numpy()
        freedom = max(1 - self._reads.shape[1] / self.count, 0.25)
        for column in np.flatnonzero(values.max(axis=0) > 1).tolist() if not self._output.continuous else ():
            terms, mean = np.vstack([self._shapes, self._shared, self._own[column]]), values[:, column].mean()
            halfway = (values[:, column] / mean + 0.5) / 1.5
            scaled = terms * np.sqrt(halfway)
            self._weights[column] = self._solved(
                scaled @ scaled.T + np.eye(len(terms)) / mean, scaled @ (np.sqrt(halfway) * np.log(halfway))
            )
        if self._output.continuous:
            for column, (gram, pull) in enumerate(
                self._normal_equations(values.T, np.arange(values.shape[1]))
            ):
                self._weights[column] = self._solved(gram, pull[0])
            values -= self._linear(self._weights, self._shapes)[: values.shape[1]].T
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
        # The few steps that the score will leave out are left out here too.
        log_probs = self._fit.log_probs.detach().numpy().T
        floors = np.median(log_probs[:, ::7], axis=1, keepdims=True) - 2 * POLICY.skipping
        if (log_probs < floors).any():
            floors = np.minimum(floors, np.partition(log_probs, self.count // 1000)[:, [self.count // 1000]])
        self._kept = log_probs >= floors
        with torch.enable_grad():
            total = self._fit.log_probs.where(torch.from_numpy(self._kept.T), 0).sum()
        (found,) = torch.autograd.grad(total, self._fit.raw, retain_graph=True)
        slopes, steepness = (
            np.ascontiguousarray(found.nan_to_num(0, 0, 0).numpy().T, self._type),
            self._steepness(),
        )
        if self._moved > _STALE:
            self._curvatures, self._moved = self._curvature(steepness), 0.0
        gradients = np.hstack(
            [slopes @ self._shapes.T, slopes @ self._shared.T, np.empty(self._own.shape[:2])[self._owners]]
        )
        parts, (own_curvatures, curvature) = [], self._curvatures
        for rows, own, prior, curvatures in zip(
            self._columns, self._own, self._priors, own_curvatures, strict=True
        ):
            gradients[rows, self._ends[3] :], reads = slopes[rows] @ own.T, self._reads[rows]
            parts.append(Quadratic(prior, self._weights[rows][reads], gradients[rows][reads], *curvatures))
        on_shapes = self._weights[:, : self._ends[0]].T.astype(self._type) @ slopes
        pull = (on_shapes.reshape(steepness.shape) * steepness).sum(axis=1) @ self._stimulus.T
        shared = Quadratic(self._filter_prior, self._filters.ravel(), pull.ravel(), curvature)
        steps, was_fresh = newton_steps(parts, shared, rounds), not self._moved
        moves = [
            step @ each.curvature @ step
            for each, step in zip([*parts, shared], [*steps.own, steps.shared], strict=True)
        ]
        self._moved += (max(moves[:-1]) + moves[-1] / len(parts)) / 2 / self.count + 1e-12
        gain = self._walk(steps, was_fresh)
        return gain if gain or was_fresh else self.improve(0)

    def _curvature(self, steepness: Floats) -> Curvature:
        """From only some of many samples, until a step has gone too far."""
        common = np.vstack([self._shapes, self._shared])
        samples = Samples(self._stimulus, common, self._own, steepness, self._damped_roots())
        enough = max(POLICY.race_steps, _SAMPLES_A_WEIGHT * (self._reads.shape[1] + self._filters.size))
        if self.count > 2 * enough and not self._has_overshot:
            samples = samples.some(np.sort(self._rng.choice(self.count, enough, replace=False)))
        return curvature_of(
            samples, self._weights, self._reads, self._columns, self._held(), self.count, self._is_bent
        )

    def _held(self) -> Floats:
        return self._filters @ self._covariance if self._drives else self._filters

    def _damped_roots(self) -> Floats:
        """Random signs add curvature where the likelihood is flat, and so shorten the step (Levenberg-Marquardt)."""
        roots = self._output.fisher_root(self._fit.raw.detach(), self._generator).numpy().T
        floors = np.square(roots).mean(axis=1) + (np.arange(len(roots)) >= self._output.dimension)
        signs = 2 * self._rng.integers(2, size=roots.shape, dtype=np.int8) - 1
        return np.ascontiguousarray(
            roots + signs * np.sqrt(self._damping * floors, dtype=self._type)[:, None]
        )

    def _walk(self, steps: Steps, is_fresh: bool) -> float:
        """A column that the step harms takes half of it. If the whole is still worse, all do."""
        change = np.zeros_like(self._weights)
        for rows, step in zip(self._columns, steps.own, strict=True):
            (own := change[rows])[self._reads[rows]] = step
            change[rows] = own
        before = self._objectives(self._fit, self._weights, self._filters)
        sizes, size = np.ones(len(self._columns)), 1.0
        for attempt in range(_HALVINGS):
            weights = self._weights + change * size * sizes[self._owners, None]
            filters = self._filters + size * steps.shared.reshape(self._filters.shape)
            shapes = self._shapes_for(filters)
            fit = self._evaluated(weights, shapes)
            gains = np.nan_to_num(self._objectives(fit, weights, filters) - before, nan=-1e300, neginf=-1e300)
            is_harmed = gains[:-1] < -POLICY.skipping
            if gains.sum() > 0 and (attempt > 2 or not is_harmed.any()):
                self._weights, self._filters, self._shapes = weights, filters, shapes
                self._fit = fit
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
            prior.cost(weights[rows][self._reads[rows]])
            for rows, prior in zip(self._columns, self._priors, strict=True)
        ]
        return np.r_[
            np.where(self._kept, fit.log_probs.detach().numpy().T, 0).sum(axis=1, dtype=float) - costs,
            -self._filter_prior.cost(filters.ravel()),
        ]

    @torch.enable_grad()
    def _evaluated(self, weights: Floats, shapes: Floats) -> _Evaluation:
        sums = self._linear(weights, shapes)
        sums += self._offsets[:, None].astype(self._type)
        raw = torch.from_numpy(sums.T).float().requires_grad_()
        return _Evaluation(raw, self._output.log_probs(raw, self._targets))

    def _linear(self, weights: Floats, shapes: Floats) -> Floats:
        """`[parameter, sample]`."""
        on_shapes, on_shared, on_own = np.split(weights.astype(self._type), self._ends[[0, 3]], axis=1)
        sums = on_shapes @ shapes + on_shared @ self._shared
        for rows, own in zip(self._columns, self._own, strict=True):
            sums[rows] += on_own[rows] @ own
        return sums

    def _shapes_for(self, filters: Floats) -> Floats:
        drives = filters.astype(self._stimulus.dtype) @ self._stimulus
        if self._is_bent:
            drives = shapes_of(torch.from_numpy(drives)).flatten(0, 1).numpy()
        return drives - self._shape_means.astype(drives.dtype)

    def _steepness(self) -> Floats:
        """`[drive, shape, sample]`: the slope of each shape."""
        if not self._is_bent:
            return np.ones((self._drives, 1, self.count), self._type)
        shapes = torch.from_numpy(self._shapes + self._shape_means.astype(self._type)).view(
            self._drives, -1, self.count
        )
        return slopes_of(shapes).numpy()

    def solution(self, promise: float) -> SolvedCascade:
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
            promise,
        )
