"""How far an input lies from the stimulus on which a channel was trained."""

import numpy as np

from mlpws.core.findings import Finding
from mlpws.core.policy import POLICY
from mlpws.core.trials import Trials
from mlpws.models.laws.free_spectrum import CYCLES
from mlpws.models.laws.held import on_clock, regular_clock
from mlpws.models.laws.power import measured_density
from mlpws.models.laws.protocol import sample_paths
from mlpws.questions.generate import Stimulus

# Times the recorded power density, which a free spectrum may give a learned channel. The chance gain that a fit shows
# at a frequency is one part in some hundreds of what the recording could convey there, and grows by this factor.
MOST_CONCENTRATION = 20.0
# Times the recorded power density, from which the user is warned. It drives the channel twice as hard as in training.
_FAMILIAR_CONCENTRATION = 4.0
_SAMPLE_STEPS = 50_000


def unfamiliar_findings(stimulus: Stimulus, recorded: Trials, rng: np.random.Generator) -> list[Finding]:
    """Warn if an input has its power at other frequencies than the `recorded` one, or values that it never took."""
    steps = recorded.s.shape[1]
    count = 1 + _SAMPLE_STEPS // steps
    paths = sample_paths(
        on_clock(stimulus.process, regular_clock(count, steps, stimulus.hold)), count, steps, rng
    )
    new, seen = (measured_density(each, CYCLES).ravel() for each in (paths, recorded.s))
    ratios = new / seen.clip(min=1e-12 * seen.max())
    # A quarter of the power has at least this ratio.
    ratio = float(np.quantile(ratios, 0.75, weights=new, method="inverted_cdf"))
    margin = 0.1 * recorded.s.std(axis=(0, 1))  # for a declared level that was measured a little off
    low, high = recorded.s.min(axis=(0, 1)) - margin, recorded.s.max(axis=(0, 1)) + margin
    outside = float(np.mean((paths < low) | (paths > high)))
    reasons = []
    if ratio > _FAMILIAR_CONCENTRATION:
        reasons.append(f"much of its power lies where the recorded stimulus had {ratio:.3g} times less")
    if outside > POLICY.material:
        reasons.append(f"{outside:.0%} of its values lie outside the recorded range")
    if not reasons:
        return []
    cause = (
        f"The best input is unlike what the model was trained on: {', and '.join(reasons)}. The real system may "
        "saturate or adapt there, and convey less"
    )
    remedy = "play this stimulus, and estimate the rate from that recording"
    return [Finding("unfamiliar_input", cause, remedy, {"ratio": ratio, "outside": outside})]
