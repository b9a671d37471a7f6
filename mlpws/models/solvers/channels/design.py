"""The design of a cascade: every term at every sample, and which parameter reads which.

Each parameter has weights on the drives' shapes, on the terms that all columns share, and on its column's own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Flags, Floats, Integers, spread_of
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.channels.architecture import Architecture
from mlpws.models.channels.learned import LearnedChannel
from mlpws.models.networks.bends import SHAPES_A_DRIVE, shapes_of, slopes_of
from mlpws.models.networks.glm import Glm
from mlpws.models.solvers.channels.solved_cascade import SolvedCascade
from mlpws.models.solvers.channels.terms import Basis, HistoryTerms, stimulus_terms

_USUAL_EFFECT = 4.0  # of one term at its extreme, on the logarithm of a rate or a scale


class Design:
    """The terms of a cascade at every training sample. They are centred, and have the sample on their last axis.

    `filters` and `shapes` change as the fit goes on. A parameter's weights come in five kinds, in this order: on the
    drives' shapes, on a constant, on the stimulus (only without drives), on the shared history, and on the column's
    own.
    """

    stimulus: Floats  # the terms of the filters
    filters: Floats  # [drive, term]
    shapes: Floats  # [shape of a drive, sample]
    shared: Floats  # [term, sample]; the constant, the stimulus and the history that all columns read
    own: Floats  # [column, term, sample]
    reads: Flags  # [parameter, term]

    def __init__(
        self,
        architecture: Architecture,
        channel: LearnedChannel,
        basis: Basis,
        trials: Trials,
        start: Floats,
        cross_shapes: int,
        noise_varies: bool,
    ) -> None:
        """Lay out the terms of these trials. `Cascade` explains the arguments."""
        self.architecture, self.channel, self._basis = architecture, channel, basis
        self.drives = start.shape[2]
        self.is_bent = bool(architecture.drives)
        self.steps = trials.steps
        self.count = trials.steps  # of the samples, which are fewer once silent steps are left out
        self.owners = channel.output.owners  # the column that each parameter describes
        # The parameters of each column.
        self.columns = [np.flatnonzero(self.owners == column) for column in range(channel.output.dimension)]
        self._take_stimulus(trials, start[:, trials.warmup :])
        self._take_history(trials, cross_shapes, noise_varies)
        self.least_strengths = self._least_strengths()
        # Where the weights that are read lie among all `[parameter, term]` ones.
        places = np.arange(self.reads.size).reshape(self.reads.shape)
        self._places = np.concatenate([places[rows][self.reads[rows]] for rows in self.columns])

    def flat(self, on_terms: NDArray[Any], on_filters: NDArray[Any]) -> NDArray[Any]:
        """Join numbers for the `[parameter, term]` weights and the filters into a vector, column after column."""
        return np.concatenate([on_terms.take(self._places), on_filters.ravel()])

    def unflat(self, vector: Floats) -> tuple[Floats, Floats]:
        """Invert `flat`, with zeros for the terms that a parameter does not read."""
        on_terms = np.zeros(self.reads.shape)
        on_terms.put(self._places, vector[: len(self._places)])
        return on_terms, vector[len(self._places) :].reshape(self.filters.shape)

    def _take_stimulus(self, trials: Trials, start: Floats) -> None:
        """Make the stimulus's terms, and start each filter by regressing its drive's `start` on them."""
        network = self.channel.network
        assert isinstance(network, Glm)
        s = network.with_rectified(self.channel.stimulus_scaling(trials.s)).numpy()
        terms, self.stimulus_blocks = stimulus_terms(
            s, self._basis, network.memory, network.decays, trials.warmup
        )
        self._stimulus_means = terms.mean(axis=1)
        terms -= self._stimulus_means[:, None]
        self.stimulus, self.filters = terms, np.zeros((self.drives, len(terms)))
        if self.drives:
            stride = 1 + self.count // POLICY.race_values  # a start needs no more samples
            some, wanted = terms[:, ::stride], start.reshape(self.count, -1)[::stride].T
            products = _products(some, wanted) / some.shape[1]
            self._covariance, targets = np.split(products[: len(terms)], [len(terms)], axis=1)
            ridge = (len(terms) / self.count) * 1e-3 * np.eye(len(terms))
            self.filters = np.linalg.solve(self._covariance + ridge, targets).T
            self.filters /= spread_of(self.filters.astype(np.float32) @ terms, 1)[:, None]
        self._shape_means: Floats = np.zeros((1, 1), np.float32)
        self.shapes = self.shapes_for(self.filters)
        self._shape_means = self.shapes.mean(axis=1, keepdims=True)
        self.shapes -= self._shape_means

    def _take_history(self, trials: Trials, cross_shapes: int, noise_varies: bool) -> None:
        """Make the response's terms, and settle each weight's block and whether it is used."""
        output = self.channel.output
        direct = slice(0 if self.drives else None)  # the stimulus's terms that are read with no drive between
        self._history = HistoryTerms(self.channel, trials, self.architecture.sums, cross_shapes)
        if self.channel.coupling:
            self._history.aim_coupling(np.vstack([self.shapes, self.stimulus[direct]]))
        shared, shared_blocks, shaping = self._history.shared(noise_varies)
        self.own, own_blocks, own_shaping = self._history.own(noise_varies)
        self._means = shared.mean(axis=1), self.own.mean(axis=2)
        self.own -= self._means[1][..., None]
        self.shared = np.vstack(
            [np.ones(self.count, np.float32), self.stimulus[direct], shared - self._means[0][:, None]]
        )
        is_curve = np.arange(SHAPES_A_DRIVE if self.is_bent else 1) > 0
        shape_blocks = (2 * np.arange(self.drives)[:, None] + is_curve).ravel()
        kinds = shape_blocks, np.zeros(1, int), self.stimulus_blocks[direct], shared_blocks, own_blocks
        self._ends = np.cumsum([len(each) for each in kinds])
        blocks = np.concatenate([len(kinds) * each + kind for kind, each in enumerate(kinds)])
        parameters = np.arange(output.n_parameters)[:, None]
        self.blocks: Integers = blocks * len(parameters) + parameters
        self.blocks[:, self._ends[0]] = -1
        # The location reads every term. The scale and the shape of a distribution read only the shaping terms: in a
        # bent cascade every other shape and the last step, and if the noise varies the stimulus and the own past.
        is_coarse = np.tile((np.arange(len(is_curve)) % 2 == 0), self.drives)
        is_shaping = np.r_[
            is_coarse, True, np.full(len(self.stimulus_blocks[direct]), noise_varies), shaping, own_shaping
        ]
        self.reads = (
            (parameters < output.dimension)
            | (is_shaping & (self.is_bent or noise_varies))
            | (self.blocks < 0)
        )

    def _least_strengths(self) -> Floats:
        """Return the weakest prior of each `[parameter, term]` weight.

        Without one, a few events could drive a rate's weights to any size. Only a continuous location has no natural
        scale.
        """
        output = self.channel.output
        *common, own = (
            np.maximum(each.max(axis=-1), -each.min(axis=-1)) for each in (self.shapes, self.shared, self.own)
        )
        reach = np.hstack([np.tile(np.concatenate(common), (len(own), 1)), own])[self.owners].astype(float)
        has_scale = (np.arange(len(reach)) >= output.dimension) | (not output.continuous)
        return has_scale[:, None] * np.square(reach / _USUAL_EFFECT)

    def keep(self, picks: Integers) -> None:
        """Leave out all samples but these."""
        self.count = len(picks)
        self.stimulus, self.shapes, self.shared, self.own = (
            each.take(picks, axis=-1) for each in (self.stimulus, self.shapes, self.shared, self.own)
        )

    def normal_equations(self, targets: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield for each column the products of its terms with each other, and with its `[column, sample]` targets."""
        common = np.vstack([self.shapes, self.shared], dtype=float)
        products, pulls = common @ common.T, targets @ common.T
        for column, own in enumerate(each.astype(float) for each in self.own):
            cross = own @ common.T
            yield (
                np.block([[products, cross.T], [cross, own @ own.T]]),
                np.r_[pulls[column], own @ targets[column]],
            )

    def sums(self, weights: Floats, shapes: Floats) -> Floats:
        """Return the weighted sums of the terms, `[parameter, sample]`."""
        on_shapes, on_shared, on_own = np.split(weights.astype(np.float32), self._ends[[0, 3]], axis=1)
        sums = on_shapes @ shapes + on_shared @ self.shared
        for rows, own in zip(self.columns, self.own, strict=True):
            sums[rows] += on_own[rows] @ own
        return sums

    def gradients(self, slopes: Floats, weights: Floats, steepness: Floats) -> tuple[Floats, Floats]:
        """Return the gradients in the weights and in the filters, from the `[parameter, sample]` slopes in the sums."""
        on_own = np.empty(self.own.shape[:2])[self.owners]
        for rows, own in zip(self.columns, self.own, strict=True):
            on_own[rows] = slopes[rows] @ own.T
        on_shapes = weights[:, : self._ends[0]].T.astype(np.float32) @ slopes
        pull = (on_shapes.reshape(steepness.shape) * steepness).sum(axis=1) @ self.stimulus.T
        return np.hstack([slopes @ self.shapes.T, slopes @ self.shared.T, on_own]), pull

    def shapes_for(self, filters: Floats) -> Floats:
        """Return the centred `[shape of a drive, sample]` terms that these filters give."""
        drives: Floats = filters.astype(np.float32) @ self.stimulus
        if self.is_bent:
            drives = shapes_of(drives).reshape(-1, self.count)
        drives -= self._shape_means
        return drives

    def steepness(self) -> Floats:
        """Return the slope of each shape in its drive, `[drive, shape, sample]`."""
        if not self.is_bent:
            return np.ones((self.drives, 1, self.count), np.float32)
        shapes = self.shapes + self._shape_means
        return slopes_of(shapes.reshape(self.drives, -1, self.count))

    def held(self) -> Floats:
        """Return the covariance of each drive with each term of the stimulus."""
        return self.filters @ self._covariance if self.drives else self.filters

    def solved(
        self, weights: Floats, filters: Floats, offsets: Floats, promise: float, fitted_shares: Floats
    ) -> SolvedCascade:
        """Turn weights on the centred terms into weights on the lags and traces of the signals as they are."""
        on_shapes, bias, direct, shared, own = np.split(weights, self._ends[:-1], axis=1)
        bias = bias[:, 0] + offsets - on_shapes @ self._shape_means[:, 0] - shared @ self._means[0]
        bias -= (own * self._means[1][self.owners]).sum(axis=1)
        if not self.drives:
            filters = direct
        shapes = self._basis.shapes
        if filters.size:
            on_places = filters.reshape(len(filters), -1, len(shapes)) @ shapes
        else:
            on_places = np.zeros((len(filters), 0, shapes.shape[1]))
        return SolvedCascade(
            self.architecture,
            self.channel,
            on_places,
            -filters @ self._stimulus_means,
            on_shapes if self.drives else None,
            *self._history.weights(shared, own, self.owners),
            bias,
            promise,
            fitted_shares,
        )


def _products(*parts: Floats) -> Floats:
    """Return the products of all rows with each other, in double precision, without a double copy of them all."""
    blocks = (
        np.vstack([each[:, first : first + 2048] for each in parts], dtype=float)
        for first in range(0, parts[0].shape[1], 2048)
    )
    return np.asarray(sum(each @ each.T for each in blocks))
