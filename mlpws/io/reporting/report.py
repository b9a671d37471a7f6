"""report.html: one page that needs no other file, no network and no script."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

from mlpws.core.curves import Checks, Epoch
from mlpws.core.standings import Standing
from mlpws.io.reporting.check_plots import gap_figure, input_figure, model_figure, training_figure
from mlpws.io.reporting.data_plots import course_figure, local_figure, spectrum_figure, stretch_figure
from mlpws.io.reporting.encoding_plots import ENCODING_TEXT, encoding_figure
from mlpws.io.reporting.methods import methods_paragraph, tempering_text
from mlpws.io.reporting.plots import curve_figure
from mlpws.io.reporting.quoting import is_quotable
from mlpws.io.reporting.summary import Rows, duration_text, with_error
from mlpws.io.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# For the pictures that a task publishes, by their names.
_CAPTIONS = {
    "what_is_encoded": ENCODING_TEXT,
    "graph": "Each arrow goes from a source to a target that it drives. A wider arrow carries more information.",
    "rates": (
        "Each square is the causation entropy of one link: what the past of the source tells of the target's next "
        "value, beyond the pasts of all other signals."
    ),
}

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a;
  background: white; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; font-size: 1.2rem; }
th { text-align: left; vertical-align: top; padding-right: 1.5rem; white-space: nowrap; }
td, li, p { overflow-wrap: anywhere; }
h1 + table tr:first-child td { font-weight: 600; }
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
    """Return the report of a run as HTML. `result` is None for a task that estimates no information.

    All text passes through `escape`, since file and column names are the user's.
    """
    facts = _table([(name, text) for name, text in rows if name != "Warning"])
    warnings = "".join(f"<li>{escape(text)}</li>" for name, text in rows if name == "Warning")
    parts = [
        f"<h1>{escape(title)}</h1>{facts}",
        "<h2>Warnings</h2>" + (f"<ul>{warnings}</ul>" if warnings else "<p>None.</p>"),
        *(
            _section(name.replace("_", " ").capitalize(), _CAPTIONS.get(name, ""), figure)
            for name, figure in figures.items()
        ),
        *(_result_sections(result) if result else ()),
    ]
    # A model that was solved in one step has no curve to show.
    if any(number > 1 for _, number, *_ in epochs):
        text = "Of each model, the weights of the epoch with the lowest loss on validation data were kept."
        parts.append(_section("Training", text, training_figure(epochs)))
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
    """Return the summary and the main picture of a result, as the HTML that a notebook shows."""
    return f"<div><strong>{escape(title)}</strong>{_table(rows)}{_image(title, figure)}</div>"


def _table(rows: Rows) -> str:
    left = 'style="text-align: left"'  # notebooks align right
    cells = (f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>" for name, text in rows)
    return f"<table>{''.join(cells)}</table>"


def _result_sections(result: Record) -> Iterator[str]:
    yield from _encoding_section(result)
    yield _section("Methods", methods_paragraph(result))
    yield from _information_sections(result)
    yield from _particles_section(result)
    yield from _model_section(result)
    yield from _races_section(result.checks.race)
    yield from _stimulus_section(result.checks)
    yield from _fit_section(result)


def _encoding_section(result: Record) -> Iterator[str]:
    """Show what the learned channels encode. It is worked out only now, and a failure must not fail the run."""
    read = result.checks.read_encoding
    if read is None:
        return
    heading = "What is encoded"
    try:
        section = _section(heading, ENCODING_TEXT, encoding_figure(result, read(result)))
    except Exception as error:
        section = _section(heading, f"The filters could not be worked out here. {error}")
    yield section


def _information_sections(result: Record) -> Iterator[str]:
    """Show the data, and their information against duration, frequency and time."""
    checks = result.checks
    if checks.stretch:
        text = "These are the first test data as the model saw them, after any shift. Check that they look right."
        yield _section("A stretch of the data", text, stretch_figure(result, *checks.stretch))
    text = ""
    if result.rate_bits is not None and is_quotable(result):
        start = duration_text(result, result.rate_start or 0)
        text = f"The rate is the slope of this curve, from a duration of {start} to the end."
    yield _section("Information against duration", text, curve_figure(result))
    if checks.spectrum:
        text = (
            "The area under this curve is the rate that a linear analysis gives. It is a lower bound only for a "
            "Gaussian stimulus. A rate well above it means that the response is nonlinear."
        )
        yield _section("The linear baseline", text, spectrum_figure(result, checks.spectrum))
    if checks.course:
        text = "If it is, the four quarters of the recording agree within about two standard errors."
        yield _section("Is the rate steady?", text, course_figure(result, checks.course))
    if result.local is not None and not result.simulated:
        text = (
            "This is what each moment adds to the information. It is negative where the response was misleading, and "
            "its mean is about the rate. The file local.csv has every step."
        )
        yield _section("Local values", text, local_figure(result, result.local))


def _particles_section(result: Record) -> Iterator[str]:
    curve = result.curve
    if result.mi_plain is None or result.mi_plain == result.mi or curve.mi_plain is None or curve.ess is None:
        return
    text = (
        "A particle is one simulated stimulus. With too few, a plain particle filter gives too much information, and "
        "one that has the true stimulus among its particles gives too little. The two meet as particles are added, so "
        "their gap says how much more particles could change the result."
    )
    if result.gap_stderr is not None:
        text += f" Here it is {with_error(result.mi_plain - result.mi, result.gap_stderr)} nats."
    yield _section("Are there enough particles?", text, gap_figure(result, curve.mi_plain, curve.ess))


def _model_section(result: Record) -> Iterator[str]:
    """Give the details that the summary's one sentence leaves out."""
    if not (result.model and result.model_summary):
        return
    text = "The model predicts each value of the response from the stimulus so far and from the earlier responses."
    if result.power < 1:
        text += f" {tempering_text(result)}"
    folds = result.checks.fold_models
    if len(folds) > 1:
        text += " Each fold of the cross-validation has a model of its own."
        rows = [(f"Fold {number}", model) for number, model in enumerate(folds, 1)]
    else:
        rows = [("In full", result.model)]
    yield _section("The model of the response", text) + _table(rows)


