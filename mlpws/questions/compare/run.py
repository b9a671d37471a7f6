"""Estimating two conditions in the same way, and testing their difference."""

from dataclasses import replace

from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.problems.problem import JobData
from mlpws.questions.compare.difference import difference
from mlpws.questions.compare.result import Comparison
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.populations import CompareTask


def run(data: JobData, settings: JobSettings, task: CompareTask, context: Context) -> Comparison:
    """Compare the rates of the two conditions if both have a lasting one, and otherwise their totals."""
    # Both rates leave out the same onset, which is the longer of their own.
    starts = [each.rate_start(settings) for each in data.problems]
    method = settings.changed(rate_start=max((each for each in starts if each is not None), default=None))
    a, b = (
        problem.estimate(method, replace(context.apart(name), observer=context.observer.within(name)))
        for name, problem in zip(("a", "b"), data.problems, strict=True)
    )
    as_rate = a.has_lasting_rate and b.has_lasting_rate
    found = None
    if is_quotable(a) and is_quotable(b):
        is_in_time_order = data.problems[0].is_in_time_order
        found = difference(a, b, as_rate, is_paired=data.is_paired, is_in_time_order=is_in_time_order)
    return Comparison(
        a=a,
        b=b,
        names=task.names,
        difference_bits=found.bits if found else None,
        difference_bits_stderr=found.stderr if found else None,
        p_value=found.p_value if found else None,
        is_rate=as_rate,
        is_paired=data.is_paired,
        findings=list(data.findings),
    )
