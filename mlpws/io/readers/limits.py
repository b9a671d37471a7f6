"""Limits on size, checked against what a file claims before memory is asked for."""

from mlpws.core.errors import MlpwsError

MAX_VALUES = 600_000_000  # 4.8 GB as float64: ten million steps of 50 cells fit
MAX_STEPS = 100_000_000
MAX_TRIALS = 1_000_000
MAX_COLUMNS = 20_000
MAX_ARRAY_BYTES = 8 * MAX_VALUES
MAX_TEXT_BYTES = 2_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000  # unpacked
MAX_WORKBOOK_CELLS = 20_000_000


def check_size(
    subject: str, size: float, limit: int, unit: str, remedy: str = "use a shorter part of the recording"
) -> None:
    """Refuse a `size` over the `limit`. The `subject` is what would be so large, and `unit` what is counted."""
    if size > limit:
        raise MlpwsError(f"{subject} would take {size:,.0f} {unit}, over the limit of {limit:,}; {remedy}.")
