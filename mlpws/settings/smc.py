"""How the channel is marginalised."""

from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from mlpws.settings.base import Settings

ParticleCount = Annotated[int, Field(ge=1, le=2**20)]
Resampling = Literal["systematic", "sorted", "multinomial"]
Draws = Literal["independent", "lattice"]
Centring = Literal["prior", "regression"]
Threshold = Annotated[float, Field(ge=0, le=1)]
Widening = Annotated[float, Field(ge=1, le=10)]


class Scheme(Settings):
    """How particles are drawn and resampled."""

    resampling: Resampling = "systematic"
    ess_threshold: Threshold = 0.5
    segment_length: PositiveInt = 1
    draws: Draws = "independent"
    proposal: Centring = "prior"
    widening: Widening = 1.0


class Smc(Settings):
    """The keys of `Scheme`. Leaving all of them None leaves the choice to validation trials."""

    resampling: Resampling | None = None
    ess_threshold: Threshold | None = None
    segment_length: PositiveInt | None = None
    draws: Draws | None = None
    proposal: Centring | None = None
    widening: Widening | None = None

    @property
    def scheme(self) -> Scheme | None:
        given = self.model_dump(include=set(Scheme.model_fields), exclude_none=True)
        return Scheme(**given) if given else None


class Bracketing(Smc):
    """The pinned filter, with the plain one beside it on `plain_trials` trials."""

    particles: ParticleCount | None = None
    max_particles: ParticleCount = 16_384
    gap_fraction: PositiveFloat = 0.5
    plain_trials: Annotated[int, Field(ge=2)] | None = None


class PinnedSmc(Bracketing):
    name: Literal["auto", "bootstrap", "brute_force"] = "auto"


class GuidedSmc(Bracketing):
    """With a learned proposal."""

    name: Literal["guided", "importance"]
    conditional: Literal["gaussian", "flow"]
    hidden_size: PositiveInt
    max_epochs: PositiveInt
    prior_share: Annotated[float, Field(gt=0, lt=1)] | None
    proposal: None = None
    widening: None = None


class PaperSmc(Smc):
    """The plain filter alone."""

    name: Literal["paper"]
    particles: ParticleCount


class ExtrapolateSmc(Smc):
    name: Literal["extrapolate"]
    particles: tuple[ParticleCount, ...]

    @field_validator("particles", mode="before")
    @classmethod
    def _ladder(cls, value: Any) -> Any:
        """One number is the top of a ladder of halvings."""
        return [value >> halvings for halvings in range(4)] if isinstance(value, int) else value

    @field_validator("particles")
    @classmethod
    def _enough_to_test_a_line(cls, particles: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(particles)) < 3:
            raise ValueError("a line needs three different numbers of particles to be tested")
        return tuple(sorted(set(particles)))


SmcSettings = Annotated[PinnedSmc | GuidedSmc | PaperSmc | ExtrapolateSmc, Field(discriminator="name")]
