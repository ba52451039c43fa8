"""python -m benchmarks [PATTERN ...] times the workloads whose names match, and prints a Markdown table."""

import multiprocessing
import sys
from fnmatch import fnmatch

from benchmarks.workloads import WORKLOADS, measure


def row(name):
    workload = WORKLOADS[name]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds, megabytes = pool.apply(measure, [name])
    peer = workload.peer() if workload.peer else None
    targets = {}
    if workload.share:
        targets[_ratio(workload.share)] = seconds <= workload.share * peer
    if workload.seconds:
        targets[f"{workload.seconds:g} s"] = seconds <= workload.seconds
    if workload.megabytes:
        targets[f"{workload.megabytes:,} MB"] = megabytes <= workload.megabytes
    beside = [workload.peer_name, f"{peer:.3g}", _ratio(seconds / peer)] if peer else [""] * 3
    return [
        name,
        f"{seconds:.3g}",
        f"{megabytes:.0f}",
        *beside,
        ", ".join(targets),
        "met" if all(targets.values()) else "MISSED",
    ]


def _ratio(share):
    return f"{share:.2g}" if share >= 1 else f"1/{float(f'{1 / share:.2g}'):g}"


if __name__ == "__main__":
    print("| Workload | Seconds | Peak MB | Peer | Its seconds | Ratio | Target | |\n|---|--:|--:|---|--:|--:|---|---|")
    for name in WORKLOADS:
        if any(fnmatch(name, pattern) for pattern in sys.argv[1:] or ["*"]):
            print("|", " | ".join(row(name)), "|", flush=True)
