"""The numbers that every automatic choice and every check shares."""

from dataclasses import dataclass
from statistics import NormalDist


@dataclass(frozen=True)
class Policy:
    """The thresholds and limits that the choices and checks share, each with its reason."""

    # The chance that one check raises a false alarm. It is small because a run makes some twenty checks.
    significance: float = 1e-3
    # Standard errors within which the simpler of two candidates wins. At one, that costs about two nats in all.
    tie: float = 1.0
    # Nats, on all the validation data, that a larger candidate has to gain. The best of twenty equally good
    # candidates gains about that much by luck.
    luck: float = 3.0
    # The share of an estimate that is not worth a larger candidate, since it is far below the estimate's error.
    negligible: float = 0.004
    # The share of an estimate from which a fault gets a warning. It is about twice a usual standard error.
    material: float = 0.05
    # Independent trials, stretches or wells, below which a standard error is itself uncertain by about a quarter.
    fewest_groups: int = 10
    # Nats that it costs to leave a step out of the score. They are so many that only a gross outlier is left out.
    skipping: float = 14.0
    # Nominal seconds of one race, after which each further candidate gets only its first slice.
    race_seconds: float = 8.0
    # The most values of the response that one race reads, and the fewest steps that it keeps of a wide response.
    race_values: int = 64_000
    race_steps: int = 4000
    # Columns of the stimulus's past that one regression reads. Its cost grows with their square.
    columns: int = 320

    @property
    def astonishing(self) -> float:
        """The nats by which a step has to score below even the rare steps, to count as an outlier.

        Leaving such a step out of the score surely pays.
        """
        return 2 * self.skipping

    @property
    def sigmas(self) -> float:
        """The standard errors that stand for the significance level."""
        return self.sigmas_among(1)

    def sigmas_among(self, tries: int) -> float:
        """Return the standard errors by which the best of so many `tries` has to stand out, to be significant."""
        return -NormalDist().inv_cdf(self.significance / tries)


POLICY = Policy()
