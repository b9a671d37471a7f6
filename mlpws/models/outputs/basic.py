"""Distributions of one output vector, given the raw parameters that a network emits.

Raw parameters are `[..., parameter]` and values `[..., feature]`; leading axes broadcast.
"""

import math
from abc import ABC, abstractmethod
from functools import cache
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mlpws.core.arrays import Floats, Integers
from mlpws.models.outputs.kernel import Kernel

# Keeps exp() finite on wild inputs. A clamped parameter still gives a normalised distribution.
LOG_LIMIT = 15.0
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Density(nn.Module, ABC):
    """A family of distributions that can score values, which is all that fitting needs."""

    def __init__(self, dimension: int, n_parameters: int) -> None:
        super().__init__()
        self.dimension, self.n_parameters = dimension, n_parameters

    @abstractmethod
    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor: ...

    def initial_parameters(self, values: Tensor) -> Tensor:
        """Return constant raw parameters that roughly fit `[sample, feature]` values (residuals, if continuous)."""
        return torch.zeros(self.n_parameters)


class Output(Density):
    """The output of a channel, which draws its own samples. A law is handed its noise by the filter."""

    #: If set, values come in units of the linear fit's residual, and the first parameters are their location.
    continuous = True

    @property
    def owners(self) -> Integers:
        """The column that each parameter describes. Mixtures and flows of several columns have no such order."""
        return np.arange(self.n_parameters) % self.dimension

    def calibrate(self, x: Floats, shift: Floats, scale: Floats) -> None:
        """Take what is needed from `[sample, feature]` responses, which will come as (x - shift) / scale."""

    @abstractmethod
    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor: ...

    def next_column(self, raw: Tensor, earlier: Tensor, generator: torch.Generator) -> Tensor:
        """Draw the column after the `earlier` ones. An output with buffers has to draw them all to get it."""
        column = earlier.shape[-1]
        if any(True for _ in self.buffers()):
            return self.sample(raw, generator)[..., column]
        own = raw.numpy()[..., self.owners == column]
        return _of_one_column(type(self)).sample(torch.from_numpy(own), generator)[..., 0]

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        """Return the log probability of each column given those before it, `[..., feature]`.

        Mixtures and flows have this only for one column.
        """
        return self.log_prob(raw, values).unsqueeze(-1)

    @torch.enable_grad()
    def scores(self, raw: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `log_probs`, and the slopes of their sum in the raw parameters."""
        raw = raw.detach().requires_grad_()
        log_probs = self.log_probs(raw, values)
        return log_probs.detach(), torch.autograd.grad(log_probs.sum(), raw)[0].nan_to_num(0, 0, 0)

    @torch.enable_grad()
    def slopes(self, raw: Tensor, values: Tensor) -> Tensor:
        """Return the slopes of the log likelihood in each raw parameter."""
        raw = raw.detach().requires_grad_()
        return torch.autograd.grad(self.log_prob(raw, values).sum(), raw)[0].nan_to_num(0, 0, 0)

    def fisher_root(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        """Return numbers like `raw`, whose products within a column have the Fisher information as their mean."""
        return self.slopes(raw, self.sample(raw, generator))


@cache
def _of_one_column(kind: Any) -> Output:
    return cast(Output, kind(1))


class Independent(Output):
    """An output that is scored column by column."""

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        return self.log_probs(raw, values).sum(-1)

    @abstractmethod
    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor: ...


class Compiled(Independent):
    """An output that has a kernel for single precision on a CPU. Its `formula` serves everywhere else."""

    @property
    @abstractmethod
    def kernel(self) -> Kernel: ...

    @abstractmethod
    def formula(self, raw: Tensor, values: Tensor) -> Tensor:
        """Compute the `log_probs` in torch."""

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        if raw.requires_grad or not self._suit_kernel(raw, values):
            return super().log_prob(raw, values)
        return torch.from_numpy(np.asarray(self.kernel.scores(raw, values, has_slopes=False)[0].sum(axis=-1)))

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        return (self.kernel.log_probs if self._suit_kernel(raw, values) else self.formula)(raw, values)

    def scores(self, raw: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        if not self._suit_kernel(raw, values):
            return super().scores(raw, values)
        log_probs, slopes = map(torch.from_numpy, self.kernel.scores(raw, values))
        return log_probs, slopes.nan_to_num_(0, 0, 0)

    def slopes(self, raw: Tensor, values: Tensor) -> Tensor:
        return self.scores(raw, values)[1]

    def _suit_kernel(self, raw: Tensor, values: Tensor) -> bool:
        """Tell whether the kernel can take these tensors. It checks no bounds itself."""
        sizes = raw.shape[-1], values.shape[-1]
        return _are_plain(raw, values) and sizes == (self.n_parameters, self.dimension)


def _are_plain(raw: Tensor, values: Tensor) -> bool:
    return raw.is_cpu and raw.dtype == values.dtype == torch.float32 and not values.requires_grad


class Gaussian(Output):
    """N(mean, D (I + U U^T) D), with D diagonal and U of `rank` columns."""

    def __init__(self, dimension: int, rank: int = 0) -> None:
        super().__init__(dimension, dimension * (2 + rank))
        self.rank = rank

    @property
    def owners(self) -> Integers:
        return np.r_[np.tile(np.arange(self.dimension), 2), np.arange(self.dimension).repeat(self.rank)]

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        if not self.rank and _are_plain(raw, values) and not raw.requires_grad:
            return _normal_log_prob(raw.numpy(), values.numpy())
        mean, log_scale, factors = self._unpack(raw)
        residual = (values - mean) * torch.exp(-log_scale)
        log_prob = -log_scale.sum(-1) - self.dimension * LOG_ROOT_TWO_PI
        if self.rank:
            latent, log_determinant = _explain(factors, residual)
            residual = residual - (factors * latent.unsqueeze(-2)).sum(-1)
            log_prob = log_prob - 0.5 * (latent.square().sum(-1) + log_determinant)
        return log_prob - 0.5 * residual.square().sum(-1)

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        own = torch.randn((*raw.shape[:-1], self.dimension), generator=generator, dtype=raw.dtype)
        if not self.rank:
            return self.from_noise(raw, own)
        mean, log_scale, factors = self._unpack(raw)
        latent = torch.randn((*mean.shape[:-1], 1, self.rank), generator=generator, dtype=raw.dtype)
        return mean + log_scale.exp() * (own + (factors * latent).sum(-1))

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        """Return each column's log density. This holds only at rank 0, where they are independent."""
        return -0.5 * self.to_noise(raw, values).square() - self._unpack(raw)[1] - LOG_ROOT_TWO_PI

    def scores(self, raw: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `log_probs` and their slopes, at rank 0.

        It has no kernel, so that the commonest output waits for no compiler.
        """
        mean, given = raw.detach().movedim(-1, 0).chunk(2)
        log_scale = given.clamp(-LOG_LIMIT, LOG_LIMIT)
        sharpness = torch.exp(-log_scale)
        noise = (values.movedim(-1, 0) - mean) * sharpness
        squares = noise.square()
        slopes = torch.cat([noise * sharpness, (squares - 1) * (given == log_scale)]).nan_to_num_(0, 0, 0)
        return (-0.5 * squares - log_scale - LOG_ROOT_TWO_PI).movedim(0, -1), slopes.movedim(0, -1)

    def fisher_root(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        """Return the exact roots, at rank 0. Random signs cancel the products of the mean's and the scale's."""
        log_scale = self._unpack(raw)[1]
        signs = 2 * torch.randint(2, log_scale.shape, generator=generator) - 1
        return torch.cat([torch.exp(-log_scale), math.sqrt(2) * signs], dim=-1)

    def covariance(self, raw: Tensor) -> Tensor:
        """Return the covariance for one vector of raw parameters."""
        _, log_scale, factors = self._unpack(raw)
        return (factors @ factors.T + torch.eye(self.dimension)) * (log_scale[:, None] + log_scale).exp()

    def from_noise(self, raw: Tensor, noise: Tensor) -> Tensor:
        """Return the value that standard normal `noise` becomes, at rank 0."""
        mean, log_scale = raw.chunk(2, dim=-1)
        return mean + log_scale.clamp(-LOG_LIMIT, LOG_LIMIT).exp() * noise

    def to_noise(self, raw: Tensor, values: Tensor) -> Tensor:
        """Invert `from_noise`."""
        mean, log_scale, _ = self._unpack(raw)
        return (values - mean) * torch.exp(-log_scale)

    def initial_parameters(self, values: Tensor) -> Tensor:
        """Start from a probabilistic PCA of the residuals. U must not start at zero, where its gradient vanishes."""
        variances, directions = torch.linalg.eigh(values.T @ values / len(values))
        rest = self.dimension - self.rank
        floor = variances[: max(rest, 1)].mean().clamp(min=1e-4)
        factors = directions[:, rest:] * (variances[rest:] / floor - 1).clamp(min=0.01).sqrt()
        log_scale = (0.5 * floor.log()).expand(self.dimension)
        return torch.cat([torch.zeros(self.dimension), log_scale, factors.asinh().flatten()])

    def _unpack(self, raw: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the mean, ln of D, and U."""
        size = self.dimension
        bounded = raw[..., size:].clamp(-LOG_LIMIT, LOG_LIMIT)
        # sinh lets a factor span decades, as exp does for the scale, and still change sign.
        factors = bounded[..., size:].sinh().unflatten(-1, (size, self.rank))
        return raw[..., :size], bounded[..., :size], factors


@np.errstate(all="ignore")
def _normal_log_prob(raw: Floats, values: Floats) -> Tensor:
    """Score independent normal columns. For the small arrays of a filter's step, NumPy costs less than torch."""
    size = values.shape[-1]
    log_scale = np.minimum(np.maximum(raw[..., size:], -LOG_LIMIT), LOG_LIMIT)
    terms = np.square((values - raw[..., :size]) * np.exp(-log_scale))
    terms *= -0.5
    terms -= log_scale
    return torch.from_numpy(np.asarray(terms.sum(axis=-1) - size * LOG_ROOT_TWO_PI))


def _explain(factors: Tensor, residual: Tensor) -> tuple[Tensor, Tensor]:
    """Return the likeliest latent vector behind `residual`, and ln det(I + U^T U)."""
    projection = (factors * residual.unsqueeze(-1)).sum(-2)
    if factors.shape[-1] == 1:
        capacitance = 1 + factors.square().sum(-2)
        return projection / capacitance, capacitance.log().squeeze(-1)
    wide = factors.double()
    identity = torch.eye(factors.shape[-1], device=factors.device)
    root = torch.linalg.cholesky_ex(wide.mT @ wide + identity).L
    latent = torch.cholesky_solve(projection.double().unsqueeze(-1), root).squeeze(-1)
    log_determinant = 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    return latent.to(factors.dtype), log_determinant.to(factors.dtype)


class Poisson(Compiled):
    """Independent counts; the parameters are the logarithms of their means."""

    continuous = False
    kernel = Kernel("poisson")

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension, dimension)

    def formula(self, raw: Tensor, values: Tensor) -> Tensor:
        log_mean = raw.clamp(max=LOG_LIMIT)
        return torch.addcmul(-torch.lgamma(values + 1), values, log_mean) - log_mean.exp()

    def fisher_root(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        return (raw.clamp(max=LOG_LIMIT) / 2).exp()

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        return torch.poisson(raw.clamp(max=LOG_LIMIT).exp(), generator)

    def initial_parameters(self, values: Tensor) -> Tensor:
        return torch.log((values.sum(0) + 0.5) / len(values))


class Bernoulli(Compiled):
    """Independent zeros and ones; the parameters are log odds."""

    continuous = False
    kernel = Kernel("bernoulli")

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension, dimension)

    def formula(self, raw: Tensor, values: Tensor) -> Tensor:
        return values * raw - functional.softplus(raw)

    def fisher_root(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        return (raw.sigmoid() * (-raw).sigmoid()).sqrt()

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        return torch.bernoulli(raw.sigmoid(), generator=generator)

    def initial_parameters(self, values: Tensor) -> Tensor:
        return torch.logit((values.sum(0) + 0.5) / (len(values) + 1))
