"""A simulator of the user's: `respond(s, rng, **keys)` gives the responses to `[trial, time, feature]` stimuli."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.settings.targets import Target, blamed


@dataclass
class Simulator:
    """A user's function as a channel that can only be sampled. Whatever the function returns is checked."""

    respond: Target
    features: int | None = None  # of its first responses

    def probe(self, s: Floats, rng: np.random.Generator) -> None:
        """Try the function on copies of one trial, so that a mistake in it costs no long simulation."""
        s = s[:1].repeat(3, axis=0)
        before = rng.bit_generator.state
        x = self.sample(s, rng)
        ignores_rng = rng.bit_generator.state == before
        is_noisy = not np.allclose(x, x[0], 1e-4, 1e-4 * x.std())
        if ignores_rng and is_noisy and np.array_equal(self.sample(s, rng), x):
            raise MlpwsError(
                f"{self.respond.name} draws the same noise in every call, so the test trials would repeat that of the "
                "training trials; draw it from rng."
            )

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        """Return the function's responses to these stimuli. Raise an error if they have the wrong shape or values."""
        name = self.respond.name
        given = self.respond(s.copy(), rng)
        with blamed(f"Reading the responses of {name} as real numbers"):
            x = np.asarray(given)
            x = x if given is None else x.astype(float, casting="same_kind")
        is_shaped = x.ndim == 3 and x.shape[:2] == s.shape[:2] and x.shape[2] > 0
        if not is_shaped or self.features not in (None, x.shape[2]):
            found = "None" if given is None else f"shape {list(x.shape)}"
            raise MlpwsError(
                f"{name} returned {found} for a stimulus of shape {list(s.shape)}; it has to return "
                f"[trial, time, feature], here [{len(s)}, {s.shape[1]}, {self.features or 'any'}]."
            )
        if not np.isfinite(x).all():
            step = int(np.isfinite(x).all(axis=(0, 2)).argmin())
            raise MlpwsError(f"{name} returned NaN or infinity, first at step {step} of a trial.")
        self.features = x.shape[2]
        return x
