"""Example II's nonlinearity, its linear gain, and the information that it passes."""

from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib import colormaps
from matplotlib.figure import Figure

from mlpws.cli.figures.curves import draw_estimators
from mlpws.io.reporting.plots import panels
from mlpws.problems.series.simulators.additive import kappa, saturating_response


def draw(folder: Path) -> dict[str, Figure]:
    table = pd.read_csv(folder / "table.csv")
    strengths = sorted(set(table["beta"]))
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(strengths)))
    s = torch.linspace(-2.5, 2.5, 501)
    figure, (shape, gain, information) = panels(1, 3, size=(11, 3.5))
    for beta, colour in zip(strengths, colours, strict=True):
        shape.plot(s, saturating_response(1, beta)(s), color=colour, label=rf"$\beta$ = {beta:g}")
    shape.set(xlabel="input s", ylabel=r"$f_\beta(s)$")
    shape.legend(frameon=False)
    betas = np.linspace(0, max(strengths), 400)
    gain.plot(betas, [kappa(beta) for beta in betas], color="black")
    gain.set(xlabel=r"nonlinearity $\beta$", ylabel=r"linear gain $\kappa(\beta)$")
    draw_estimators(information, table, "beta", marker="o")
    label = rf"exact information at $\alpha$ = {table['alpha'][0]:g} (nats)"
    information.set(xlabel=r"nonlinearity $\beta$", ylabel=label, ylim=(0, None))
    return {"figure": figure}
