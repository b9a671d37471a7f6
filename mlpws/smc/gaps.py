"""What to say of the gap between the plain and the pinned estimate."""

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
    sides: tuple[str, str] = ("plain estimate", "pinned"),
) -> list[Finding]:
    """From each trial's gap. A large one is reported however noisy it is, and a small one only if it is sure."""
    limit = (
        "particles"
        if smc.particles
        else "max_particles"
        if particles >= smc.max_particles or not smc.budget
        else None
    )
    remedy = (
        f"raise {Option(f'smc.{limit}')}"
        if limit
        else f"raise {Option('smc.budget')}, or set {Option('smc.particles')}"
    )
    if not np.isfinite(gaps).all():
        cause = (
            f"With {particles} particles the plain filter lost the response, so the bound may be very loose"
        )
        return [Finding("loose_bound", cause, remedy, {"particles": particles})]
    gap, gap_stderr = float(gaps.mean()), float(gaps.std(ddof=1) / math.sqrt(len(gaps)))
    target = max(smc.gap_fraction * stderr, 1e-4)
    # The mean of a few small gaps is mostly noise, which the quiet form lacks.
    size = max(float(quiet_gaps(gaps).mean()), gap - 2 * gap_stderr)
    is_large = size > max(POLICY.material * abs(mi), min(target, _LARGE_GAP))
    if not is_large and gap - 2 * gap_stderr <= target:
        return []
    cause = f"With {particles} particles the {sides[0]} lies {gap:.3g} ± {gap_stderr:.2g} nats above the {sides[1]} one"
    numbers = {"gap": gap, "gap_stderr": gap_stderr, "particles": particles}
    if is_large:
        return [Finding("loose_bound", f"{cause}, so the bound is loose", remedy, numbers)]
    cause += f", which is {gap / abs(mi):.1%} of the estimate"
    return [Finding("small_gap", cause, f"to gain about half of that, {remedy}", numbers, is_note=True)]


def quiet_gaps(differences: Floats) -> Floats:
    """Numbers with the mean of d = ln Z_pinned - ln Z_plain, and far less noise.

    Where the model fits, d is e^d times likelier than -d, so its sign can be averaged out exactly.
    """
    return differences * np.tanh(differences / 2)


def upward_findings(gaps: Floats, mi: float, particles: int) -> list[Finding]:
    """For a plain or an extrapolated estimate, from each trial's gap to the pinned one."""
    gap, stderr = float(gaps.mean()), float(gaps.std(ddof=1) / math.sqrt(len(gaps)))
    if min(max(float(quiet_gaps(gaps).mean()), gap - 2 * stderr), gap) <= max(
        POLICY.material * abs(mi), 1e-2
    ):
        return []
    cause = (
        f"With {particles} particles the plain estimate lies {gap:.3g} ± {stderr:.2g} nats above the pinned lower "
        "bound, so a result that rests on it can be too high"
    )
    numbers = {"gap": gap, "gap_stderr": stderr, "particles": particles}
    return [Finding("upward_gap", cause, f"use {Option('smc', 'auto')}, which gives a bound", numbers)]
