"""Probes of a user's channel. The filter calls it step by step, and the bound needs each step to be what it seems."""

from typing import Any

import numpy as np
import torch

from mlpws.core.arrays import Floats, take_particles
from mlpws.core.errors import MlpwsError
from mlpws.models.channels.architecture import Architecture
from mlpws.models.networks.custom import Custom
from mlpws.runtime.torch_state import seeded_torch
from mlpws.settings.models import CustomModel
from mlpws.settings.targets import blamed

TRIALS = 6  # in each probe
_ROUNDING = 1e-4  # by which two ways to one log likelihood may differ, in single precision
# A step may have arithmetic of its own, such as bfloat16. It may differ by this share of a stimulus's usual effect.
_SHARE = 0.01


def require_members(name: str, thing: object, *members: str) -> None:
    """Refuse an object of the user's that lacks any of these attributes."""
    missing = [member for member in members if not hasattr(thing, member)]
    if missing:
        raise MlpwsError(f"{name} lacks {' and '.join(missing)}.")


def probe_network(model: CustomModel, s: Floats, x: Floats) -> None:
    """Probe a user's network before it is trained, on noise in the shape of s and x.

    All its weights are disturbed first, since any that start at zero would hide a fault.
    """
    plain = CustomModel(network=model.network, output="gaussian")
    with seeded_torch(0), torch.no_grad():
        channel = Architecture(model=plain, stimulus_size=s.shape[2], response_size=x.shape[2]).build().eval()
        for weight in (each for each in channel.network.parameters() if each.requires_grad):
            weight.add_(torch.randn_like(weight), alpha=0.1)
        network = channel.network
        torch.nn.init.normal_(network.head.weight, std=0.3 * network.head.in_features**-0.5)
        network.linear.weight.zero_()
    rng = np.random.default_rng(0)
    probe_channel(
        channel, model.network.name, *(rng.normal(size=(TRIALS, *each.shape[1:])) for each in (s, x))
    )


def probe_channel(channel: Any, name: str, s: Floats, x: Floats) -> None:
    """Refuse a channel that is random, looks into the future, or gives other values step by step than at once.

    It is tried on a few of these `[trial, time, feature]` trials. Any other values that a probe needs are drawn from
    the same trials, so that all are possible ones.
    """
    require_members(name, channel, "log_likelihood", "start")
    rng = np.random.default_rng(0)
    pools = [each.reshape(-1, each.shape[2]) for each in (s, x)]
    s, x = (each[np.arange(TRIALS) * len(each) // TRIALS] for each in (s, x))
    other_s, other_x = (rng.choice(pool, s.shape[:2]) for pool in pools)

    def whole(s: Floats, x: Floats) -> Floats:
        with blamed(name if _has_users_network(channel) else f"log_likelihood of {name}"):
            return _shaped(
                channel.log_likelihood(s.copy(), x.copy()), s.shape[:2], f"log_likelihood of {name}", "time"
            )

    with np.errstate(all="ignore"):
        expected = whole(s, x)
        if np.isnan(expected).any():
            raise MlpwsError(f"{name} gives NaN as the log likelihood of a response.")
        if _differ(whole(s, x), expected):
            raise MlpwsError(
                f"{name} gives another value each time for the same data; switch off any dropout or noise."
            )
        for cut in {1, s.shape[1] // 2, s.shape[1] - 1} & set(range(1, s.shape[1])):
            changed = (
                np.hstack([own[:, :cut], other[:, cut:]]) for own, other in ((s, other_s), (x, other_x))
            )
            if _differ(whole(*changed)[:, :cut], expected[:, :cut]):
                raise MlpwsError(
                    f"{name} looks into the future: its value at a step changes with later steps, and may "
                    "depend only on that step and those before it."
                )
        allowed = _SHARE * np.nan_to_num(np.abs(whole(other_s, x) - expected), posinf=0).mean()
        for particles in (1, 4):
            paths, found = _stepped(channel, name, s, x, pools[0], particles, rng)
            expected = whole(paths, x.repeat(len(paths) // len(x), axis=0))
            if _differ(found, expected, allowed):
                raise MlpwsError(_disagreement(channel, name, is_resampled=particles > 1))


def _stepped(
    channel: Any, name: str, s: Floats, x: Floats, pool: Floats, particles: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Run a channel step by step, and return the paths that the particles end with and the values along each.

    A single particle follows s. Several take random values from the `pool`, and are resampled at every step.
    """
    with blamed(f"start of {name}"):
        state = channel.start(len(s))
    require_members(f"The state of {name}", state, "step", "select")
    paths = np.zeros((len(s), 1, *s.shape[1:]))  # [trial, particle, time, feature]
    found = np.zeros((len(s), 1, s.shape[1]))
    for t in range(s.shape[1]):
        with blamed(f"Going step by step through {name}"):
            if particles > 1 and t:
                ancestors = rng.integers(paths.shape[1], size=(len(s), particles))
                state.select(ancestors)
                paths, found = take_particles(paths, ancestors), take_particles(found, ancestors)
            paths[:, :, t] = rng.choice(pool, paths.shape[:2]) if particles > 1 else s[:, t : t + 1]
            values = state.step(paths[:, :, t].copy(), x[:, t].copy())
            found[..., t] = _shaped(values, paths.shape[:2], f"step of {name}", "particle")
    return paths.reshape(-1, *s.shape[1:]), found.reshape(-1, s.shape[1])


def _has_users_network(channel: Any) -> bool:
    return isinstance(getattr(channel, "network", None), Custom)


def _disagreement(channel: Any, name: str, is_resampled: bool) -> str:
    """Say why a channel gives other values step by step than on a whole trial."""
    if _has_users_network(channel):
        cause = (
            "its state does not hold all that it remembers"
            if channel.network.is_recurrent
            else f"it reads more than its receptive_field of {channel.network.steps_run} steps, or the absolute time"
        )
        return f"{name} gives other values step by step than on a whole trial, so {cause}."
    if is_resampled:
        return (
            f"select of {name} does not select: after it, step does not go on from each particle's ancestor. "
            "Copy all that a particle remembers, by the [trial, particle] indices."
        )
    return f"step and log_likelihood of {name} disagree on the same trials, and they have to give the same values."


def _shaped(values: Any, shape: tuple[int, ...], name: str, axis: str) -> Floats:
    """Return what a user's method gave as an array, if it has the right `[trial, axis]` shape."""
    if np.shape(values) != shape:
        raise MlpwsError(
            f"{name} gave shape {list(np.shape(values))}, where [trial, {axis}] is {list(shape)}."
        )
    return np.array(values, float)


def _differ(found: Floats, expected: Floats, allowed: float = 0.0) -> bool:
    return not np.allclose(found, expected, _ROUNDING, _ROUNDING + allowed, equal_nan=True)
