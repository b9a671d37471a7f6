"""A normal distribution for the next input value."""

import math
from dataclasses import dataclass

import numpy as np

from mlpws.arrays import Floats, Integers
from mlpws.kernels.affine import affine


@dataclass(frozen=True)
class NormalValue:
    """N(mean, root root^T), with a mean for each particle and a covariance for each trial."""

    mean: Floats  # [trial, particle, feature]
    root: Floats  # [trial, feature, feature], lower triangular
    inverse_root: Floats

    def draw(self, noise: Floats) -> Floats:
        return affine(self.root, noise, self.mean)

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        return np.einsum(
            "tij,tj->ti", self.inverse_root, values - self.mean[np.arange(len(values)), particle]
        )

    def log_prob(self, values: Floats) -> Floats:
        noise = np.einsum("tij,tpj->tpi", self.inverse_root, values - self.mean)
        normaliser = np.log(self.root.diagonal(axis1=1, axis2=2) * math.sqrt(2 * math.pi)).sum(axis=1)
        return -0.5 * np.square(noise).sum(axis=-1) - normaliser[:, None]
