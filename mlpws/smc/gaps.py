"""What to tell the user of the gap between the plain and the pinned estimate, which more particles would close."""

import math

import numpy as np

from mlpws.core.arrays import Floats
from mlpws.core.findings import Finding
from mlpws.core.options import Option
from mlpws.core.policy import POLICY
from mlpws.settings.smc import Bracketing

# Nats that matter however large the estimate's error is.
_LARGE_GAP = 1.0


def gap_findings(
    gaps: Floats,
    mi: float,
    stderr: float,
    particles: int,
    smc: Bracketing,
    sides: tuple[str, str] = ("upper (plain) estimate", "lower (pinned)"),
) -> list[Finding]:
    """Return a warning if the trials' `gaps` are large, however noisy they are, or a note if they are small but sure.

    `mi` and `stderr` are those of the estimate, in nats. `sides` name the upper and the lower end of the gap.
    """
    remedy = _more_particles(particles, smc)
    if not np.isfinite(gaps).all():
        cause = (
            f"In some trials, none of the {particles} simulated stimuli (particles) could explain the response, so the "
            "result may be far below the truth"
        )
        return [Finding("loose_bound", cause, remedy, {"particles": particles})]
    gap, gap_stderr = _mean_and_stderr(gaps)
    target = max(smc.gap_fraction * stderr, 1e-4)
    is_large = _size(gaps) > max(POLICY.material * abs(mi), min(target, _LARGE_GAP))
    if not is_large and gap - 2 * gap_stderr <= target:
        return []
    upper, lower = sides
    cause = (
        f"With {particles} particles the {upper} lies {gap:.3g} ± {gap_stderr:.2g} nats above the {lower} one"
    )
    numbers = {"gap": gap, "gap_stderr": gap_stderr, "particles": particles}
    if is_large:
        return [Finding("loose_bound", f"{cause}, so the bound is loose", remedy, numbers)]
    cause += f", which is {gap / abs(mi):.1%} of the estimate"
    return [Finding("small_gap", cause, f"to gain about half of that, {remedy}", numbers, is_note=True)]


def _more_particles(particles: int, smc: Bracketing) -> str:
    """Return the remedy for too few particles, which names the option that has limited them."""
    if smc.particles:
        return f"raise {Option('smc.particles')}"
    if particles >= smc.max_particles or not smc.budget:
        return f"raise {Option('smc.max_particles')}"
    return f"raise {Option('smc.budget')}, or set {Option('smc.particles')}"


def _mean_and_stderr(gaps: Floats) -> tuple[float, float]:
    return float(gaps.mean()), float(gaps.std(ddof=1) / math.sqrt(len(gaps)))


def _size(gaps: Floats) -> float:
    """Return how large the mean gap surely is. The mean of a few small gaps is mostly noise, unlike the quiet form."""
    gap, stderr = _mean_and_stderr(gaps)
    return max(float(quiet_gaps(gaps).mean()), gap - 2 * stderr)


def quiet_gaps(differences: Floats) -> Floats:
    """Return numbers with the mean of d = ln Z_pinned - ln Z_plain, and far less noise.

    Where the model fits, d is e^d times likelier than -d, so its sign can be averaged out exactly.
    """
    return differences * np.tanh(differences / 2)


def upward_findings(gaps: Floats, mi: float, particles: int) -> list[Finding]:
    """Return a warning if a plain or an extrapolated estimate `mi` may be too high, from its gaps to the pinned one."""
    gap, stderr = _mean_and_stderr(gaps)
    if min(_size(gaps), gap) <= max(POLICY.material * abs(mi), 1e-2):
        return []
    cause = (
        f"With {particles} particles the plain estimate lies {gap:.3g} ± {stderr:.2g} nats above the pinned lower "
        "bound, so a result that rests on it can be too high"
    )
    numbers = {"gap": gap, "gap_stderr": stderr, "particles": particles}
    return [Finding("upward_gap", cause, f"use {Option('smc', 'auto')}, which gives a lower bound", numbers)]
