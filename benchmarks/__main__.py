"""Print the benchmarks as a Markdown table: all of them, or those that are named."""

import argparse

from benchmarks import scaling, throughput

GROUPS = {
    "networks": throughput.networks,
    "exact": throughput.exact_channel,
    "answer": throughput.time_to_answer,
    "threads": throughput.threads,
    "schemes": throughput.schemes,
    "memory": scaling.memory,
    "growth": scaling.growth,
    "recordings": scaling.recordings,
    "start": scaling.start_up,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="*", metavar="group", help=", ".join(GROUPS))
chosen = parser.parse_args().groups or list(GROUPS)
if unknown := set(chosen) - set(GROUPS):
    parser.error(f"there is no group {unknown.pop()}")
print("| Work | Measured | Target | |\n|---|---|---|---|")
for group in chosen:
    for row in GROUPS[group]():
        verdict = {True: "met", False: "**missed**", None: ""}[row.met]
        print(f"| {row.work} | {row.measured} | {row.target} | {verdict} |", flush=True)
