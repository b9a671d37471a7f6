"""What release 0.4 stored only in a report, or only as a single number."""

from __future__ import annotations

import html
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import yaml

from mlpws.core.curves import BITS_PER_NAT, Curve
from mlpws.core.errors import MlpwsError
from mlpws.core.findings import Finding
from mlpws.io.reporting.observer import Observer
from mlpws.io.reporting.summary import Rows, bits_text, finding_rows
from mlpws.io.results.estimate import Estimate, sentences
from mlpws.io.results.loading.saved_files import SavedFiles
from mlpws.io.results.record import Record
from mlpws.runtime.resuming.status import CONFIG_FILE

_ONLY_A_NUMBER = "Release 0.4 stored only the number of this estimate, and not its curve or its findings"


@dataclass(frozen=True, kw_only=True)
class BareEstimate(Estimate):
    """A further estimate of a task, of which only the rate or the total was stored. `mi` is NaN beside a rate."""

    @classmethod
    def beside(
        cls, main: Record, bits: float, stderr: float, is_rate: bool, model: str | None = None
    ) -> BareEstimate:
        """Build an estimate from its one stored number, with the settings of the task's `main` estimate."""
        shared = "version", "estimator", "dataset", "simulated", "quantity", "bound", "time_unit", "seed"
        sizes = "length", "warmup", "n_trials"
        findings = [Finding("unclassified", _ONLY_A_NUMBER)]
        unknown = np.full(1, math.nan)
        return cls(
            **{name: getattr(main, name) for name in (*shared, *sizes)},
            mi=math.nan if is_rate else bits / BITS_PER_NAT,
            mi_stderr=math.nan if is_rate else stderr / BITS_PER_NAT,
            rate_bits=bits if is_rate else None,
            rate_bits_stderr=stderr if is_rate else None,
            is_unit_assumed=main.is_unit_assumed,
            model=model,
            findings=findings,
            warnings=sentences(findings),
            curve=Curve(main.curve.step[-1:], main.curve.time[-1:], unknown, unknown),
        )

    def rows(self) -> Rows:
        return [("Information", bits_text(self, self.rate_bits is not None)), *finding_rows(self.findings)]

    def plot(self) -> NoReturn:
        raise MlpwsError(f"{_ONLY_A_NUMBER}; repeat the run to get them.")

    methods = plot

    def publish(self, observer: Observer) -> None:
        """Hand over nothing, since the task's own summary holds the number."""


@dataclass(frozen=True)
class OldReport:
    """The facts in report.html and config.yaml, for the tasks whose other files lack them. Either may be gone."""

    rows: Rows
    dataset: str

    @classmethod
    def of(cls, files: SavedFiles) -> OldReport:
        """Read the facts from a run's directory."""
        page = ""
        dataset = "arrays"
        if files.still_has("report.html"):
            page = (files.directory / "report.html").read_text("utf-8", errors="replace")
        with suppress(OSError, ValueError, yaml.YAMLError, LookupError, TypeError):
            dataset = yaml.safe_load((files.directory / CONFIG_FILE).read_text("utf-8"))["dataset"]["name"]
        facts = page.partition("</table>")[0]
        warnings = page.partition("<h2>Warnings</h2>")[2].partition("\n<")[0]
        rows = re.findall(r"<th [^>]*>([^<]*)</th><td [^>]*>([^<]*)</td>", facts)
        rows += [("Warning", text) for text in re.findall(r"<li>([^<]*)</li>", warnings)]
        return cls([(name, html.unescape(text)) for name, text in rows], dataset)

    def shared_fields(self) -> dict[str, Any]:
        """Return the data set, the model and the findings, as a summary now stores them."""
        findings = [
            vars(Finding("unclassified", text.removesuffix("."), is_note=name == "Note"))
            for name, text in self.rows
            if name in ("Note", "Warning")
        ]
        model = dict(self.rows).get("Model", "not stored")
        return {"dataset": self.dataset, "model": model, "findings": findings}

    def count_of(self, noun: str) -> int | None:
        """Return the number that stands before a word in the line on what was scored."""
        found = re.search(rf"(\d+) (?:\w+ )?{noun}", dict(self.rows).get("Scored", ""))
        return int(found[1]) if found else None


def findings_in(summary: dict[str, Any]) -> list[Finding]:
    """Rebuild the findings that a task stored in its summary."""
    return [Finding(**parts) for parts in summary["findings"]]
