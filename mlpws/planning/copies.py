"""Features that are one sequence at long delays, as the pixels of an m-sequence movie are.

No response remembers from one copy to the next, so such a stimulus is made to stand for independent features. A law
that learned the copies would answer for a stimulus that nobody meant.
"""

import numpy as np
import scipy.fft

from mlpws.arrays import Floats, standardised
from mlpws.findings import Finding

_MOST_STEPS, _MOST_FEATURES = 40_000, 8
_LEAST_CHANGES = 100  # that two features have to share exactly


def copy_delay(s: Floats) -> int:
    """The fewest steps between the first feature of a two-valued `[time, feature]` stimulus and a copy of it, or 0."""
    s = s[:_MOST_STEPS, :_MOST_FEATURES]
    if s.shape[1] < 2 or len(np.unique(s)) != 2:
        return 0
    spectra, delays = scipy.fft.rfft(standardised(s).T, 2 * len(s)), []
    for feature, products in enumerate(scipy.fft.irfft(spectra[0].conj() * spectra[1:]), 1):
        peak = int(products.argmax())
        first, second, delay = (0, feature, peak) if peak < len(s) else (feature, 0, 2 * len(s) - peak)
        early, late = s[: len(s) - delay, first], s[delay:, second]
        if np.array_equal(early, late) and np.count_nonzero(np.diff(early)) >= _LEAST_CHANGES:
            delays.append(delay)
    return min(delays, default=0)


def copies_finding(delay: int) -> Finding:
    cause = (
        f"The features of the stimulus repeat each other after {delay} steps, as the pixels of an m-sequence do. The "
        "result is that of the random stimulus for which they stand, since the law was fitted to shorter stretches"
    )
    return Finding("stand_in", cause, "name that ensemble when you quote it", {"steps": delay})
