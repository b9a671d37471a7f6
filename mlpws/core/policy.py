"""The numbers that every automatic choice and every check shares."""

from dataclasses import dataclass
from statistics import NormalDist


@dataclass(frozen=True)
class Policy:
    # The chance that one check cries wolf. A run makes some twenty, and should seldom raise a false alarm.
    significance: float = 1e-3
    # Standard errors within which the simpler of two candidates wins. At one, that costs about two nats in all.
    tie: float = 1.0
    # Nats, on all the validation data, that a larger candidate has to gain. The best of twenty equals does by chance.
    luck: float = 3.0
    # The share of an estimate that no candidate has to win, since it is far below the estimate's error.
    negligible: float = 0.004
    # The share of an estimate from which a fault gets a warning. It is about twice a usual standard error.
    material: float = 0.05
    # Independent trials, stretches or wells, below which a standard error is itself uncertain by about a quarter.
    fewest_groups: int = 10
    # Nats that it costs to leave a step out of the score. So that costs nothing until a step is a gross outlier.
    skipping: float = 14.0
    # Nominal seconds of one race, after which each further candidate gets only its first slice.
    race_seconds: float = 8.0
    # Values of the response in one race, and the steps that it keeps however many columns share them.
    race_values: int = 64_000
    race_steps: int = 4000
    # Columns of the stimulus's past that one regression reads. Its cost grows with their square.
    columns: int = 320

    @property
    def astonishing(self) -> float:
        """Nats under the rare steps' score, from which a step is an outlier: leaving it out then surely pays."""
        return 2 * self.skipping

    @property
    def sigmas(self) -> float:
        """The standard errors that stand for the significance level."""
        return self.sigmas_among(1)

    def sigmas_among(self, tries: int) -> float:
        return -NormalDist().inv_cdf(self.significance / tries)


POLICY = Policy()
