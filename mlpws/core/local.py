"""Local values: what each scored step adds to the information, placed on the recording's own clock."""

from dataclasses import dataclass

from mlpws.core.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class LocalValues:
    """One row for each scored step of the response, in order of time."""

    trial: Integers  # counted from 0
    step: Integers  # the index within that trial
    time: Floats  # in the result's `time_unit`
    bits: Floats
    settled: Flags  # False in the onset of a trial or window, which the rate leaves out
