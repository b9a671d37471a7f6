"""Print the benchmarks as a Markdown table: all of them, or those that are named."""

import argparse
from pathlib import Path

from benchmarks import answers, connectivity, doses, own_network, reactions, retina, scaling, throughput

GROUPS = {
    "release": lambda: answers.against_release(given.compare, range(*given.seeds)),
    "readme": answers.first_example,
    "answers": lambda: answers.with_no_options(given.files),
    "gaps": lambda: answers.gaps(given.compare),
    "transfer": answers.transfer,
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
    "recordings": answers.scale,
    "start": scaling.start_up,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="*", metavar="group", help=", ".join(GROUPS))
parser.add_argument(
    "--files", nargs="+", type=Path, default=[], help="NPZ files with s, x and dt, for `answers`"
)
parser.add_argument("--compare", nargs="+", type=Path, default=[], help="the same, for `release` and `gaps`")
parser.add_argument(
    "--tables", nargs="+", type=Path, default=[], help="nfkb_slemi.csv and erk_egf_doses.csv, for `doses`"
)
parser.add_argument("--seeds", nargs=2, type=int, default=[0, 20], help="of the draws, for `release`")
parser.add_argument("--dsmts", type=Path, help="the folder of the DSMTS's cases, for `reactions`")
given = parser.parse_args()
chosen = given.groups or list(GROUPS)
if unknown := set(chosen) - set(GROUPS):
    parser.error(f"there is no group {unknown.pop()}")
print("| Work | Measured | Target | |\n|---|---|---|---|")
for group in chosen:
    for row in GROUPS[group]():
        verdict = {True: "met", False: "**missed**", None: ""}[row.met]
        print(f"| {row.work} | {row.measured} | {row.target} | {verdict} |", flush=True)
