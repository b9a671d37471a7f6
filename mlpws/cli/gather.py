"""`mlpws gather DIRECTORY`: a sweep's table and plot, written again from its jobs."""

import argparse
import os
from pathlib import Path

from mlpws.cli.sweeps.directory import SweepDirectory
from mlpws.cli.sweeps.gathering import gather
from mlpws.settings.trainer import LoggerSettings


def gather_command(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "mlpws gather", description="Write a sweep's sweep.csv and sweep.png again."
    )
    parser.add_argument("directory", type=Path, help="the sweep's directory")
    parser.add_argument("--wandb", choices=["offline", "online"], help="also make a W&B run of them")
    given = parser.parse_args(arguments)
    project = os.environ.get("WANDB_PROJECT", "mlpws")
    logger = LoggerSettings(name="wandb", mode=given.wandb, project=project) if given.wandb else None
    gather(SweepDirectory(given.directory), logger)
