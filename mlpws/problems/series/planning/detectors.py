"""The detectors of the planning: what mlpws looks for in every recording, and the data that need each.

With a detector switched off (see `mlpws.core.parts`), the plan is the one that would follow if it had found nothing.
"""

from mlpws.core.parts import Part

OUTLIERS = Part("detector.outliers", "glitches, and codes such as -999 for a missing value")
RARE_EVENTS = Part(
    "detector.rare_events", "a few large events, which would pass for glitches and show no latency"
)
NOISY_LEVELS = Part("detector.noisy_levels", "a stimulus of a few levels, recorded through a noisy sensor")
FRAMES = Part("detector.frames", "a stimulus that is held for several steps, as on a monitor")
RECURRENCE = Part("detector.recurrence", "frozen noise, whose responses a model could learn by heart")
CLOCK = Part("detector.clock", "signals that share a fixed function of time, of any of the four kinds below")
CLOCK_TRENDS = Part("detector.clock_trends", "slow trends, such as bleaching")
CLOCK_CYCLES = Part("detector.clock_cycles", "cycles that keep their phase, such as hum or seasons")
CLOCK_WAVEFORMS = Part("detector.clock_waveforms", "cycles with sharp edges, such as the blocks of a task")
CLOCK_TRIAL_WAVES = Part(
    "detector.clock_trial_waves", "a wave that comes in every trial, on top of fresh noise"
)
LATENCY = Part("detector.latency", "a response that follows its stimulus late, or remembers it for long")
NONLINEAR_LATENCY = Part(
    "detector.nonlinear_latency", "a late response to squares or products of the stimulus"
)
SLOW_MEMORY = Part(
    "detector.slow_memory", "a response that integrates its stimulus, and so needs a long warm-up"
)
DRIFT = Part("detector.drift", "a latency that changes, as when two instruments keep different time")
DRIVEN_COVARIATES = Part("detector.driven_covariates", "a covariate that the stimulus drives, as in a chain")

DETECTORS = (
    OUTLIERS,
    RARE_EVENTS,
    NOISY_LEVELS,
    FRAMES,
    RECURRENCE,
    CLOCK,
    CLOCK_TRENDS,
    CLOCK_CYCLES,
    CLOCK_WAVEFORMS,
    CLOCK_TRIAL_WAVES,
    LATENCY,
    NONLINEAR_LATENCY,
    SLOW_MEMORY,
    DRIFT,
    DRIVEN_COVARIATES,
)
