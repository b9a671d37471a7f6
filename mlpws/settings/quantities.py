"""What can be estimated. docs/transfer-entropy.md says which quantity answers which question."""

from typing import Literal

Quantity = Literal["mutual_information", "directed_information", "transfer_entropy"]

# The channel reads s up to this many steps before x_t at the latest. None lets it read the future too.
LEAST_SHIFTS: dict[Quantity, int | None] = {
    "mutual_information": None,
    "directed_information": 0,
    "transfer_entropy": 1,
}
# Before it gives s_t, the input's law knows x up to this many steps earlier. None tells it nothing of x.
RESPONSE_DELAYS: dict[Quantity, int | None] = {
    "mutual_information": None,
    "directed_information": 1,
    "transfer_entropy": 0,
}
