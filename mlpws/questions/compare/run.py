"""Estimating the recordings of all conditions in the same way, and testing their differences."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.core.significance import holm
from mlpws.io.context import Context
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.problems.problem import JobData, Source
from mlpws.questions.compare.difference import difference
from mlpws.questions.compare.multiple import MultipleComparison, Pair, part_name
from mlpws.questions.compare.over_recordings import means_of
from mlpws.questions.compare.result import Comparison
from mlpws.questions.compare.t_tests import Difference, simes, welch_anova
from mlpws.runtime.progress import progress_bar
from mlpws.settings.run import JobSettings
from mlpws.settings.tasks.populations import CompareTask

_FEWEST_RECORDINGS = 3  # of a condition; with two, its error has one degree of freedom
_NOTED_WIDENING = 2.0  # of an error by slow changes; steady recordings reach 1.5 by chance


def run(
    data: JobData, settings: JobSettings, task: CompareTask, context: Context
) -> Comparison | MultipleComparison:
    """Compare the rates if all recordings have a lasting one, and otherwise their totals."""
    names = task.names_of(len(data.labels))
    _refuse_copies(data, names)
    # All rates leave out the same onset, which is the longest of their own.
    starts = [each.rate_start(settings) for each in data.problems]
    method = settings.changed(rate_start=max((each for each in starts if each is not None), default=None))
    if len(data.problems) == 2:
        return _of_two(data, names, *_estimates(data, method, "ab", context))
    sizes = list(map(len, data.labels))
    parts = [part_name(condition, place) for condition, size in enumerate(sizes) for place in range(size)]
    with progress_bar("Recordings" if context.progress else None, len(parts), "recording") as bar:
        estimates = []
        for each in _estimates(data, method, parts, context.quiet()):
            estimates.append(each)
            bar.update()
    in_turn = iter(estimates)
    return _of_many(data, names, [list(itertools.islice(in_turn, size)) for size in sizes])


def labels_of(recordings: Sequence[Source]) -> tuple[str, ...]:
    """Name the recordings of a condition by their files and rows, if those tell them apart, or else by number."""
    labels = []
    for dataset in (each.settings.dataset for each in recordings):
        path = getattr(dataset, "path", None)
        words = [path.name] if path else []
        for column, values in (getattr(dataset, "where", None) or {}).items():
            words.append(f"{column} {' or '.join(map(str, values))}")
        labels.append(", ".join(words))
    if all(labels) and len(set(labels)) == len(labels):
        return tuple(labels)
    return tuple(str(place + 1) for place in range(len(labels)))


def _refuse_copies(data: JobData, names: Sequence[str]) -> None:
    """Refuse a recording that a condition lists twice, since it would pass for two that agree."""
    digests = (each.digest() for each in data.problems)
    for name, labels in zip(names, data.labels, strict=True):
        firsts: dict[str, str] = {}
        for label in labels:
            if (first := firsts.setdefault(next(digests), label)) != label:
                raise MlpwsError(
                    f"The recordings {first} and {label} of {name} are the same data; list each only once, and give "
                    "each simulation a seed of its own."
                )


def _estimates(
    data: JobData, method: JobSettings, parts: Sequence[str], context: Context
) -> Iterator[Estimate]:
    """Estimate one recording after the other, each on all cores, and with its files in one of the `parts`."""
    for part, problem in zip(parts, data.problems, strict=True):
        yield problem.estimate(method, replace(context.apart(part), observer=context.observer.within(part)))


def _of_two(data: JobData, names: Sequence[str], a: Estimate, b: Estimate) -> Comparison:
    as_rate = a.has_lasting_rate and b.has_lasting_rate
    found = _within_recordings(data, a, b, as_rate)
    return Comparison(
        a=a,
        b=b,
        names=(names[0], names[1]),
        difference_bits=found.bits if found else None,
        difference_bits_stderr=found.stderr if found else None,
        p_value=found.p_value if found else None,
        is_rate=as_rate,
        is_paired=data.is_paired,
        findings=[*data.findings, *_slow_change_findings([found])],
    )


def _of_many(data: JobData, names: Sequence[str], conditions: list[list[Estimate]]) -> MultipleComparison:
    """Test each pair of conditions, and all at once."""
    as_rate = all(each.has_lasting_rate for condition in conditions for each in condition)
    is_one_each = len(data.problems) == len(conditions)
    overall = None
    if is_one_each:
        singles = [each for (each,) in conditions]
        found = [_within_recordings(data, a, b, as_rate) for a, b in itertools.combinations(singles, 2)]
        if any(found):
            overall = simes(np.array([each.p_value if each else 1.0 for each in found]))
        findings = _slow_change_findings(found)
    else:
        means = means_of(conditions, as_rate)
        found = [a.less(b) if a and b else None for a, b in itertools.combinations(means, 2)]
        known = [each for each in means if each]
        if len(known) > 2:
            overall = welch_anova(np.array([each.bits for each in known]), [each.variance for each in known])
        elif len(known) == 2:
            overall = known[0].less(known[1]).p_value
        findings = _few_recordings_findings(names, conditions)
    corrected = holm(np.array([each.p_value if each else math.nan for each in found])).tolist()
    pairs = [
        Pair(*both, each.bits, each.stderr, each.p_value, p_value) if each else Pair(*both)
        for both, each, p_value in zip(itertools.combinations(names, 2), found, corrected, strict=True)
    ]
    return MultipleComparison(
        recordings=dict(zip(names, conditions, strict=True)),
        labels=dict(zip(names, map(list, data.labels), strict=True)),
        p_value=overall,
        is_rate=as_rate,
        is_paired=data.is_paired and is_one_each,
        findings=[*data.findings, *findings],
        _pairs=pairs,
    )


def _within_recordings(data: JobData, a: Estimate, b: Estimate, as_rate: bool) -> Difference | None:
    """Return the difference of two recordings with the error of their own test data, if both have a number."""
    if not (is_quotable(a) and is_quotable(b)):
        return None
    is_in_time_order = any(each.is_in_time_order for each in data.problems)
    return difference(a, b, as_rate, is_paired=data.is_paired, is_in_time_order=is_in_time_order)


def _slow_change_findings(differences: Sequence[Difference | None]) -> list[Finding]:
    factor = max((each.widening for each in differences if each), default=1.0)
    if factor < _NOTED_WIDENING:
        return []
    cause = (
        f"The information changes slowly within a recording, which makes the error of a difference {factor:.1f} times "
        "as large. Changes that are slower than the recording cannot be seen in it"
    )
    return [
        Finding("slow_changes", cause, "compare several recordings of each condition", {"factor": factor})
    ]


def _few_recordings_findings(names: Sequence[str], conditions: Sequence[Sequence[Estimate]]) -> list[Finding]:
    counts = {name: sum(map(is_quotable, each)) for name, each in zip(names, conditions, strict=True)}
    few = [f"{name} has {count}" for name, count in counts.items() if count < _FEWEST_RECORDINGS]
    if not few:
        return []
    cause = f"The test rests on few recordings ({', '.join(few)}), so it can find only a large difference"
    if 1 in counts.values():
        cause += ". A single recording is taken to vary as much as those of the other conditions do"
    remedy = f"give each condition {_FEWEST_RECORDINGS} or more"
    return [Finding("few_recordings", cause, remedy, {"recordings": min(counts.values())})]
