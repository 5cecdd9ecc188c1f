#!/usr/bin/env python3
"""Runs every correct object of the catalogue at full speed under `--overload shed`.

It prints the share of the operations that were checked, as a Markdown table. With --operations it goes
round the catalogue until that many have run. It stops at the first alarm, with status 1.
"""

import argparse
import itertools
import json
import subprocess
import sys
from collections import Counter, defaultdict
from typing import Any

# The sums of some fields of the results, over several runs.
Totals = Counter[str]


def linmon(binary: str, *args: object) -> list[dict[str, Any]]:
    """The JSON objects that the command prints. Every verdict is a success here."""
    done = subprocess.run([binary, *map(str, args), "--json"], capture_output=True, text=True)
    if done.returncode not in (0, 1, 3):
        sys.exit(done.stderr)
    return [json.loads(line) for line in done.stdout.splitlines()]


def print_table(names: list[str], threads: list[int], counts: dict[tuple[str, int], Totals]) -> None:
    print("| Object |", " | ".join(f"{n} threads | Million a second" for n in threads), "|")
    print("|---" * (1 + 2 * len(threads)) + "|")
    for name in names:
        cells = (
            f"{it['operations'] / (it['operations'] + it['unchecked']):.1%} | "
            f"{it['performed'] / it['seconds'] / 1e6:.2f}"
            for it in (counts[name, n] for n in threads)
        )
        print(f"| `{name}` |", " | ".join(cells), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("objects", nargs="*", help="only these")
    parser.add_argument("--linmon", default="target/release/linmon", help="the binary")
    parser.add_argument("--threads", type=int, nargs="+", default=[4, 16])
    parser.add_argument("--seconds", type=float, default=3, help="for each run")
    parser.add_argument("--operations", type=float, default=0, help="at least this many in all")
    args = parser.parse_args()

    catalogue = linmon(args.linmon, "objects")
    names = args.objects or [it["name"] for it in catalogue if it["expect"] == "linearizable"]
    counts: dict[tuple[str, int], Totals] = defaultdict(Counter)
    total: Totals = Counter()
    for seed in itertools.count():
        for name, threads in itertools.product(names, args.threads):
            command = ["run", name, "--overload", "shed", "--threads", threads]
            command += ["--seconds", args.seconds, "--seed", seed]
            [result] = linmon(args.linmon, *command)
            if result["verdict"] == "violation":
                sys.exit(f"a false alarm in {' '.join(map(str, command))}: {result}")
            fields = ("performed", "operations", "unchecked", "gaps", "seconds")
            run = {field: result[field] for field in fields}
            counts[name, threads].update(run)
            total.update(run)
        if total["performed"] >= args.operations:
            break
        print(f"{total['performed']:,} operations so far", file=sys.stderr)

    print_table(names, args.threads, counts)
    print(
        f"\nNo alarm in {total['performed']:,} operations and {total['gaps']:,} gaps. "
        f"{total['operations']:,} were checked."
    )


if __name__ == "__main__":
    main()
