"""Output distributions for noise that is not Gaussian."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mlpws.models.outputs.basic import LOG_LIMIT, LOG_ROOT_TWO_PI, Compiled, Independent, Output
from mlpws.models.outputs.kernel import Kernel

_FLOW_CONTEXT = 8  # raw parameters on which the shape of a flow depends
_LOG_DEGREES = -2.3, 3.5  # the limits of the raw parameter for Student's degrees of freedom


class _HeavyTailed(Independent):
    """An output with a location, a scale and degrees of freedom for each column."""

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension, 3 * dimension)

    def initial_parameters(self, values: Tensor) -> Tensor:
        centre = values.median(dim=0).values
        spread = 1.4 * (values - centre).abs().median(dim=0).values.clamp(min=1e-3)
        return torch.cat([centre, spread.log(), torch.zeros(self.dimension)])

    def _unpack(self, raw: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        location, log_scale, degrees = raw.unflatten(-1, (3, -1)).unbind(-2)
        return location, log_scale.clamp(-LOG_LIMIT, LOG_LIMIT), 5 * degrees.clamp(*_LOG_DEGREES).exp()


class Student(_HeavyTailed, Compiled):
    """Independent columns with Student's t distribution, whose heavy tails forgive artefacts."""

    kernel = Kernel("student")

    def formula(self, raw: Tensor, values: Tensor) -> Tensor:
        location, log_scale, degrees = self._unpack(raw)
        squares, power = ((values - location) * torch.exp(-log_scale)).square(), (degrees + 1) / 2
        normaliser = torch.lgamma(power) - torch.lgamma(degrees / 2) - 0.5 * torch.log(degrees * torch.pi)
        return normaliser - log_scale - power * torch.log1p(squares / degrees)

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        location, log_scale, degrees = self._unpack(raw)
        return location + log_scale.exp() * _student_noise(degrees, generator)


class _JointTerms(NamedTuple):
    """The parts of a joint Student's density, each `[column, ...]`, since torch is slow along a short last axis."""

    log_probs: Tensor
    noise: Tensor  # in units of the scale
    sharpness: Tensor  # 1 / scale
    degrees: Tensor
    width: Tensor  # the degrees, plus the squared noises of the earlier columns
    half: Tensor  # half of the degrees of freedom given the earlier columns
    fall: Tensor  # ln(1 + noise^2 / width)


