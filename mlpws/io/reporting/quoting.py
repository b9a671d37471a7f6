"""Whether a result has a number to quote. One with `trust: no` has none, wherever it is shown or combined."""

import math

from mlpws.core.trust import verdict
from mlpws.io.results.record import Record

NO_NUMBER = "no number to quote"
# The fields of a result that say how much information there is, or whether there is any.
QUOTED_FIELDS = (
    "mi", "mi_stderr", "mi_plain", "mi_upper", "mi_upper_stderr", "p_value", "linear_rate_bits",
    "rate_bits", "rate_bits_stderr", "rate_bits_upper", "rate_bits_upper_stderr",
    "bits_per_spike", "bits_per_spike_stderr",
)  # fmt: skip


def is_quotable(result: Record) -> bool:
    """Whether the numbers of a result may be shown, summed or compared."""
    return result.trust != "no"


def trust_reason(result: Record) -> str:
    """Say why the result has its `trust`, as a clause."""
    return verdict(result.bound, result.findings, result.rate_bits).reason


def refusal(result: Record) -> str:
    """Return the words that stand in place of a number which cannot be quoted."""
    return f"{NO_NUMBER}, because {trust_reason(result)}"


def quotable_bits(result: Record, as_rate: bool) -> tuple[float, float]:
    """Return the rate or the total and its error, or NaN for both, which tables and plots leave blank."""
    return result.in_bits(as_rate) if is_quotable(result) else (math.nan, math.nan)
