"""Reading a decoded stimulus."""

from typing import Any

from mlpws.core.findings import Finding
from mlpws.io.results.loading.numbers import facts_in_findings
from mlpws.io.results.loading.release_0_4 import OldReport, findings_in
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.loading.training import trained_fields
from mlpws.questions.decode.result import Decoding

_NUMBERS = "squared_error", "squared_error_stderr", "explained", "level", "coverage"


def read_decoding(files: SavedFiles) -> Decoding:
    stored, table, trained = files.summary("decoding"), files.table("decoding"), trained_fields(files)
    features = int(table["feature"].max()) + 1
    steps = len(table) // features  # the file's limit can fall within a step
    columns: dict[str, Any] = {
        name: table[name].to_numpy()[: steps * features].reshape(steps, features) for name in table.columns
    }
    if "findings" not in stored:
        report = OldReport.of(files)
        stored |= report.shared_fields() | {
            "particles": report.count_of("particles"),
            "steps": report.count_of("held-out steps") or steps,
            "time_unit": "step" if (table["time"] == table["step"]).all() else "s",
        }
    findings = findings_in(stored)
    if steps < stored["steps"]:
        cause = f"Only the first {steps} of the {stored['steps']} scored steps were stored"
        findings.append(Finding("unclassified", cause, is_note=True))
    return Decoding(
        findings=findings,
        is_unit_assumed=stored.get("is_unit_assumed", facts_in_findings(findings)["is_unit_assumed"]),
        val_loss=trained["val_loss"],
        _origin=trained["_origin"],
        **{
            name: stored[name]
            for name in ("dataset", "simulated", "model", "particles", "time_unit", *_NUMBERS)
        },
        trial=columns["trial"][:, 0],
        step=columns["step"][:, 0],
        time=columns["time"][:, 0],
        **{name: columns[name] for name in ("stimulus", "mean", "lower", "upper")},
    )
