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

DIAGONALS_HELD_OUT = 3


def main(path: Path) -> None:
    with path.open(newline="") as file:
        insurers = sorted({row["GRCODE"] for row in csv.DictReader(file)})
    backtests = [_backtest_of(path, insurer) for insurer in insurers]
    # An outcome with `tested` is a range's.
    methods = {outcome.method for outcomes in backtests for outcome in outcomes if outcome.tested is None}
    scored = [outcomes for outcomes in backtests if _can_be_scored(outcomes, methods)]
    print(f"{len(insurers)} insurers ran, and {len(scored)} are scored.\n")
    _print_errors(scored, methods)
    _print_ranges(backtests)


def _backtest_of(path: Path, insurer: str) -> list[Outcome]:
    triangle = read_triangle(path, where={"GRCODE": insurer})
    outcomes, _ = backtest(triangle, Assumptions(), DIAGONALS_HELD_OUT)
    return outcomes


def _can_be_scored(outcomes: list[Outcome], methods: set[str]) -> bool:
    """The methods are compared on the same insurers: those that every method can project, and that paid something."""
    return methods <= {outcome.method for outcome in outcomes} and outcomes[0].actual > 0


def _by_method(backtests: list[list[Outcome]]) -> dict[str, list[Outcome]]:
    by_method = defaultdict(list)
    for outcomes in backtests:
        for outcome in outcomes:
            by_method[outcome.method].append(outcome)
    return by_method


def _print_errors(backtests: list[list[Outcome]], methods: set[str]) -> None:
    print("| method | median error | error by volume | bias |\n|---|---|---|---|")
    for method, outcomes in _by_method(backtests).items():
        if method not in methods:
            continue
        paid = sum(outcome.actual for outcome in outcomes)
        misses = [outcome.predicted - outcome.actual for outcome in outcomes]
        median_error = median(abs(outcome.predicted / outcome.actual - 1) for outcome in outcomes)
        error_by_volume = sum(abs(miss) for miss in misses) / paid
        bias = sum(misses) / paid
        print(f"| `{method}` | {median_error:.1%} | {error_by_volume:.1%} | {bias:+.1%} |")


def _print_ranges(backtests: list[list[Outcome]]) -> None:
    print("\n| range | insurers | accident years tested | within the 90% range |\n|---|---|---|---|")
    by_method = _by_method(backtests)
    for method in ("mack", "bootstrap"):
        outcomes = [outcome for outcome in by_method[method] if outcome.tested]
        years_tested = sum(outcome.tested or 0 for outcome in outcomes)
        years_within = sum(outcome.held or 0 for outcome in outcomes)
        print(f"| `{method}` | {len(outcomes)} | {years_tested} | {years_within / years_tested:.0%} |")


if __name__ == "__main__":
    _, file_name = sys.argv
    main(Path(file_name))
