"""The next value under the general law: one of a few exact ones, or from a mixture about a linear prediction."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.special
import torch
from torch import Tensor

from mlpws import kernels
from mlpws.core.arrays import Floats, Integers
from mlpws.models.laws.gaussian import NormalValue
from mlpws.models.laws.levels import chosen, noise_for
from mlpws.models.outputs.peaked import Peaked


class Outline(NamedTuple):
    """What is known of the next value before the network has spoken."""

    normal: NormalValue
    std: Floats  # [trial, 1, feature]; of the linear prediction's error
    exact: Floats  # [trial, particle, feature, value]; NaN where there is none
    width: Floats  # [feature]; that an exact value stands for

    def surprise(self, values: Floats) -> Floats:
        """Return how far the values lie from the linear prediction, in units of its error.

        Without exact values, each feature's is given those before it, so that correlated features keep their law.
        """
        if self._is_joint:
            return (values - self.normal.mean) @ self.normal.steps.inverse_root[self.normal.step].mT
        return (values - self.normal.mean) / self.std

    def values(self, surprise: Floats) -> Floats:
        """Invert `surprise`."""
        return self.normal.draw(surprise) if self._is_joint else self.normal.mean + self.std * surprise

    @property
    def _is_joint(self) -> bool:
        return self.std.shape[2] > 1 and not self.exact.size

    def targets(self, values: Floats) -> Tensor:
        """Return the values as `Peaked` takes them."""
        log_width = np.broadcast_to(np.log(self.width / self.std), values.shape)
        marks = np.where(np.isnan(self.exact), -1, values[..., None] == self.exact)
        parts = self.surprise(values)[..., None], log_width[..., None], marks
        return torch.from_numpy(np.concatenate(parts, axis=-1, dtype=np.float32))


@dataclass(frozen=True)
class ShapedValue:
    """The next value of a `ShapedProcess`.

    The exact values own the lowest quantiles of the noise, and the components share the rest in rising order.
    """

    outline: Outline
    output: Peaked
    raw: Tensor  # [trial, particle, parameter]

    @property
    def normal(self) -> NormalValue | None:
        """A normal law that the same noise drives much as it does this one."""
        return None if self.outline.exact.size else self.outline.normal

    def draw(self, noise: Floats) -> Floats:
        outline, count = self.outline, self.output.exact
        logits, means, log_scales = self._parts(np.s_[:, :])
        values: Floats = np.zeros(noise.shape)
        if count:
            chances = _chances(logits, outline.exact)
            choice = chosen(chances, noise)
        if len(means):
            if count:
                rest = scipy.special.ndtr(-noise) / chances[..., -1].clip(min=1e-300)
                noise = -scipy.special.ndtri(rest.clip(1e-300, 1 - 1e-16))
            shares, centres, widths = (
                each.reshape(len(means), -1) for each in (_log_shares(logits[count:]), means, log_scales)
            )
            flat = np.ascontiguousarray(noise.transpose(2, 0, 1), np.float32).ravel()
            surprise = kernels.mixtures.mixture_quantiles(shares, centres, widths, flat)
            values = outline.values(surprise.reshape(means.shape[1:]).transpose(1, 2, 0).astype(float))
        if count:
            exact = np.take_along_axis(outline.exact, choice.clip(max=count - 1)[..., None], -1)[..., 0]
            values = np.where(choice < count, exact, values)
        return values

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        outline = self.outline
        own = np.arange(len(values)), particle
        logits, means, log_scales = (each.astype(float) for each in self._parts(own))
        chances = _chances(logits, outline.exact[own])
        weights = np.exp(_log_shares(logits[self.output.exact :]))
        standard = (outline.surprise(values[:, None])[own].T - means) * np.exp(-log_scales)
        below, above = ((weights * scipy.special.ndtr(side * standard)).sum(axis=0).T for side in (1, -1))
        below, above = 1 - chances[..., -1] + chances[..., -1] * below, chances[..., -1] * above
        noise = np.where(below < above, 1, -1) * scipy.special.ndtri(
            np.minimum(below, above).clip(min=1e-190)
        )
        if not outline.exact.size:
            return np.asarray(noise)
        # A repeat can also be a recurring value, and then `uniform` picks one of the two.
        ends = (chances[..., :-1] * (values[..., None] == outline.exact[own])).cumsum(axis=-1)
        place = uniform * ends[..., -1]
        choice = (place[..., None] >= ends[..., :-1]).sum(axis=-1)
        end, chance = (np.take_along_axis(each, choice[..., None], -1)[..., 0] for each in (ends, chances))
        exact = noise_for(chances, choice, 1 - (end - place) / chance.clip(min=1e-300))
        return np.where(ends[..., -1] > 0, exact, noise)

    def log_prob(self, values: Floats) -> Floats:
        targets = self.outline.targets(values)
        log_prob = self.output.log_prob(self.raw.expand(*targets.shape[:2], -1), targets).double().numpy()
        return np.asarray(log_prob - np.log(self.outline.std).sum(axis=-1))

    def _parts(self, index: tuple[Any, Any]) -> tuple[Floats, Floats, Floats]:
        """Return the logits, and the components' means and ln of their scales, each `[alternative, feature, ...]`."""
        raw, count = np.moveaxis(self.raw.numpy()[index], -1, 0), self.output.components
        raw = np.ascontiguousarray(raw.reshape(self.output.dimension, -1, *raw.shape[1:]).swapaxes(0, 1))
        ends = len(raw) - 2 * count, len(raw) - count
        return (
            raw[: ends[0]],
            raw[ends[0] : ends[1]],
            raw[ends[1] :].clip(-kernels.mixtures.WIDEST_LOG_SCALE, kernels.mixtures.WIDEST_LOG_SCALE),
        )


def _log_shares(logits: Floats) -> Floats:
    """Return the log softmax along the first axis, which may be empty."""
    centred = logits - logits.max(axis=0, initial=-np.inf)
    return centred - np.log(np.exp(centred).sum(axis=0)) if len(logits) else logits


def _chances(logits: Floats, exact: Floats) -> Floats:
    """Return the chances of the `[..., feature, value]` exact values, and then that of all components together."""
    logits, count = np.moveaxis(logits, 1, -1).copy(), exact.shape[-1]
    np.copyto(logits[:count], -1e30, where=np.isnan(np.moveaxis(exact, -1, 0)))
    logits -= logits.max(axis=0)
    odds = np.exp(logits, out=logits)
    chances = np.concatenate([odds[:count], odds[count:].sum(axis=0)[None]], dtype=float)
    chances /= chances.sum(axis=0)
    return np.moveaxis(chances, 0, -1)
