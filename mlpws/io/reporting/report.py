"""report.html: one page that needs no other file, no network and no script."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

from mlpws.core.curves import Epoch
from mlpws.core.standings import Standing
from mlpws.io.reporting.check_plots import gap_figure, input_figure, model_figure, training_figure
from mlpws.io.reporting.data_plots import course_figure, local_figure, spectrum_figure, stretch_figure
from mlpws.io.reporting.methods import methods_paragraph
from mlpws.io.reporting.plots import curve_figure
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.reporting.summary import Rows
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a;
  background: white; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; font-size: 1.2rem; }
th { text-align: left; vertical-align: top; padding-right: 1.5rem; white-space: nowrap; }
td, li, p { overflow-wrap: anywhere; }
tr:first-child td { font-weight: 600; }
img { max-width: 100%; }
ul { background: #fff4e0; border-left: 4px solid #e69f00; padding: 0.6rem 1rem 0.6rem 2rem; }
pre { background: #f4f4f4; padding: 0.8rem; white-space: pre-wrap; overflow-wrap: anywhere; }
"""


def report_page(
    title: str,
    rows: Rows,
    result: Record | None,
    epochs: Sequence[Epoch],
    figures: Mapping[str, Figure],
    command: str,
    config: str | None,
) -> str:
    """All text passes through `escape`, since file and column names are the user's."""
    facts = _table([(name, text) for name, text in rows if name != "Warning"])
    warnings = "".join(f"<li>{escape(text)}</li>" for name, text in rows if name == "Warning")
    parts = [
        f"<h1>{escape(title)}</h1>{facts}",
        "<h2>Warnings</h2>" + (f"<ul>{warnings}</ul>" if warnings else "<p>None.</p>"),
        *(_section(name.replace("_", " ").capitalize(), "", figure) for name, figure in figures.items()),
        *(_result_sections(result) if result else ()),
    ]
    if epochs:
        parts.append(
            _section(
                "Training", "The epoch with the lowest validation loss is kept.", training_figure(epochs)
            )
        )
    parts.append(f"<h2>To reproduce</h2><pre>{escape(command)}</pre>")
    if config:
        parts.append(f"<details><summary>The full config</summary><pre>{escape(config)}</pre></details>")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">"
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def notebook_view(title: str, rows: Rows, figure: Figure) -> str:
    return f"<div><strong>{escape(title)}</strong>{_table(rows)}{_image(title, figure)}</div>"


def _table(rows: Rows) -> str:
    left = 'style="text-align: left"'  # notebooks align right
    cells = (f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>" for name, text in rows)
    return f"<table>{''.join(cells)}</table>"


def _result_sections(result: Record) -> Iterator[str]:
    curve, checks = result.curve, result.checks
    yield _section("Methods", methods_paragraph(result), None)
    if checks.stretch:
        text = "The first test data as the model saw them, after any shift. Check that they look right."
        yield _section("A stretch of the data", text, stretch_figure(result, *checks.stretch))
    slope = (
        f"The rate is the slope from step {result.rate_start} to the end."
        if result.rate_bits is not None and is_quotable(result)
        else ""
    )
    yield _section("Information against duration", slope, curve_figure(result))
    if checks.spectrum:
        text = (
            "The area under this curve is the linear baseline. It is a lower bound only for a Gaussian stimulus. "
            "A rate well above it means that the response is nonlinear."
        )
        yield _section("The linear baseline", text, spectrum_figure(result, checks.spectrum))
    if checks.course:
        text = "The errors allow for neighbouring stretches that resemble each other."
        yield _section("Is the rate steady?", text, course_figure(result, checks.course))
    if result.local is not None and not result.simulated:
        text = "What each moment adds to the information. local.csv has every step."
        yield _section("Local values", text, local_figure(result, result.local))
    if curve.mi_plain is not None and curve.ess is not None and result.mi_plain != result.mi:
        text = (
            "The plain filter errs upward and the pinned one downward, and both meet as particles are added. "
            "Their gap says how much more particles could change the result."
        )
        yield _section("Are there enough particles?", text, gap_figure(result, curve.mi_plain, curve.ess))
    if checks.race:
        text = (
            "Every candidate, by its score on validation data less the winner's: in nats a step or a cell, "
            "and for a filter as minus the logarithm of its work. A simpler candidate wins a tie."
        )
        yield _section("Who ran?", text, None) + _races(checks.race)
    if checks.input_law:
        text = f"The input's law: {checks.input_law}."
        if checks.innovations is not None:
            text += " If it is right, the recorded innovations are standard normal and uncorrelated."
        figure = None if checks.innovations is None else input_figure(checks.innovations)
        yield _section("Does the stimulus follow its law?", text, figure)
    if checks.log_likelihoods:
        scores = ", ".join(f"{value:.4g} on {name}" for name, value in checks.log_likelihoods.items())
        text = f"The log likelihood in nats a step is {scores}. "
        if checks.recorded is None or checks.generated is None:
            text += "Fed its own responses, this one runs away." * (result.quantity == "mutual_information")
            yield _section("Does the model fit?", text, None)
        else:
            text += "Below, its own responses to held-out stimuli stand beside the recorded ones."
            yield _section("Does the model fit?", text, model_figure(checks.recorded, checks.generated))


def _races(standings: Sequence[Standing]) -> str:
    races: dict[str, Rows] = {}
    for row in standings:
        score = f"{row.score:+.4f} ± {row.stderr:.4f}, " * bool(row.slices and row.outcome != "won")
        races.setdefault(row.race, []).append((score + row.outcome, row.candidate))
    return "".join(
        f"<details><summary>{escape(name)}</summary>{_table(rows)}</details>" for name, rows in races.items()
    )


def _section(heading: str, text: str, figure: Figure | None) -> str:
    html = f"<h2>{escape(heading)}</h2>" + (f"<p>{escape(text)}</p>" if text else "")
    return html if figure is None else html + _image(heading, figure)


def _image(description: str, figure: Figure) -> str:
    from mlpws.io.reporting.picture import png_bytes

    picture = base64.b64encode(png_bytes(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{picture}">'
