"""Outputs for responses that are not smooth: symbols, a converter's integers, and values that pile up.

Each has a location, which least squares can start, and takes its levels from the training responses.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from mlpws.core.arrays import Floats, Integers
from mlpws.models.outputs.basic import LOG_LIMIT, LOG_ROOT_TWO_PI, Compiled, Independent, Output
from mlpws.models.outputs.kernel import Kernel
from mlpws.models.outputs.kinds import Kind, kind_of

_NEVER = 1e9  # a value that no response takes, which stands for a missing level or end
_FARTHEST = 30.0  # standard deviations, beyond which single precision has no tail left


class Categorical(Independent):
    """Any chances for a few levels: those of a normal density about the location, times a factor for each."""

    levels: Tensor
    log_units: Tensor

    def __init__(self, dimension: int, levels: int) -> None:
        super().__init__(dimension, dimension * (2 + levels))
        self.register_buffer("levels", torch.arange(float(levels)).repeat(dimension, 1))
        self.register_buffer("log_units", torch.zeros(dimension))

    def calibrate(self, x: Floats, shift: Floats, scale: Floats) -> None:
        self.levels.fill_(_NEVER)
        self.log_units.copy_(torch.from_numpy(np.log(scale)))
        for column, values in enumerate(x.T):
            levels = (np.unique(values)[: self.levels.shape[1]] - shift[column]) / scale[column]
            self.levels[column, : len(levels)] = torch.from_numpy(levels)

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        log_chances = self._logits(raw)[0].log_softmax(0)
        level = self._level(values).expand(*log_chances.shape[2:], self.dimension).movedim(-1, 0)
        return log_chances.gather(0, level[None])[0].movedim(0, -1) + self.log_units

    def scores(self, raw: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        raw = raw.detach()
        logits, distances, sharpness = self._logits(raw)
        log_chances, level = logits.log_softmax(0), self._level(values).movedim(-1, 0)[None]
        on_logits = logits.softmax(0).neg_().scatter_add_(0, level, torch.ones_like(logits[:1]))
        pulls, is_free = on_logits * distances, self._parts(raw)[1].abs() <= LOG_LIMIT
        on_shape = torch.stack([pulls.sum(0) * sharpness, (pulls * distances).sum(0) * is_free])
        slopes = torch.cat([on_shape, on_logits]).flatten(0, 1).nan_to_num_(0, 0, 0)
        return log_chances.gather(0, level)[0].movedim(0, -1) + self.log_units, slopes.movedim(0, -1)

    def slopes(self, raw: Tensor, values: Tensor) -> Tensor:
        return self.scores(raw, values)[1]

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        ends = self._logits(raw.to(self.levels.device))[0].softmax(0).cpu().double().cumsum(0)
        quantiles = (1 - torch.rand(ends.shape[1:], generator=generator, dtype=ends.dtype)) * ends[-1]
        level = (quantiles > ends[:-1]).sum(0).movedim(0, -1)
        return self.levels.cpu()[torch.arange(self.dimension), level]

    def _level(self, values: Tensor) -> Tensor:
        """Return the index of the level that is nearest to each value."""
        middles = (self.levels[:, 1:] + self.levels[:, :-1]).T / 2
        return (
            (values > middles.reshape(-1, *[1] * (values.ndim - 1), self.dimension))
            .sum(0, dtype=torch.int16)
            .long()
        )

    def _parts(self, raw: Tensor) -> Tensor:
        """Lay the parameters out as `[kind, column, ...]`, since torch is much slower along a short last axis."""
        return raw.movedim(-1, 0).contiguous().unflatten(0, (-1, self.dimension))

    def _logits(self, raw: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the `[level, column, ...]` logits, the levels' distances from the location, and 1 / scale."""
        parts, levels = self._parts(raw), self.levels.T.reshape(-1, self.dimension, *[1] * (raw.ndim - 1))
        is_level, sharpness = levels < _NEVER, torch.exp(-parts[1].clamp(-LOG_LIMIT, LOG_LIMIT))
        distances = (levels * is_level - parts[0]) * sharpness
        return (
            torch.addcmul(parts[2:] - 1e30 * ~is_level, distances, distances, value=-0.5),
            distances,
            sharpness,
        )


