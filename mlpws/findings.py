"""Findings: what a run noticed that bears on its result."""

from dataclasses import dataclass, field
from typing import Literal

# docs/findings.md explains each. Scripts test for these, so a code never changes its meaning.
Code = Literal[
    "assumed_layout",
    "assumed_cells",
    "assumed_times",
    "assumed_blank",
    "held_values",
    "shared_signal",
    "partial_overlap",
    "rebinned",
    "curated",
    "counter_column",
    "no_time_unit",
    "step_disagrees",
    "missing_values",
    "missing_times",
    "time_jumps",
    "empty_trials",
    "unobserved_bins",
    "duplicate_events",
    "events_outside",
    "events_clustered",
    "silent_cells",
    "short_segments",
    "unscored_data",
    "unequal_trials",
    "guessed_frames",
    "rounded_stimulus",
    "frozen_stimulus",
    "outliers",
    "hum",
    "skipped_steps",
    "deterministic_stimulus",
    "stand_in",
    "better_model",
    "constant_responses",
    "no_trainer",
    "capped",
    "curved",
    "drift",
    "below_baseline",
    "overfitting",
    "model_failed",
    "nothing_found",
    "input_mismatch",
    "repeated_stimulus",
    "feedback",
    "driven_covariate",
    "unfamiliar_trials",
    "loose_bound",
    "small_gap",
    "upward_gap",
    "poor_extrapolation",
    "few_groups",
    "sampling_bias",
    "near_ceiling",
    "critic_diverged",
    "runaway",
    "best_at_edge",
    "cell_findings",
    "cells_with_gaps",
    "gaps_follow_dose",
    "stepwise_doses",
    "equalised",
    "narrow_band",
    "network_assumption",
    "lost_particles",
    "unclassified",
]


@dataclass(frozen=True)
class Finding:
    """Something that a run noticed, as data. `str` gives it as the sentence that stands in `warnings`.

    Attributes:
        code: The kind of finding, for scripts to test. docs/findings.md lists the codes.
        cause: What was noticed.
        remedy: What to do about it, in the options of the front end that was used.
        numbers: The figures behind it, by name.
        is_note: True if it is only for your information. Notes are left out of `warnings`.

    Examples:
        >>> data = mlpws.simulate("example2", n_test=200)
        >>> result = mlpws.estimate(data, estimator="pws", particles=2)
        >>> (finding,) = result.findings
        >>> finding.code, finding.remedy, finding.numbers["particles"]
        ('loose_bound', 'raise particles', 2)
    """

    code: Code
    cause: str
    remedy: str = ""
    numbers: dict[str, float] = field(default_factory=dict, hash=False)
    is_note: bool = False

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}." if self.remedy else f"{self.cause}."
