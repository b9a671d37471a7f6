"""A floor under each step, so that no outlier can cost more than a fixed number of nats.

For every set O of steps, the channel without those steps is a score of its own, and gives its own pointwise information
i_O. Their mixture, with the weight e^(-c |O|), is a score again, and is at least its largest term. So

    max over O of ( i_O - c |O| )

is a bound too, and O may be chosen after a look at the data. The weights sum to 1 + T e^(-c) for T steps, which at
c = 14 nats is 1 for all purposes. Two sets are tried: the empty one, and the steps that astonish the channel.

The same holds for a whole trial, whose score without any of its steps is zero. So no trial costs more than c either.
"""

from collections.abc import Iterable

from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.core.wording import counted

_MOST_NAMED = 5


def skipping_findings(places: Iterable[tuple[int, int]]) -> list[Finding]:
    """Return a note on the steps that were left out, each given by its segment and its place in that."""
    ordered = sorted(places)
    if not ordered:
        return []
    if any(segment for segment, _ in ordered):
        named = [f"{step} of trial or stretch {segment}" for segment, step in ordered[:_MOST_NAMED]]
    else:
        named = [f"{step}" for _, step in ordered[:_MOST_NAMED]]
    if len(ordered) > _MOST_NAMED:
        named.append("...")
    cause = (
        f"At {counted(len(ordered), 'step')} the response is an outlier, given the stimulus (at step "
        f"{', '.join(named)}). Such steps were left out of the score, for {POLICY.skipping:g} nats each"
    )
    return [Finding("skipped_steps", cause, numbers={"steps": len(ordered)}, is_note=True)]


def failed_trial_findings(count: int) -> list[Finding]:
    """Return a note on the trials whose whole score was raised to the floor."""
    if not count:
        return []
    cause = (
        f"The model fails on {count:,} of the scored trials or windows, as it does where a recording has artefacts. "
        f"Their scores were raised to minus {POLICY.skipping:g} nats, which keeps the result a bound"
    )
    return [Finding("failed_trials", cause, numbers={"trials": count}, is_note=True)]