def _races_section(standings: Sequence[Standing]) -> Iterator[str]:
    """List the candidates of each race, with their scores."""
    if not standings:
        return
    text = (
        "Each choice was made by a race among candidates on validation data. The lists give each candidate's score "
        "less the winner's. A candidate with a slightly higher score can lose, because a simpler one wins unless it is "
        "clearly beaten. For models the score is in nats per step or per cell, and for particle filters it is minus "
        "the logarithm of the work that they need. A channel is a model of the response, and a law is one of the "
        "stimulus. A channel with 8 + 3 lags reads 8 values of the stimulus and 3 of the response, and a law AR(p) "
        "predicts each value from the last p."
    )
    races: dict[str, Rows] = {}
    for row in standings:
        outcome: str = row.outcome
        if row.slices and row.outcome != "won":
            outcome = f"{row.score:+.4f} ± {row.stderr:.4f}, {outcome}"
        races.setdefault(row.race, []).append((outcome, row.candidate))
    yield _section("Which candidates were compared?", text)
    for name, rows in races.items():
        yield f"<details><summary>{escape(name)}</summary>{_table(rows)}</details>"


def _stimulus_section(checks: Checks) -> Iterator[str]:
    if not checks.input_law:
        return
    heading = "Does the stimulus follow its model?"
    text = f"The model of the stimulus was {checks.input_law}."
    if checks.innovations is None:
        yield _section(heading, text)
        return
    text += " If it is right, its errors in predicting the next value are standard normal and uncorrelated."
    yield _section(heading, text, input_figure(checks.innovations))


def _fit_section(result: Record) -> Iterator[str]:
    checks = result.checks
    if not checks.log_likelihoods:
        return
    scores = ", ".join(f"{value:.4g} on {name}" for name, value in checks.log_likelihoods.items())
    text = f"The log likelihood of the response, in nats per step, is {scores}."
    figure = None
    try:
        responses = checks.generate() if checks.generate else None
    except Exception as error:  # a user's model can fail in any way, and the result must still be saved
        text += f" The model's own responses could not be generated here. {error}"
    else:
        if responses:
            text += " Below, the model's own responses to test stimuli stand beside the recorded ones."
            figure = model_figure(*responses)
        elif result.quantity == "mutual_information":  # for the others, no responses are generated
            text += " Fed its own responses, this model leaves the range of the data, so none are shown."
    yield _section("Does the model of the response fit?", text, figure)


def _section(heading: str, text: str, figure: Figure | None = None) -> str:
    html = f"<h2>{escape(heading)}</h2>" + (f"<p>{escape(text)}</p>" if text else "")
    return html if figure is None else html + _image(heading, figure)


def _image(description: str, figure: Figure) -> str:
    from mlpws.io.reporting.picture import png_bytes

    picture = base64.b64encode(png_bytes(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{picture}">'
