"""Whether two conditions differ in their information."""

from dataclasses import replace

from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.problems.conditions import Conditions
from mlpws.problems.series.dataset import Dataset
from mlpws.problems.series.rate import secant_steps
from mlpws.questions.compare.result import Comparison
from mlpws.questions.differences import difference
from mlpws.questions.estimate import estimated
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks import CompareTask


def run(data: Conditions, settings: JobSettings, task: CompareTask, context: Context) -> Comparison:
    starts = [
        secant_steps(each, settings.rate_start)[0] for each in (data.a, data.b) if isinstance(each, Dataset)
    ]
    method = settings.changed(rate_start=max(starts, default=None))
    a, b = (
        estimated(each, method, replace(context.apart(name), observer=context.observer.within(name)))
        for name, each in (("a", data.a), ("b", data.b))
    )
    as_rate = a.has_lasting_rate and b.has_lasting_rate
    found = difference(a, b, data.is_paired, as_rate) if is_quotable(a) and is_quotable(b) else None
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
