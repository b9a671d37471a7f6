"""How the channel is marginalised. Each preset is declared once, here."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from mlpws.settings.base import Settings

ParticleCount = Annotated[int, Field(ge=1, le=2**20)]
Resampling = Literal["systematic", "sorted", "multinomial"]
Draws = Literal["independent", "lattice"]
Centring = Literal["prior", "regression", "twisted", "learned_twist"]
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
    """The base of the choices of `smc`, with the keys of `Scheme`. If all are None, a race chooses them."""

    resampling: Resampling | None = None
    ess_threshold: Threshold | None = None
    segment_length: PositiveInt | None = None
    draws: Draws | None = None
    proposal: Centring | None = None
    widening: Widening | None = None

    fixes: ClassVar[dict[str, Any]] = {}  # the preset's own values for keys that are left None

    @property
    def scheme(self) -> Scheme | None:
        """The scheme that the preset and the user's keys ask for. None if they leave it to a race."""
        given = self.fixes | self.model_dump(include=set(Scheme.model_fields), exclude_none=True)
        return Scheme(**given) if given else None

    @property
    def is_default(self) -> bool:
        """Whether the user has left the filter to mlpws. `tempering` does not count, since it concerns the channel."""
        return False


class Bracketing(Smc):
    """The pinned filter, with the plain one beside it on `plain_trials` trials."""

    particles: ParticleCount | None = None
    max_particles: ParticleCount = 16_384
    budget: PositiveFloat | None = None  # nominal seconds of one core
    gap_fraction: PositiveFloat = 0.5  # the gap between the two filters to stay under, in standard errors
    plain_trials: Annotated[int, Field(ge=2)] | None = None
    tempering: bool = False  # whether an overconfident learned channel may be raised to a power below 1

    @property
    def allows_exact(self) -> bool:
        """Whether a Kalman filter may stand in, since nothing about the particles was asked for."""
        return False

    def plain_count(self, test_trials: int) -> int:
        """Return the number of test trials that the plain filter runs on: by default a quarter, from 8 to 256."""
        return min(self.plain_trials or min(max(test_trials // 4, 8), 256), test_trials)


class AutoSmc(Bracketing):
    """The default, which fixes nothing and keeps to a budget."""

    name: Literal["auto"] = "auto"
    budget: PositiveFloat | None = 12.0
    tempering: bool = True

    @property
    def allows_exact(self) -> bool:
        return self.particles is None and self.scheme is None

    @property
    def is_default(self) -> bool:
        return self == AutoSmc(tempering=self.tempering)


class BootstrapSmc(Bracketing):
    """The paper's filter, but pinned as well as plain."""

    name: Literal["bootstrap"] = "bootstrap"

    fixes: ClassVar[dict[str, Any]] = {"resampling": "multinomial"}


class BruteForceSmc(Bracketing):
    """Whole paths from the prior, never resampled."""

    name: Literal["brute_force"] = "brute_force"

    fixes: ClassVar[dict[str, Any]] = {"ess_threshold": 0.0}


class LearnedSmc(Bracketing):
    """The base of the presets whose proposal is a network that reads the whole response."""

    conditional: Literal["gaussian", "flow"] = "gaussian"
    hidden_size: PositiveInt = 32
    max_epochs: PositiveInt = 40
    # The share of the law in the proposal at each step, which keeps its tails heavy.
    prior_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    proposal: None = None
    widening: None = None


class GuidedSmc(LearnedSmc):
    """The learned proposal, with resampling."""

    name: Literal["guided"] = "guided"
    prior_share: Annotated[float, Field(gt=0, lt=1)] | None = 0.1


class ImportanceSmc(LearnedSmc):
    """Whole paths from the learned proposal, never resampled."""

    name: Literal["importance"] = "importance"

    fixes: ClassVar[dict[str, Any]] = {"ess_threshold": 0.0}


class PlainSmc(Smc):
    """The plain filter alone, with the paper's scheme."""

    resampling: Resampling | None = "multinomial"
    ess_threshold: Threshold | None = 0.5
    segment_length: PositiveInt | None = 1
    draws: Draws | None = "independent"
    proposal: Centring | None = "prior"
    widening: Widening | None = 1.0


class PaperSmc(PlainSmc):
    """The filter as the paper runs it."""

    name: Literal["paper"] = "paper"
    particles: ParticleCount = 8192


class ExtrapolateSmc(PlainSmc):
    """The plain filter at several numbers of particles, extrapolated to infinitely many."""

    name: Literal["extrapolate"] = "extrapolate"
    particles: tuple[ParticleCount, ...] = (128, 256, 512, 1024)

    @field_validator("particles", mode="before")
    @classmethod
    def _ladder(cls, value: Any) -> Any:
        """Turn one number into a ladder of four, from it downward by halves."""
        return [value >> halvings for halvings in range(4)] if isinstance(value, int) else value

    @field_validator("particles")
    @classmethod
    def _enough_to_test_a_line(cls, particles: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(particles)) < 3:
            raise ValueError("a line needs three different numbers of particles to be tested")
        return tuple(sorted(set(particles)))


SmcSettings = Annotated[
    AutoSmc | BootstrapSmc | BruteForceSmc | GuidedSmc | ImportanceSmc | PaperSmc | ExtrapolateSmc,
    Field(discriminator="name"),
]
