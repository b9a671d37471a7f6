"""The last stage: from each trial's score to the curve, the rate, their errors and the findings."""

import numpy as np

from mlpws import seeds
from mlpws.analysis.curves import Curve
from mlpws.analysis.means import mean_and_stderr
from mlpws.analysis.model_checks import with_model_checks
from mlpws.analysis.rate import secant_rates, secant_start
from mlpws.context import Context
from mlpws.data.dataset import Dataset
from mlpws.errors import MlpwsError
from mlpws.estimators.scores import Scores
from mlpws.findings import Finding
from mlpws.results.estimate import Estimate, sentences
from mlpws.settings.run import Method

_FEWEST_GROUPS = 10


def check_scorable(data: Dataset, method: Method) -> None:
    """Refuse what `summarise` could not finish, before any time goes into it."""
    secant_start(data.test, method.rate_start)
    if len(np.unique(data.test.groups)) < 2:
        raise MlpwsError(
            "The test trials all lie in one stretch of time, which gives no error; raise n_test."
        )


def summarise(data: Dataset, method: Method, scores: Scores, context: Context) -> Estimate:
    test, dt, learned = data.test, data.dt or 1.0, scores.learned
    steps = np.arange(1, test.length + 1) if scores.steps is None else scores.steps
    curve = Curve(steps, steps * dt, *mean_and_stderr(scores.information, test.groups), **scores.columns)
    if not np.isfinite(curve.mi).all():
        raise MlpwsError(
            "The estimate is not finite; look for extreme values in the data, or try another model."
        )

    rate_start = rates = rate = rate_stderr = None
    if method.estimator.gives_rate:
        rate_start = secant_start(test, method.rate_start)
        rates = secant_rates(scores.information, steps, rate_start, dt)
        rate, rate_stderr = map(float, mean_and_stderr(rates, test.groups))

    checks = scores.checks
    if learned:
        rng = seeds.generator(method.seed, "model check")
        checks = with_model_checks(checks, learned.trained[0].channel, data.folds[0], rng)
    findings = context.spelt(
        [*data.findings, *(learned.findings if learned else ()), *scores.findings, *_few_groups(data)]
    )
    return Estimate(
        estimator=method.estimator.name,
        dataset=data.name,
        simulated=data.simulated,
        mi=float(curve.mi[-1]),
        mi_stderr=float(curve.mi_stderr[-1]),
        mi_plain=None if curve.mi_plain is None else float(curve.mi_plain[-1]),
        gap_stderr=scores.gap_stderr,
        bound=scores.bound,
        rate_bits=rate,
        rate_bits_stderr=rate_stderr,
        rate_start=rate_start,
        time_unit="s" if data.dt else "step",
        length=test.length,
        warmup=test.warmup,
        n_trials=len(test),
        model=learned.description if learned else None,
        folds=len(data.folds),
        particles=scores.particles,
        scheme=scores.scheme,
        seed=method.seed,
        warnings=sentences(findings),
        findings=findings,
        curve=curve,
        checks=checks,
        trial_rates=rates,
        ladder=scores.ladder,
        channels=tuple(learned.trained) if learned else (),
        val_loss=learned.val_loss if learned else None,
    )


def _few_groups(data: Dataset) -> list[Finding]:
    if (count := len(np.unique(data.test.groups))) >= _FEWEST_GROUPS:
        return []
    cause = f"The errors rest on only {count} independent trials or stretches, and are themselves uncertain"
    return [Finding("few_groups", cause, "score more data", {"groups": count})]
