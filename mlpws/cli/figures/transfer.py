"""The transfer entropy by three methods, against the memory and the dimension."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mlpws.cli.figures.tables import finished_jobs, write_table
from mlpws.core.arrays import Floats
from mlpws.core.curves import BITS_PER_NAT
from mlpws.core.trials import Trials
from mlpws.io.reporting.plots import BLUE, GREEN, VERMILION, draw_band, panels
from mlpws.problems.series.checks.granger import granger_rate

_METHODS = {
    "mlpws": ("ML-PWS", BLUE, "o"),
    "ksg": ("KSG (infomeasure)", VERMILION, "s"),
    "granger": ("Linear (Granger)", GREEN, "D"),
}
_TITLES = {"memory": "A linear loop", "dimension": "A gated copy among idle signals"}
_GRANGER_STEPS = 250  # of each of the trials that the linear regressions are given


def gather(sweep: Path, folder: Path) -> None:
    """Write each method's nats a step and seconds. KSG's come from any ksg.csv beside the signals."""
    rows = []
    for job in finished_jobs(sweep, "dataset.path").to_dict("records"):
        path = Path(job["dataset.path"])
        with np.load(path) as file:
            s, x, truth = file["s"], file["x"], float(file["truth"])
        started = time.perf_counter()
        granger = _granger_bits(s, x)
        varied, size = path.stem.split("_")
        rows.append(
            {
                "file": path.name,
                "varied": varied,
                "size": int(size),
                "truth": truth,
                "mlpws": job["rate_bits"] / BITS_PER_NAT,
                "mlpws_stderr": job["rate_bits_stderr"] / BITS_PER_NAT,
                "mlpws_seconds": job["train_seconds"] + job["estimate_seconds"],
                "granger": granger / BITS_PER_NAT,
                "granger_seconds": time.perf_counter() - started,
            }
        )
    table = pd.DataFrame(rows)
    if (ksg := path.with_name("ksg.csv")).exists():
        table = table.merge(pd.read_csv(ksg), how="left", on="file")
    write_table(table.drop(columns="file"), folder / "table.csv")


def _granger_bits(s: Floats, x: Floats) -> float:
    """Return the transfer entropy by linear regressions, in bits a step."""
    count = (len(s) - 1) // _GRANGER_STEPS
    # The target is moved one step ahead, so that only the source's past counts.
    source, target = (
        each[: _GRANGER_STEPS * count].reshape(count, _GRANGER_STEPS, -1) for each in (s, x[1:])
    )
    return granger_rate(Trials(source, target, np.arange(count))) or 0.0


def draw(folder: Path) -> dict[str, Figure]:
    table = pd.read_csv(folder / "table.csv")
    figure, axes = panels(2, 2, size=(9, 6))
    for (varied, title), above, below in zip(_TITLES.items(), axes[:2], axes[2:], strict=True):
        rows = table[table["varied"] == varied].sort_values("size")
        above.plot(rows["size"], rows["truth"], color="black", lw=1, label="Truth", zorder=3)
        for key, (label, colour, marker) in _METHODS.items():
            if key not in rows:
                continue
            errors = rows.get(f"{key}_stderr", 0)
            draw_band(above, rows["size"], rows[key], errors, color=colour, marker=marker, label=label)
            below.plot(rows["size"], rows[f"{key}_seconds"], color=colour, marker=marker, ms=4)
        above.set(title=title, ylabel="transfer entropy (nats a step)", xticks=rows["size"])
        above.set_ylim(bottom=min(0, *above.get_ylim()))
        name = "memory (steps)" if varied == "memory" else "signals in the source, and in the target"
        below.set(xlabel=name, ylabel="time (s)", yscale="log", xticks=rows["size"])
    axes[0].legend(frameon=False)
    return {"figure": figure}
