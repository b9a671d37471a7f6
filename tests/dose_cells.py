"""Cells whose information about their dose is known."""

import numpy as np
import pandas as pd
import scipy.stats

ROWS = ["trial", "time"]  # the layout of an array with a cell in each row


def shifted_cells(rng, cells, means=(0.0, 1.5, 3.0), readings=2):
    """The mean of a cell's readings, in units of its noise, is normal about its dose's entry of `means`."""
    dose = np.arange(cells) % len(means)
    return dose, rng.normal(np.take(means, dose)[:, None] / np.sqrt(readings), 1, (cells, readings))


def true_information(means, probabilities):
    """Return the nats that `shifted_cells` convey about doses of these probabilities, by quadrature."""
    grid, step = np.linspace(min(means) - 8, max(means) + 8, 2000, retstep=True)
    mixture = np.asarray(probabilities) @ scipy.stats.norm.pdf(grid, np.c_[list(means)])
    return float(-step * mixture @ np.log(mixture) - scipy.stats.norm.entropy())


def wide_table(rng, cells):
    """Return a table with a row for each cell, as a lab would keep it. The knockout answers more weakly."""
    parts = []
    for genotype, means in (("wt", (0, 2, 4)), ("ko", (0, 0.5, 1))):
        dose, x = shifted_cells(rng, cells, means, 3)
        part = pd.DataFrame({"genotype": genotype, "dose": np.take(["control", "10 nM", "1 µM"], dose)})
        part["well"], part["track"] = np.arange(cells) % 12, np.arange(cells) // 12
        parts.append(part.join(pd.DataFrame(x.round(5), columns=["min_0", "min_5", "min_20"])))
    return pd.concat(parts, ignore_index=True)


def long_table(wide):
    """Return the cells of a `wide_table` with a row for each reading."""
    long = wide.melt(["genotype", "dose", "well", "track"], var_name="time (min)", value_name="erk")
    return long.assign(**{"time (min)": long["time (min)"].str[4:].astype(int)})
