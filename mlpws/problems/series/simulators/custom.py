"""A simulator of the user's: `respond(s, rng, **keys)` gives the responses to `[trial, time, feature]` stimuli."""

from dataclasses import dataclass

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.errors import MlpwsError
from mlpws.settings.targets import Target, blamed


@dataclass
class Simulator:
    respond: Target
    features: int | None = None  # of its first responses

    def probe(self, s: Floats, rng: np.random.Generator) -> None:
        """On copies of one trial, so that a mistake costs no long simulation."""
        s, before = s[:1].repeat(3, axis=0), rng.bit_generator.state
        x = self.sample(s, rng)
        if (
            rng.bit_generator.state == before
            and not np.allclose(x, x[0], 1e-4, 1e-4 * x.std())
            and np.array_equal(self.sample(s, rng), x)
        ):
            raise MlpwsError(
                f"{self.respond.name} draws the same noise in every call, so the test trials would repeat that of the "
                "training trials; draw it from rng."
            )

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        name, given = self.respond.name, self.respond(s.copy(), rng)
        with blamed(f"Reading the responses of {name} as real numbers"):
            x = np.asarray(given)
            x = x if given is None else x.astype(float, casting="same_kind")
        if x.ndim != 3 or x.shape[:2] != s.shape[:2] or x.shape[2] != (self.features or x.shape[2] or 1):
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
