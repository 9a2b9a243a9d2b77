"""How often a year turned out worse than `compare`'s worst past year, on simulated books.

python -m benchmarks.worst_years --policies 3000 --seeds 1 2 3
"""

import argparse
import re
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from compledger import Ledger, Option, bundled_plan
from compledger.rules.dates import policy_year_of
from compledger.services.demo.simulate import PLANS, simulate

LAST_DAY = date(2019, 12, 31)
# A month before a private employer's deadline for that year.
ASKED_ON = date(2017, 3, 31)
POLICY_YEAR = 2017
ENDED_YEARS = range(POLICY_YEAR - 6, POLICY_YEAR - 1)
# Smaller employers seldom have a claim, so every year of theirs costs the same.
LEAST_PREMIUM = 25_000
_RETRO_ROWS = bundled_plan("illustrative-private").retro
_RETRO_TITLE = re.compile(r"Retro, maximum (?P<ratio>[0-9.]+), (?:no claim limit|(?P<limit>[0-9,]+) a claim)")
_NO_LIMIT = Decimal("Infinity")
_CENT = Decimal("0.01")


class Trial(NamedTuple):
    """One option of one employer: what was said of it, and what the year's own claims then made it cost."""

    option: Option
    outcome: Decimal
    # The worst of five ended years, neither developed nor scaled.
    plain_worst: Decimal


def minimum_premium(ratio: Decimal, claim_limit: Decimal, standard_premium: Decimal) -> Decimal:
    """The minimum premium that a retro plan's bills deduct."""
    rows = [row for row in _RETRO_ROWS if (row.maximum_ratio, row.per_claim_limit or _NO_LIMIT) == (ratio, claim_limit)]
    rated = max(standard_premium, min(row.premium_from for row in rows))
    row = max((row for row in rows if row.premium_from <= rated), key=lambda row: row.premium_from)
    return row.basic_factor * rated


def billed_standard_premium(ledger: Ledger, policy_id: str, options: list[Option]) -> Decimal:
    """On the published EM, or else on the one that retro was quoted on."""
    quoted_em = next(option.em for option in options if option.program == "retro")
    em = ledger.worksheet(policy_id, POLICY_YEAR, as_of=ASKED_ON).published_em or quoted_em
    base_premium = ledger.premium(policy_id, POLICY_YEAR, as_of=ASKED_ON).base_premium
    assert em is not None
    assert base_premium is not None
    return base_premium * em


def cost_of(option: Option, standard_premium: Decimal, claims: list[Decimal]) -> Decimal:
    """An option's cost on some claims under the illustrative plan. It shares no code with `compare`."""
    assert option.total is not None
    if option.per_claim is not None:
        claim_limit = option.per_claim
        year_limit = 3 * option.per_claim if option.stop_loss else _NO_LIMIT
    else:
        terms = _RETRO_TITLE.fullmatch(option.option)
        assert terms is not None
        claim_limit = Decimal(terms["limit"].replace(",", "")) if terms["limit"] else _NO_LIMIT
        ratio = Decimal(terms["ratio"])
        minimum = minimum_premium(ratio, claim_limit, standard_premium)
        year_limit = max(ratio * standard_premium - minimum, Decimal())
    losses = sum((min(max(claim, Decimal()), claim_limit) for claim in claims), Decimal())
    return option.total + min(losses, year_limit)


def incurred_by_year(ledger: Ledger, policy_id: str, as_of: date) -> dict[int, list[Decimal]]:
    by_year = defaultdict(list)
    for claim in ledger.claims(policy_id, as_of=as_of):
        assert claim.incurred is not None
        by_year[policy_year_of(claim.injury_date, "private")].append(claim.incurred)
    return by_year


def trials_of(ledger: Ledger, policy_id: str, options: list[Option]) -> Iterator[Trial]:
    """A trial of each open deductible and retro plan, in the order that `compare` gave them."""
    standard_premium = billed_standard_premium(ledger, policy_id, options)
    known = incurred_by_year(ledger, policy_id, ASKED_ON)
    came = incurred_by_year(ledger, policy_id, LAST_DAY)[POLICY_YEAR]
    for option in options:
        if option.available and option.worst_cost is not None and option.limited_by != "premium":
            plain_worst = max(cost_of(option, standard_premium, known[year]) for year in ENDED_YEARS)
            yield Trial(option, cost_of(option, standard_premium, came), plain_worst)


def exceeds(outcome: Decimal, figure: Decimal | None) -> bool:
    """Whether an outcome is above a figure by more than the rounding of its parts."""
    return figure is not None and outcome > figure + 2 * _CENT


def measure(ledger: Ledger) -> str:
    by_employer = []
    seconds = []
    for premium in list(ledger.premiums(POLICY_YEAR, as_of=ASKED_ON)):
        is_private = ledger.policy(premium.policy_id).employer_type == "private"
        if is_private and (premium.modified_premium or 0) >= LEAST_PREMIUM:
            started = time.perf_counter()
            options = ledger.compare(premium.policy_id, POLICY_YEAR, as_of=ASKED_ON)
            seconds.append(time.perf_counter() - started)
            by_employer.append(list(trials_of(ledger, premium.policy_id, options)))
    firsts = [first for first, *_ in filter(None, by_employer)]
    every = [trial for trials in by_employer for trial in trials]
    bounded = [trial for trial in every if trial.option.maximum_cost is not None]
    figures = {
        "employers": len(firsts),
        "worse than worst_cost": sum(exceeds(trial.outcome, trial.option.worst_cost) for trial in firsts),
        "worse than the plain worst": sum(exceeds(trial.outcome, trial.plain_worst) for trial in firsts),
        "options": len(every),
        "of which worse than worst_cost": sum(exceeds(trial.outcome, trial.option.worst_cost) for trial in every),
        "than the plain worst": sum(exceeds(trial.outcome, trial.plain_worst) for trial in every),
        "options with a maximum": len(bounded),
        "above it": sum(exceeds(trial.outcome, trial.option.maximum_cost) for trial in bounded),
        "median ms": round(1000 * statistics.median(seconds)),
    }
    return ", ".join(f"{name} {figure}" for name, figure in figures.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=3000)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    arguments = parser.parse_args()
    for seed in arguments.seeds:
        with tempfile.TemporaryDirectory() as folder:
            book = Path(folder) / "book.jsonl"
            book.write_text("".join(simulate(arguments.policies, seed, LAST_DAY)))
            with Ledger(Path(folder) / "book.db", create=True, today=LAST_DAY, on_warning=lambda _: None) as ledger:
                for name in PLANS:
                    ledger.load_plan(bundled_plan(name))
                ledger.ingest_files(book)
                print(f"Seed {seed}: {measure(ledger)}", flush=True)


if __name__ == "__main__":
    main()
