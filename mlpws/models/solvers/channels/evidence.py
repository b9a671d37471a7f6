"""Normal priors whose strengths the training data choose, block by block.

The strengths maximise the marginal likelihood (MacKay, "Bayesian interpolation", 1992). A block that tells nothing
shrinks to zero, so idle lags, features and cells cost next to nothing, and no validation data are spent on it.
"""

import numpy as np

from mlpws.core.arrays import Flags, Floats, Integers

# A strength is a prior's precision. These three are relative to the mean curvature of a block's weights.
_FIRST = 1e-2
_WEAKEST = 1e-12
_STRONGEST = 1e3
_FIXED = 0.05  # the strength for a constant, which only has to stay finite
_IDLE = 0.05  # nats, roughly, under which a block is set to zero
_MOST_TIGHTENING = 6.0  # of a block's variance, against that of its present weights
_UPDATES = 3  # of the strengths, from one posterior


class Prior:
    """Normal priors about zero for some weights, with one strength for each block of them.

    `blocks` labels each weight's block, and a negative label marks a constant. No strength falls below its `least`.
    """

    def __init__(self, blocks: Integers, least: Floats | float = 0.0) -> None:
        self._least = least
        self._is_fixed = blocks < 0
        _, self._members, self._sizes = np.unique(blocks, return_inverse=True, return_counts=True)
        self.strengths: Floats = np.zeros(len(blocks))
        self._effective, self._unit = np.ones((2, len(blocks)))

    def begin(self, weights: Floats, curvatures: Floats) -> None:
        """Prepare for a step: set any strengths that are still zero, and a limit on how far the step may raise them.

        A prior that tightened at once would make any step away from the present weights look good.
        """
        sizes = self._sizes[self._members]
        self._unit = self._summed(curvatures) / sizes + 1e-9
        variances = self._summed(weights**2) / sizes + 1e-200
        self._strongest = np.minimum(_STRONGEST * self._unit, _MOST_TIGHTENING / variances)
        first = np.minimum(_FIRST * self._unit, 1 / variances).clip(min=self._least)
        self.strengths = np.where(self.strengths > 0, self.strengths, np.where(self._is_fixed, _FIXED, first))

    def update(self, weights: Floats, variances: Floats) -> None:
        """Choose the strengths anew, from the posterior's mean `weights` and their `variances`.

        A weak block has to beat chance by one standard deviation, or a third of the idle ones would stay.
        """
        sizes = self._sizes[self._members]
        # What the data alone say of each weight. With that, further updates need no new posterior.
        precisions, pulls = (1 / variances - self.strengths).clip(min=0), weights / variances
        for _ in range(_UPDATES):
            variances = 1 / (precisions + self.strengths)
            self._effective = self._summed(precisions * variances).clip(min=1e-12)
            wanted = self._effective * (1 + np.sqrt(2 / sizes) * (self._effective < sizes / 2))
            strengths = wanted / (self._summed((pulls * variances) ** 2) + 1e-200)
            strengths = strengths.clip(_WEAKEST * self._unit, self._strongest).clip(min=self._least)
            self.strengths = np.where(self._is_fixed, _FIXED, strengths)

    def is_idle(self, weights: Floats) -> Flags:
        """Mark the weights of the blocks that tell next to nothing."""
        return (
            ~self._is_fixed & (self._effective < 4 * _IDLE) & (self._summed(weights**2) * self._unit < _IDLE)
        )

    @property
    def settled_shares(self) -> Floats:
        """How far the data have settled each weight, and not the prior, from 0 to 1."""
        return self._effective / self._sizes[self._members]

    def costs(self, weights: Floats) -> Floats:
        """Return the nats that each of these weights costs under the prior, up to a constant."""
        return 0.5 * self.strengths * weights**2

    def _summed(self, values: Floats) -> Floats:
        """Return for each weight the sum of the `values` over its block."""
        return np.asarray(np.bincount(self._members, values)[self._members], float)
