"""Print the benchmarks as Markdown tables: all of them, or those that are named."""

import argparse
import os
from pathlib import Path

from benchmarks import (
    answers,
    connectivity,
    doses,
    own_network,
    reactions,
    release,
    retina,
    scaling,
    tasks,
    throughput,
)

GROUPS = {
    "release": lambda: release.against_release(given.compare, range(*given.seeds)),
    "population": lambda: release.population(given.population),
    "readme": release.first_example,
    "answers": lambda: answers.with_no_options(given.files),
    "gaps": lambda: answers.gaps(given.compare),
    "doses": lambda: doses.everything(given.tables),
    "pcmci": connectivity.against_pcmci,
    "signals": connectivity.growth,
    "retina": retina.population,
    "reactions": lambda: reactions.everything(given.dsmts),
    "networks": throughput.networks,
    "windowed": throughput.windowed,
    "own": own_network.against_built_in,
    "exact": throughput.exact_channel,
    "plain": throughput.against_plain_filter,
    "cores": throughput.cores,
    "schemes": throughput.schemes,
    "training": throughput.training,
    "memory": scaling.memory,
    "growth": scaling.growth,
    "start": scaling.start_up,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="*", metavar="group", help=", ".join(["tasks", *GROUPS]))
parser.add_argument(
    "--files", nargs="+", type=Path, default=[], help="NPZ files with s, x and dt, for `answers`"
)
parser.add_argument("--compare", nargs="+", type=Path, default=[], help="the same, for `release` and `gaps`")
parser.add_argument(
    "--tables", nargs="+", type=Path, default=[], help="nfkb_slemi.csv and erk_egf_doses.csv, for `doses`"
)
parser.add_argument("--population", type=Path, help="the same with x as [time, unit], for `population`")
parser.add_argument("--seeds", nargs=2, type=int, default=[0, 0], help="of further draws, for `release`")
parser.add_argument("--dsmts", type=Path, help="the folder of the DSMTS's cases, for `reactions`")
of_tasks = parser.add_argument_group("options of `tasks`")
of_tasks.add_argument("--only", nargs="+", choices=tasks.TASKS, default=list(tasks.TASKS), help="these tasks")
of_tasks.add_argument("--steps", type=int, default=tasks.USUAL_STEPS, help="of the small input")
of_tasks.add_argument("--through", nargs="+", choices=tasks.FRONT_ENDS, default=tasks.FRONT_ENDS)
of_tasks.add_argument("--cpu", action="store_true", help="count CPU seconds on one core, for a busy machine")
given = parser.parse_args()
chosen = given.groups or ["tasks", *GROUPS]
if unknown := set(chosen) - {"tasks", *GROUPS}:
    parser.error(f"there is no group {unknown.pop()}")
if given.cpu:
    os.environ["OMP_NUM_THREADS"] = "1"  # for the processes that are timed
if "tasks" in chosen:
    for line in tasks.table(given.only, given.steps, given.through, given.cpu):
        print(line, flush=True)
    chosen.remove("tasks")
if chosen:
    print("\n| Work | Measured | Target | |\n|---|---|---|---|")
for group in chosen:
    for row in GROUPS[group]():
        verdict = {True: "met", False: "**missed**", None: ""}[row.met]
        print(f"| {row.work} | {row.measured} | {row.target} | {verdict} |", flush=True)
