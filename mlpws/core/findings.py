"""Findings: what a run noticed that bears on its result."""

from dataclasses import dataclass, field
from typing import Literal

# docs/reading-a-result.md explains each. Scripts test for these, so a code never changes its meaning.
# Beside each stand the names of its `numbers`.
Code = Literal[
    "assumed_layout",  # trials, steps
    "assumed_cells",  # cells
    "assumed_times",
    "assumed_blank",  # pauses
    "held_values",
    "shared_signal",
    "partial_overlap",  # share
    "rebinned",  # samples
    "curated",  # kept, cells
    "counter_column",
    "no_time_unit",
    "step_disagrees",  # dt, step
    "missing_values",  # steps
    "missing_times",  # rows
    "time_jumps",  # gaps
    "empty_trials",  # trials
    "untracked_spots",  # rows
    "dividing_cells",  # tracks
    "unobserved_bins",  # bins
    "duplicate_events",  # events
    "events_outside",  # dropped, events
    "events_clustered",  # share
    "silent_cells",  # cells
    "short_segments",  # short, segments, steps
    "unscored_data",  # share
    "unequal_trials",  # steps
    "guessed_frames",  # hold
    "rounded_stimulus",  # levels
    "frozen_stimulus",  # share
    "outliers",  # samples
    "clock",  # stimulus, response
    "skipped_steps",  # steps
    "failed_trials",  # trials
    "deterministic_stimulus",  # bits
    "stand_in",
    "better_model",  # bits, rival_bits
    "constant_responses",  # columns
    "no_trainer",
    "curved",  # early, late
    "drift",  # lowest, highest
    "drifting_latency",  # first, last
    "below_baseline",  # linear_rate_bits
    "overfitting",  # nats, nats_stderr
    "model_failed",  # rate_bits
    "nothing_found",
    "input_mismatch",  # input_excess_bits, law_weight, share
    "intricate_stimulus",  # bits
    "uncertain_clock",
    "law_replaced",  # input_excess_bits
    "mixed_marginal",  # bits, law, replay, response
    "repeated_stimulus",
    "feedback",  # share, shift
    "unfamiliar_trials",  # held_out_share
    "loose_bound",  # gap, gap_stderr, particles
    "small_gap",  # gap, gap_stderr, particles
    "upward_gap",  # gap, gap_stderr, particles
    "poor_extrapolation",  # p_value
    "few_groups",  # groups
    "sampling_bias",  # bias, trials
    "near_ceiling",  # mi, ceiling
    "critic_diverged",  # critics
    "runaway",  # runaways, of
    "best_at_edge",  # low, high
    "unfamiliar_input",  # ratio, outside
    "search_trial",
    "cell_findings",  # cells
    "shared_choices",  # cells
    "no_contributions",  # cells
    "cells_with_gaps",  # share
    "gaps_follow_dose",  # lowest, highest
    "grouped_cells",  # groups
    "stepwise_doses",
    "equalised",  # share
    "narrow_band",  # coverage
    "few_repeats",  # repeats
    "unsteady_repeats",  # share
    "unlike_repeats",  # ratio
    "short_words",  # share
    "short_stimulus",
    "slow_changes",  # factor
    "few_recordings",  # recordings
    "network_assumption",  # seconds
    "lost_particles",  # trials
    "fewer_trials",
    "learned_bound",
    "alike_signals",  # pairs
    "same_step",  # pairs
    "shared_fluctuations",  # targets
    "deterministic_signals",  # signals
    # Only in results that earlier releases stored.
    "hum",  # lines
    "capped",  # nats
    "driven_covariate",  # share
    "unclassified",
]


@dataclass(frozen=True)
class Finding:
    """Something that a run noticed, as data. `str` gives it as the sentence that stands in `warnings`.

    Attributes:
        code: The kind of finding, for scripts to test. docs/reading-a-result.md lists the codes.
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