class Hidden(Compiled):
    """A smooth hidden value, skewed and heavy-tailed as needed, of which the response shows only part.

    `discretised` rounds it to even steps, and `censored` clips it where the responses pile up at their ends.
    `inflated` gives the commonest response a chance of its own, and `skewed` shows all of the value.
    """

    marks: Tensor  # for each column: the lowest and highest value, the commonest, half a step, and ln of the unit

    def __init__(self, dimension: int, form: str) -> None:
        super().__init__(dimension, dimension * (5 if form == "inflated" else 4))
        self.form = form
        marks = torch.tensor([-1.0, 1.0, 0.0, 0.25 if form == "discretised" else 0.0, 0.0])
        self.register_buffer("marks", marks[:, None].repeat(1, dimension))

    def calibrate(self, x: Floats, shift: Floats, scale: Floats) -> None:
        kinds = [kind_of(values) for values in x.T]
        marks = (np.array([self._marks(kind) for kind in kinds]).T - [shift, shift, shift, 0 * shift]) / scale
        self.marks.copy_(torch.from_numpy(np.vstack([marks.clip(-_NEVER, _NEVER), np.log(scale)])))

    @property
    def kernel(self) -> Kernel:
        return Kernel(self.form, self.marks)

    def formula(self, raw: Tensor, values: Tensor) -> Tensor:
        low, high, commonest, half, log_units = self.marks
        parts, close = self._unpack(raw), half + 1e-6 * values.abs()
        if self.form == "discretised":
            lower, upper = (_standard(parts, values + side * half)[0] for side in (-1, 1))
            return _log_mass(lower, upper, values <= low + close, values >= high - close) + log_units
        standard, bent, stretch = _standard(parts, values)
        smooth = (
            stretch.log()
            - 0.5 * torch.log1p(bent.square())
            - parts[1]
            - 0.5 * standard.square()
            - LOG_ROOT_TWO_PI
        )
        if self.form == "skewed":
            return smooth
        if self.form == "inflated":
            odds, is_common = parts[4], (values - commonest).abs() <= close
            return torch.where(is_common, odds + log_units, smooth) - nn.functional.softplus(odds)
        is_low, is_high = values <= low + close, values >= high - close
        beyond = torch.special.log_ndtr((standard * (2 * is_low - 1)).clamp(-_FARTHEST, _FARTHEST))
        return torch.where(is_low | is_high, beyond + log_units, smooth)

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        low, high, commonest, half, _ = self.marks.cpu()
        location, log_scale, tail, skew, *odds = self._unpack(raw)
        noise = torch.randn(location.shape, generator=generator, dtype=raw.dtype)
        bent = torch.sinh(noise * tail / torch.hypot(skew, torch.ones(())) + skew.asinh())
        values = location + log_scale.exp() * (bent - skew) / tail
        if self.form == "inflated":
            return torch.where(torch.bernoulli(odds[0].sigmoid(), generator=generator) > 0, commonest, values)
        if self.form == "discretised":
            values = low + 2 * half * ((values - low) / (2 * half)).round()
        return values if self.form == "skewed" else values.clamp(low, high)

    def _marks(self, kind: Kind) -> list[float]:
        low, high = kind.values[[0, -1]]
        if self.form == "censored":
            low, high = (end if end in kind.piles else sign * np.inf for sign, end in ((-1, low), (1, high)))
        commonest = kind.piles[0] if kind.piles else np.inf
        half_step = kind.step / 2 if self.form == "discretised" else 0.0
        return [low, high, commonest, half_step]

    def _unpack(self, raw: Tensor) -> list[Tensor]:
        """Return the location, ln of the scale, the tails' weight, the skew, and any log odds of the pile."""
        location, log_scale, tail, *rest = raw.unflatten(-1, (-1, self.dimension)).unbind(-2)
        return [location, log_scale.clamp(-LOG_LIMIT, LOG_LIMIT), (tail.clamp(-3, 4) - 1.5).exp(), *rest]


def _standard(parts: Sequence[Tensor], values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the standard normal number behind each value (Johnson's S_U law), and two terms of its slope."""
    location, log_scale, tail, skew = parts[:4]
    bent, stretch = tail * (values - location) * torch.exp(-log_scale) + skew, (1 + skew.square()).sqrt()
    return (bent.asinh() - skew.asinh()) * (stretch / tail), bent, stretch


def _log_mass(lower: Tensor, upper: Tensor, is_lowest: Tensor, is_highest: Tensor) -> Tensor:
    """Return ln of a standard normal's mass between these ends. The lowest and highest intervals go on for ever."""
    lower, upper = lower.masked_fill(is_lowest, -_FARTHEST), upper.masked_fill(is_highest, _FARTHEST)
    # Mirrored into the lower tail, where the distribution function keeps its digits.
    near, far = (
        torch.special.log_ndtr(torch.minimum(-one, other).clamp(-_FARTHEST, _FARTHEST))
        for one, other in ((lower, upper), (upper, lower))
    )
    return near + torch.log(-torch.expm1((far - near).clamp(max=-1e-6)))


class Columns(Independent):
    """Independent outputs for columns of different kinds. All their locations come first, in the columns' order."""

    def __init__(self, members: Sequence[Output], columns: Sequence[list[int]]) -> None:
        super().__init__(sum(map(len, columns)), sum(each.n_parameters for each in members))
        self.members = nn.ModuleList(members)
        self._parts = []  # for each member, its columns and its parameters
        first = self.dimension
        for member, own in zip(members, columns, strict=True):
            end = first + member.n_parameters - len(own)
            self._parts.append((own, [*own, *range(first, end)]))
            first = end

    @property
    def owners(self) -> Integers:
        owners = np.empty(self.n_parameters, np.int64)
        for member, own, used in self._each():
            owners[used] = np.array(own)[member.owners]
        return owners

    def calibrate(self, x: Floats, shift: Floats, scale: Floats) -> None:
        for member, own, _ in self._each():
            member.calibrate(x[:, own], shift[own], scale[own])

    def log_probs(self, raw: Tensor, values: Tensor) -> Tensor:
        parts = [member.log_probs(raw[..., used], values[..., own]) for member, own, used in self._each()]
        return torch.cat(parts, dim=-1)[..., np.argsort(np.concatenate([own for own, _ in self._parts]))]

    def log_prob(self, raw: Tensor, values: Tensor) -> Tensor:
        parts = [member.log_prob(raw[..., used], values[..., own]) for member, own, used in self._each()]
        return torch.stack(parts).sum(0)

    def sample(self, raw: Tensor, generator: torch.Generator) -> Tensor:
        values = raw.new_empty(*raw.shape[:-1], self.dimension)
        for member, own, used in self._each():
            values[..., own] = member.sample(raw[..., used], generator)
        return values

    def initial_parameters(self, values: Tensor) -> Tensor:
        raw = torch.zeros(self.n_parameters)
        for member, own, used in self._each():
            raw[used] = member.initial_parameters(values[:, own]).to(raw)
        return raw

    def _each(self) -> list[tuple[Output, list[int], list[int]]]:
        return [(member, *parts) for member, parts in zip(self.members, self._parts, strict=True)]  # type: ignore[misc]
