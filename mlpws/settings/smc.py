"""How the channel is marginalised."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from mlpws.settings.base import Settings

ParticleCount = Annotated[int, Field(ge=1, le=2**20)]
Resampling = Literal["systematic", "sorted", "multinomial"]
Draws = Literal["independent", "lattice"]
Threshold = Annotated[float, Field(ge=0, le=1)]
Widening = Annotated[float, Field(ge=1, le=10)]


class Scheme(Settings):
    """How particles are drawn and resampled."""

    resampling: Resampling = "systematic"
    ess_threshold: Threshold = 0.5
    segment_length: PositiveInt = 1
    draws: Draws = "independent"
    widening: Widening = 1.0


class Smc(Settings):
    """The keys of `Scheme`. Leaving all of them None leaves the choice to validation trials."""

    resampling: Resampling | None = None
    ess_threshold: Threshold | None = None
    segment_length: PositiveInt | None = None
    draws: Draws | None = None
    widening: Widening | None = None

    @property
    def scheme(self) -> Scheme | None:
        given = self.model_dump(include=set(Scheme.model_fields), exclude_none=True)
        return Scheme(**given) if given else None


class PinnedSmc(Smc):
    """The pinned filter, with the plain one beside it on `plain_trials` trials."""

    name: Literal["auto", "bootstrap", "brute_force"] = "auto"
    particles: ParticleCount | None = None
    max_particles: ParticleCount = 16_384
    gap_fraction: PositiveFloat = 0.5
    plain_trials: Annotated[int, Field(ge=2)] = 256


class PaperSmc(Smc):
    """The plain filter alone."""

    name: Literal["paper"]
    particles: ParticleCount


SmcSettings = Annotated[PinnedSmc | PaperSmc, Field(discriminator="name")]
