"""When a wrong law of the stimulus leaves no number to quote."""

import pytest

from mlpws.core.findings import Finding
from mlpws.core.trust import verdict


@pytest.mark.parametrize(
    ("numbers", "trust"),
    [
        ({"input_excess_bits": 0.5, "law_weight": 1.0}, "with care"),
        ({"input_excess_bits": 2.0, "law_weight": 1.0}, "no"),
        ({"input_excess_bits": 2.0, "law_weight": 0.1}, "with care"),
        ({"input_excess_bits": 2.0}, "no"),  # as earlier releases stored it
    ],
)
def test_a_misfit_withholds_the_rate_if_it_is_larger_and_the_rate_rests_on_the_law(numbers, trust):
    finding = Finding("input_mismatch", "The stimulus does not follow its law", numbers=numbers)
    assert verdict("fitted-input", [finding], rate_bits=1.0).trust == trust
