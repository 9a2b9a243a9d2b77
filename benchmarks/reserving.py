"""Each reserving method's error on real insurers, with their last three diagonals held out.

Run it as `python -m benchmarks.reserving FILE`, on the workers' compensation part of the CAS loss reserve database.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median

from compledger.rules.reserving.assumptions import Assumptions
from compledger.rules.reserving.backtest import Outcome, backtest
from compledger.services.files.triangles import read_triangle

HELD_OUT = 3


def main(path: Path) -> None:
    with path.open(newline="") as file:
        insurers = sorted({row["GRCODE"] for row in csv.DictReader(file)})
    runs = [backtest(read_triangle(path, where={"GRCODE": one}), Assumptions(), HELD_OUT)[0] for one in insurers]
    # The methods are compared on the same insurers: those that paid something, and that every method can project.
    methods = {one.method for run in runs for one in run if one.tested is None}
    scored = [run for run in runs if methods <= {one.method for one in run} and run[0].actual > 0]
    by_method: dict[str, list[Outcome]] = defaultdict(list)
    for run in scored:
        for one in run:
            by_method[one.method].append(one)
    print(f"{len(insurers)} insurers ran, and {len(scored)} are scored.\n")
    print("| method | median error | error by volume | bias |\n|---|---|---|---|")
    for method, theirs in by_method.items():
        if method in methods:
            paid, misses = sum(one.actual for one in theirs), [one.predicted - one.actual for one in theirs]
            typical = median(abs(one.predicted / one.actual - 1) for one in theirs)
            print(f"| `{method}` | {typical:.1%} | {sum(map(abs, misses)) / paid:.1%} | {sum(misses) / paid:+.1%} |")
    print("\n| range | insurers | accident years tested | within the 90% range |\n|---|---|---|---|")
    for method in ("mack", "bootstrap"):
        theirs = [one for run in runs for one in run if one.method == method and one.tested]
        tested, held = sum(one.tested or 0 for one in theirs), sum(one.held or 0 for one in theirs)
        print(f"| `{method}` | {len(theirs)} | {tested} | {held / tested:.0%} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
