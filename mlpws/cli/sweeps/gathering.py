"""Ending a sweep with one table and one plot."""

from mlpws.cli.sweeps.connectivity import join_parts
from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.pairs import pairs_of, unit_of_pairs
from mlpws.cli.sweeps.plot import sweep_figure
from mlpws.cli.sweeps.preset_figure import draw_preset_figure
from mlpws.cli.sweeps.table import Row, SweepTable, read_sweep
from mlpws.core.wording import counted
from mlpws.io.reporting.observer import labelled
from mlpws.io.reporting.plots import save_figure
from mlpws.io.reporting.quoting import NO_NUMBER
from mlpws.io.reporting.summary import format_rows, with_error
from mlpws.questions.pairs.plots import pair_rows, pairs_figure
from mlpws.runtime.files import write_columns
from mlpws.settings.trainer import LoggerSettings

_MOST_LINES = 30  # of jobs; a larger sweep shows only those that did not finish


def gather(sweep: SweepDirectory, logger: LoggerSettings | None) -> SweepTable:
    """Write sweep.csv, sweep.png and any preset's figure, and pass the first two to W&B if that is the `logger`."""
    table = read_sweep(sweep)
    write_columns(sweep.path / "sweep.csv", table.columns)
    pairs = pairs_of(table)
    if pairs is None:
        figure = sweep_figure(table)
    else:
        with_blanks = pairs.astype(object).where(pairs.notna(), None)
        write_columns(sweep.path / "pairs.csv", labelled(with_blanks, False))
        unit = unit_of_pairs(sweep, table)
        figure = pairs_figure(pairs, unit)
    picture = sweep.path / "sweep.png"
    if figure:
        save_figure(figure, picture)
    else:
        picture.unlink(missing_ok=True)
    print("\n".join(_lines(sweep, table, drawn=figure is not None)), flush=True)
    draw_preset_figure(sweep, table)
    if pairs is not None:
        title = f"Pairs, with p-values corrected for their number ({sweep.path / 'pairs.csv'})"
        print(format_rows(title, pair_rows(pairs, unit)))
    join_parts(sweep, table)
    if logger and logger.name == "wandb":
        from mlpws.io.reporting.wandb_run import log_sweep, wandb_run

        with wandb_run(logger, sweep.path, "summary", {"swept": table.swept}, sweep.name) as run:
            log_sweep(run, table.columns, picture if figure else None)
    return table


def _lines(sweep: SweepDirectory, table: SweepTable, drawn: bool) -> list[str]:
    """Return the lines of a sweep's closing summary."""

    def options(row: Row) -> str:
        return " ".join(f"{key}={row[key]}" for key in table.swept if row[key] is not None)

    troubled = [row for row in table.rows if row["status"] != "finished"]
    shown = (table.rows if len(table.rows) <= _MOST_LINES else troubled)[:_MOST_LINES]
    width = max((len(options(row)) for row in shown), default=0)
    lines = [f"Sweep: {len(table.finished)} of {len(table.rows)} jobs finished"]
    lines += [f"  {row['job']:>3}  {options(row):<{width}}  {_outcome(row)}" for row in shown]
    if len(table.finished) > 1 and all("val_loss" in row and "mi" not in row for row in table.finished):
        best = min(table.finished, key=lambda row: row["val_loss"])
        lines.append(f"  Lowest validation loss: job {best['job']}, {options(best)}")
    if table.winner:
        lines.append(f"  The winner, on fresh trials: job {table.winner['job']}, {options(table.winner)}")
        lines.append(f"  Quote: {_outcome(table.winner)}. The best of the other jobs tends to be too high.")
    if warned := sum(bool(row.get("warnings")) for row in table.rows):
        lines.append(f"  The table gives the warnings of {counted(warned, 'job')}.")
    lines += [f"  {note}" for note in table.notes]
    return [*lines, f"  Files: {sweep.path / 'sweep.csv'}{' and sweep.png' if drawn else ''}"]


def _outcome(row: Row) -> str:
    if row["status"] != "finished":
        return f"{row['status']}: {row['error']}" if row["error"] else row["status"]
    if row.get("trust") == "no":
        return NO_NUMBER
    if "quote" in row:
        text = f"{with_error(row['quote'], row['quote_stderr'])} {row['quote_unit']}"
        if "quote_upper" in row:
            text += f", and at most {with_error(row['quote_upper'], row['quote_upper_stderr'])}"
        return text
    return f"validation loss {row['val_loss']:.5g} nats/step" if "val_loss" in row else "finished"