class JointStudent(_HeavyTailed):
    """Columns whose noise is large or small in all at once, as under a common gain or an artefact that strikes all.

    It is the multivariate t distribution, written as each column given those before it.
    """

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        return self._terms(raw, values).log_probs.movedim(0, -1)

    def scores(self, raw: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        raw = raw.detach()
        terms = self._terms(raw, values)
        # Each name that begins with `of_` is the slope of the log probability in that quantity.
        squares = terms.noise.square()
        of_own_square = -(terms.half + 0.5) / (terms.width + squares)
        of_width = -(0.5 + of_own_square * squares) / terms.width
        of_square = of_own_square + of_width.sum(0) - of_width.cumsum(0)
        of_degrees = 0.5 * (_slope_of_log_rise(terms.half) - terms.fall) + of_width
        _, log_scale, log_degrees = raw.movedim(-1, 0).chunk(3)
        slopes = [
            -2 * of_square * terms.noise * terms.sharpness,
            (-2 * of_square * squares - 1) * (log_scale.abs() <= LOG_LIMIT),
            of_degrees * terms.degrees * (log_degrees == log_degrees.clamp(*_LOG_DEGREES)),
        ]
        return terms.log_probs.movedim(0, -1), torch.cat(slopes).nan_to_num_(0, 0, 0).movedim(0, -1)

    def slopes(self, raw: Tensor, values: Tensor) -> Tensor:
        return self.scores(raw, values)[1]

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        location, log_scale, degrees = self._unpack(raw)
        noises, squares = [], torch.zeros_like(degrees[..., 0])
        for column, own in enumerate(degrees.unbind(-1)):
            noises.append(_noise_after(column, squares, own, generator))
            squares = squares + noises[-1].square()
        return location + log_scale.exp() * torch.stack(noises, dim=-1)

    def next_column(self, raw: Tensor, earlier: Tensor, generator: torch.Generator) -> Tensor:
        location, log_scale, degrees = self._unpack(raw)
        column = earlier.shape[-1]
        squares = ((earlier - location[..., :column]) * torch.exp(-log_scale[..., :column])).square().sum(-1)
        noise = _noise_after(column, squares, degrees[..., column], generator)
        return location[..., column] + log_scale[..., column].exp() * noise

    def _terms(self, raw: Tensor, values: Tensor) -> _JointTerms:
        location, log_scale, degrees, values = (
            each.movedim(-1, 0).contiguous() for each in torch.broadcast_tensors(*self._unpack(raw), values)
        )
        sharpness = torch.exp(-log_scale)
        noise = (values - location) * sharpness
        squares = noise.square()
        width = degrees + torch.cat([torch.zeros_like(squares[:1]), squares[:-1].cumsum(0)])
        half = (degrees + torch.arange(self.dimension).to(raw).reshape(-1, *[1] * (noise.ndim - 1))) / 2
        fall = torch.log1p(squares / width)
        log_probs = _log_rise(half) - 0.5 * torch.log(width * torch.pi) - log_scale - (half + 0.5) * fall
        return _JointTerms(log_probs, noise, sharpness, degrees, width, half, fall)


def _log_rise(half: Tensor) -> Tensor:
    """Return ln Gamma(half + 1/2) - ln Gamma(half) to single precision, many times sooner than by `lgamma`.

    Two steps of the Gamma function's recurrence lead to where its asymptotic series holds.
    """
    steps, inverse = half * (half + 1) / ((half + 0.5) * (half + 1.5)), 1 / (half + 2)
    square = inverse.square()
    series = inverse * (1 / 8 - square * (1 / 192 - square * (1 / 640 - square * 17 / 14336)))
    return torch.log(steps * inverse.rsqrt()) - series


def _slope_of_log_rise(half: Tensor) -> Tensor:
    steps, inverse = 0.5 / (half * (half + 0.5)) + 0.5 / ((half + 1) * (half + 1.5)), 1 / (half + 2)
    square = inverse.square()
    return steps + inverse / 2 + square * (1 / 8 - square * (1 / 64 - square / 128))


def _noise_after(columns: int, squares: Tensor, degrees: Tensor, generator: torch.Generator) -> Tensor:
    """Draw a joint Student's standard noise in the column after so many, whose noises have this sum of `squares`."""
    return _student_noise(degrees + columns, generator) * ((degrees + squares) / (degrees + columns)).sqrt()


def _student_noise(degrees: Tensor, generator: torch.Generator) -> Tensor:
    """Draw from Student's t distribution by Bailey's polar method."""
    radius, angle = torch.rand((2, *degrees.shape), generator=generator, dtype=degrees.dtype)
    length = (degrees * torch.expm1(-2 / degrees * torch.log1p(-radius))).sqrt()
    return length * torch.cos(2 * torch.pi * angle)


class NegativeBinomial(Compiled):
    """Counts that vary more than Poisson's. The parameters are ln of their means, and of their gamma law's shapes."""

    continuous = False
    kernel = Kernel("negative_binomial")

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension, 2 * dimension)

    def formula(self, raw: Tensor, values: Tensor) -> Tensor:
        odds, shape = self._unpack(raw)
        ways = torch.lgamma(shape + values) - torch.lgamma(shape) - torch.lgamma(values + 1)
        return ways + values * odds - (values + shape) * nn.functional.softplus(odds)

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        odds, shape = self._unpack(raw)
        return torch.poisson(torch._standard_gamma(shape.contiguous(), generator) * odds.exp(), generator)

    def fisher_root(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        """Return the roots by formula, since draws would hold too few rare events.

        That of the shape is exact for rare events, and within a factor of two otherwise.
        """
        odds, shape = self._unpack(raw)
        share = odds.sigmoid()
        signs = 2 * torch.randint(2, odds.shape, generator=generator) - 1
        of_shape = share * (0.5 * shape / (shape + 1 - share)).sqrt()
        return torch.cat([(shape * share).sqrt(), signs * of_shape], dim=-1)

    def initial_parameters(self, values: Tensor) -> Tensor:
        return torch.cat([torch.log((values.sum(0) + 0.5) / len(values)), torch.zeros(self.dimension)])

    def _unpack(self, raw: Tensor) -> tuple[Tensor, Tensor]:
        """Return ln of the mean over the shape, and the shape."""
        log_mean, log_shape = raw.unflatten(-1, (2, -1)).unbind(-2)
        log_shape = log_shape.clamp(-5, 4) + 1
        return log_mean.clamp(max=LOG_LIMIT) - log_shape, log_shape.exp()


class Mixture(Output):
    """Gaussians with diagonal covariance, placed relative to one shared location."""

    def __init__(self, dimension: int, components: int) -> None:
        super().__init__(dimension, dimension + components * (1 + 2 * dimension))
        self.components = components

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        logits, means, log_scales = self._unpack(raw)
        residuals = (values - means) * torch.exp(-log_scales)
        densities = torch.addcmul(log_scales, residuals, residuals, value=0.5).sum(-1)
        return (logits.log_softmax(0) - densities).logsumexp(0) - self.dimension * LOG_ROOT_TWO_PI

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        logits, means, log_scales = self._unpack(raw)
        chosen = torch.multinomial(logits.softmax(0).reshape(self.components, -1).T, 1, generator=generator)
        draws = means + log_scales.exp() * torch.randn(means.shape, generator=generator, dtype=raw.dtype)
        return draws.take_along_dim(chosen.view(1, *raw.shape[:-1], 1), dim=0)[0]

    def initial_parameters(self, values: Tensor) -> Tensor:
        """Start with one component for each slice of the residuals, since identical ones would never part."""
        slices = values[values.sum(-1).argsort()].tensor_split(self.components)
        log_scale = torch.full((self.dimension,), -0.5)
        parts = [torch.cat([torch.zeros(1), each.mean(0).nan_to_num(), log_scale]) for each in slices]
        return torch.cat([torch.zeros(self.dimension), *parts])

    def _unpack(self, raw: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the components' logits, means and ln of their scales.

        The component is on the first axis, where torch is several times faster than on a short last one.
        """
        size = self.dimension
        location, parts = raw.movedim(-1, 0).contiguous().split([size, self.n_parameters - size])
        logits, offsets, log_scales = parts.unflatten(0, (self.components, -1)).split([1, size, size], 1)
        means, log_scales = location + offsets, log_scales.clamp(-LOG_LIMIT, LOG_LIMIT)
        return logits.squeeze(1), means.movedim(1, -1), log_scales.movedim(1, -1)


class Flow(Output):
    """location + scale u, where u follows an autoregressive spline flow conditioned on the other parameters."""

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension, 2 * dimension + _FLOW_CONTEXT)
        import zuko

        self.flow = zuko.flows.NSF(dimension, _FLOW_CONTEXT, bins=12, transforms=1, hidden_features=[32])
        # Even bins and unit slopes: the flow starts as the Gaussian.
        last = [layer for layer in self.flow.modules() if hasattr(layer, "out_features")][-1]
        for parameter in last.parameters():
            nn.init.zeros_(parameter)

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        location, log_scale, context = self._unpack(raw)
        return self.flow(context).log_prob((values - location) * torch.exp(-log_scale)) - log_scale.sum(-1)

    def from_noise(self, raw: Tensor, noise: Tensor) -> Tensor:
        location, log_scale, context = self._unpack(raw)
        return location + log_scale.exp() * self.flow(context).transform.inv(noise)

    def to_noise(self, raw: Tensor, values: Tensor) -> Tensor:
        location, log_scale, context = self._unpack(raw)
        return self.flow(context).transform((values - location) * torch.exp(-log_scale))

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        noise = torch.randn((*raw.shape[:-1], self.dimension), generator=generator, dtype=raw.dtype)
        device = next(self.flow.parameters()).device
        return self.from_noise(raw.to(device), noise.to(device)).cpu()

    def _unpack(self, raw: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        location, log_scale, context = raw.split([self.dimension, self.dimension, _FLOW_CONTEXT], -1)
        return location, log_scale.clamp(-LOG_LIMIT, LOG_LIMIT), context
