"""What the filter needs of an input process P(s)."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlpws.core.arrays import Flags, Floats, Integers

State = TypeVar("State", bound="InputState")
_VALUES_AT_ONCE = 2**21  # each step has a covariance, and perhaps a network's inputs for each feature


class NextValue(Protocol):
    """The distribution P(s_t | s_1:t-1) of every particle. Values are `[trial, particle, feature]`."""

    def draw(self, noise: Floats) -> Floats:
        """Map standard normal noise to new values, so that the caller owns all randomness."""

    def noise_of(self, values: Floats, particle: Integers, uniform: Floats) -> Floats:
        """The inverse of `draw` for one `particle` of each trial, so with `[trial, feature]` arrays.

        Where a range of noise gives the same value, `uniform` picks from it with the right probability.
        """

    def log_prob(self, values: Floats) -> Floats:
        """The log density or log mass, `[trial, particle]`."""


class InputState(Protocol):
    """All that the process remembers: a function of the values it was shown, and of nothing else.

    In a closed loop it also has `observe_response(x)`, which is called with the `[trial, feature]` response
    after each `advance`.
    """

    def next_value(self) -> NextValue: ...

    def advance(self, values: Floats) -> None: ...

    def select(self, ancestors: Integers) -> None:
        """Replace each trial's particles by copies of `ancestors`; their number may change."""


class InputProcess(Protocol):
    """The law P(s) of a stimulus. Pass your own as `input_model`; docs/own-parts.md has the details.

    Examples:
        Independent values whose logarithm is standard normal.

        >>> class LogNormal:
        ...     dimension = 1
        ...     def start(self, past):
        ...         return self  # it remembers nothing, so it can be its own state
        ...     def advance(self, values):
        ...         pass
        ...     def select(self, ancestors):
        ...         pass
        ...     def next_value(self):
        ...         return self  # and its own distribution
        ...     def draw(self, noise):
        ...         return np.exp(noise)
        ...     def noise_of(self, values, particle, uniform):
        ...         return np.log(values)
        ...     def log_prob(self, values):
        ...         return -(0.5 * np.log(values) ** 2 + np.log(values * np.sqrt(2 * np.pi))).sum(axis=-1)
        >>> drive, noise = np.random.default_rng(0).normal(size=(2, 100, 20))
        >>> s = np.exp(drive)
        >>> options = {"model": "glm", "trainer": {"max_epochs": 1}, "cross_fit": False}
        >>> mlpws.estimate(s, s + noise, input_model=LogNormal(), **options).bound
        'strict'
    """

    @property
    def dimension(self) -> int: ...

    def start(self, past: Floats) -> InputState:
        """Return a state of one particle a trial, continued from a `[trial, time, feature]` past, perhaps empty."""


class PausableState(InputState, Protocol):
    """The state of a built-in process, which can wait for each trial's next frame."""

    def advance(self, values: Floats, where: Flags | None = None) -> None:
        """Move on by one value, in only those trials that are marked in `where`."""


class CuedState(Protocol):
    """The state of a built-in process that depends on the responses or on covariates."""

    def tell(self, cues: Floats) -> None:
        """Take in the `[trial, cue]` row that is known before the next value."""


class PausableProcess(InputProcess, Protocol):
    """A law whose states can wait for each trial's next frame."""

    def start(self, past: Floats) -> PausableState: ...


def is_built_in(part: object) -> bool:
    """Tell whether a law or a channel is one of mlpws's, and not the user's."""
    return type(part).__module__.startswith("mlpws.")


def after(state: State, past: Floats) -> State:
    """Show `[trial, time, feature]` values to a fresh `state`, and return it."""
    for t in range(past.shape[1]):
        state.advance(past[:, t : t + 1])
    return state


def where_moved(where: Flags | None, new: NDArray[Any], old: NDArray[Any]) -> NDArray[Any]:
    """Return `new` in the trials that move on, and `old` in the others."""
    return new if where is None else np.where(where.reshape(-1, *[1] * (new.ndim - 1)), new, old)


def sample_paths(process: InputProcess, trials: int, length: int, rng: np.random.Generator) -> Floats:
    """Draw `[trial, time, feature]` inputs."""
    paths = rng.standard_normal((trials, length, process.dimension))
    state = process.start(paths[:, :0])
    for t in range(length):
        paths[:, t : t + 1] = values = state.next_value().draw(paths[:, t : t + 1])
        state.advance(values)
    return paths


def predictions(process: InputProcess, paths: Floats) -> Iterator[tuple[NextValue, Floats]]:
    """Yield at each step of recorded paths the next value's distribution, and the value that came."""
    state = process.start(paths[:, :0])
    for t in range(paths.shape[1]):
        yield state.next_value(), paths[:, t : t + 1]
        state.advance(paths[:, t : t + 1])


def at_every_step(process: InputProcess, paths: Floats) -> NextValue | None:
    """Return the `predictions` as one distribution, whose trials are the steps of one path after another.

    None unless the process is a built-in one that can give it, and so spare a call of Python for each step.
    """
    method = getattr(process, "at_every_step", None) if is_built_in(process) else None
    return method(paths) if method else None


def read_along(process: InputProcess, paths: Floats, read: Callable[..., Floats], *more: Floats) -> Floats:
    """Return the `[trial, time, ...]` results of `read` on each step's distribution, its value, and any `more`."""
    parts = paths, *more
    trials, steps, features = paths.shape
    batch = _VALUES_AT_ONCE // max(steps * features * (features + 32), 1)
    found = []
    for first in range(0, trials, batch) if batch else ():
        own = [each[first : first + batch] for each in parts]
        if (law := at_every_step(process, own[0])) is None:
            break
        flat = read(law, *(each.reshape(-1, features) for each in own))
        found.append(flat.reshape(-1, steps, *flat.shape[1:]))
    if found:
        return np.concatenate(found)
    laws = enumerate(predictions(process, paths))
    return np.stack([read(law, *(each[:, t] for each in parts)) for t, (law, _) in laws], axis=1)


def path_log_prob(process: InputProcess, paths: Floats) -> Floats:
    """Return ln P(s_t | s_1:t-1) at every step, `[trial, time]`."""
    return read_along(process, paths, lambda law, values: law.log_prob(values[:, None])[:, 0])
