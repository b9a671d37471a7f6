"""Reading the results that consist of several estimates: a comparison, a learning curve, and pairs."""

from typing import Any

from mlpws.core.errors import MlpwsError
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.results.estimate import Estimate
from mlpws.io.results.loading.release_0_4 import BareEstimate, OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import origin_of, read_estimate
from mlpws.questions.compare.result import Comparison
from mlpws.questions.learning_curve.result import LearningCurve
from mlpws.questions.pairs.result import Pairs
from mlpws.runtime.resuming.status import RESULT_FILE


def read_comparison(files: SavedFiles) -> Comparison:
    stored, origin = files.summary("comparison"), origin_of(files)
    names = tuple(files.table("comparison", text=("condition",))["condition"][:2])
    a, b = (read_estimate(files.within(part)) for part in "ab")
    a._origin.log.replay(origin.log.within("a"))
    b._origin.log.replay(origin.log.within("b"))
    # An old report also repeats the warnings of both conditions.
    repeated = [f"{name}: {text}" for name, each in zip(names, (a, b), strict=True) for text in each.warnings]
    findings = findings_in(stored if "findings" in stored else OldReport.of(files).shared_fields())
    return Comparison(
        a=a,
        b=b,
        names=names,
        is_rate=stored["unit"] != "bits",
        is_paired=stored["is_paired"],
        findings=[each for each in findings if str(each) not in repeated],
        _origin=origin,
        **_if_quotable(stored, ("difference_bits", "difference_bits_stderr", "p_value"), a, b),
    )


def read_learning_curve(files: SavedFiles) -> LearningCurve:
    stored, table = files.summary("learning_curve"), files.table("learning_curve", text=("model",))
    whole, is_rate, sizes = read_estimate(files), stored["unit"] != "bits", table.iloc[:, 0].tolist()
    estimates: dict[int, Estimate] = {}
    for size, row in zip(sizes[:-1], table.to_dict("records"), strict=False):
        if (part := files.within(f"sizes/{size}")).has(RESULT_FILE):
            estimates[size] = read_estimate(part)
        else:
            estimates[size] = BareEstimate.beside(
                whole, row["bits"], row["bits_stderr"], is_rate, row["model"]
            )
    return LearningCurve(
        estimates=estimates | {sizes[-1]: whole},
        size_unit=table.columns[0].removeprefix("training_"),
        is_rate=is_rate,
        val_loss=whole.val_loss,
        _origin=whole._origin,
        **_if_quotable(stored, ("gain_bits", "gain_bits_stderr"), whole),
    )


def read_pairs(files: SavedFiles) -> Pairs:
    table = files.table("pairs", text=("source", "target"))
    if files.has("sweep.csv"):  # `mlpws pairs` runs a job for each
        jobs = files.table("sweep", text=("job",))
        if (jobs["status"] != "finished").any():
            raise MlpwsError(
                f"Some pairs in {files.directory} have not finished; repeat the command, or load a job's directory."
            )
        parts = [SavedFiles.of_run(files.directory / job) for job in jobs["job"]]
    else:
        parts = [files.within(f"pairs/{number}") for number in range(len(table))]
    pairs = zip(table["source"], table["target"], strict=True)
    return Pairs(estimates=dict(zip(pairs, map(read_estimate, parts), strict=True)), _origin=origin_of(files))


def _if_quotable(stored: dict[str, Any], names: tuple[str, ...], *sources: Estimate) -> dict[str, Any]:
    """Release 0.4 stored numbers that rest on an estimate with `trust: no`, and they are not to be quoted."""
    return {name: stored[name] if all(map(is_quotable, sources)) else None for name in names}
