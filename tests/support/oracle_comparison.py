"""Runs mixed books through the ledger and the oracle, and says where they differ.

python -m tests.support.oracle_comparison 0 300            # seeds 0 to 299, and what they reached
python -m tests.support.oracle_comparison 17 18 --shrink   # a smallest book on which seed 17 still differs
"""

import argparse
import json
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from compledger import Ledger, bundled_plan
from tests.support.mixed_books import YEARS, Part, mixed_book
from tests.support.oracle import Biller, Oracle, Plan
from tests.support.oracle.arithmetic import ONE_DAY, month_end, shown
from tests.support.oracle.modifiers import Modifier, modifier
from tests.support.oracle.one_claim import participation
from tests.support.oracle.premium import Premium, premium
from tests.support.oracle.statements import net_billed, settled_together, unpaid

LOADED = ("illustrative-private", "illustrative-public")
BUILT_IN = ("ohio-private-2009", "ohio-private-2010", "ohio-private-2011", "ohio-public-2010", "ohio-public-2011")
PLANS = [Plan(name) for name in (*BUILT_IN, *LOADED)]
SUBJECTS = ("billing", "modifiers", "premiums", "verify")


class Difference(NamedTuple):
    subject: str
    month: str
    what: tuple
    ledger: object
    oracle: object

    def __str__(self):
        return f"{self.subject} after {self.month}, {self.what}: ledger {self.ledger}, oracle {self.oracle}"


def differences(parts, target, subjects=SUBJECTS):
    """The first of each subject. After it the two may remember different things, so more would only repeat it."""
    found, arrived, biller = {}, [], Biller()
    for index, (events, month) in enumerate(parts):
        today = _day_after(month)
        arrived += events
        facts = Oracle(arrived, PLANS)
        with Ledger(target, create=True, today=today, kafka="", on_warning=lambda _: None) as ledger:
            for name in LOADED if index == 0 else ():
                ledger.load_plan(bundled_plan(name))
            rejections = ledger.ingest(events).rejections
            assert not rejections, rejections
            answers = {
                "billing": _billing(ledger, facts, biller, month, today),
                "modifiers": _modifiers(ledger, facts, today),
                "premiums": _premiums(ledger, facts, today),
                "verify": _verification(ledger) if index == len(parts) - 1 else (),
            }
            for subject in (one for one in subjects if one not in found):
                for what, ledgers, oracles in answers[subject]:
                    if ledgers != oracles:
                        found[subject] = Difference(subject, month, what, ledgers, oracles)
                        break
    return list(found.values())


def _day_after(month):
    return month_end(*map(int, month.split("-"))) + ONE_DAY


def _billing(ledger, facts, biller, month, today):
    """(what, the ledger's answer, the oracle's)."""
    issued_before = len(biller.invoices)
    run, expected = ledger.bill(month), biller.run(facts, month, today)
    yield ("broken invariants",), [one.reason for one in run.held_years if one.reason.code == "invariant_broken"], []
    amounts = defaultdict(int)
    for invoice in run.invoices:
        for line in invoice.lines:
            amounts[invoice.policy_id, line.kind, line.policy_id, line.policy_year] += line.amount
    held = {(one.kind, one.policy_id, one.policy_year): one.reason for one in run.held_years}
    for key in sorted({*amounts, *expected.amounts}):
        why = held.get(key[1:]), expected.held.get(key[1:])
        yield ("amount", *key, *filter(None, why)), amounts.get(key, 0), shown(expected.amounts.get(key, 0))
    # A hold on an account that was never billed shows in the amounts, if it makes any difference.
    for account in sorted(filter(biller.payers, biller.billed)):
        why = held.get(account) or expected.held.get(account)
        yield ("held", *account, why), account in held, account in expected.held
    yield (
        ("invoices",),
        [(int(one.number), one.policy_id, one.amount) for one in run.invoices],
        [(one.number, one.payer, shown(one.amount)) for one in biller.invoices[issued_before:]],
    )
    yield from _statements(ledger, facts, biller.invoices, today)


def _statements(ledger, facts, invoices, today):
    for family in sorted({tuple(settled_together(facts, one, today)) for one in facts.policies}):
        statements = [ledger.statement(policy_id) for policy_id in family]
        left = unpaid(facts, invoices, family, today)
        listed = {int(one.number): one.unpaid for statement in statements for one in statement.invoices}
        yield ("unpaid", *family), listed, {number: shown(amount) for number, amount in left.items()}
        in_all = net_billed(facts, invoices, family, today)
        yield ("balance", *family), sum(one.balance for one in statements), shown(in_all)
        for one in statements:
            own = net_billed(facts, invoices, [one.policy_id], today)
            yield ("transferred", one.policy_id), one.balance - one.transferred, shown(own)
            # Whose statement shows money that is left over is not laid down.
            if in_all >= 0:
                owes = sum(left[invoice.number] for invoice in invoices if invoice.payer == one.policy_id)
                yield ("balance", one.policy_id), one.balance, shown(owes)


def _modifiers(ledger, facts, today):
    for year in (*YEARS, YEARS[-1] + 1):
        rated = ledger.em(year)
        yield ("policies", year), sorted(one.policy_id for one in rated), sorted(facts.policies)
        for one in rated:
            for name, exact in zip(Modifier._fields, modifier(facts, one.policy_id, year, today), strict=True):
                yield (name, one.policy_id, year), getattr(one, name), exact if name == "group_id" else shown(exact)


def _premiums(ledger, facts, today):
    for year in YEARS:
        for one in list(ledger.premiums(year)):
            for name, exact in zip(Premium._fields, premium(facts, one.policy_id, year, today), strict=True):
                yield (name, one.policy_id, year), getattr(one, name), shown(exact)
            yield ("is negative", one.policy_id, year), (one.premium or 0) < 0, False


def _verification(ledger):
    verified = ledger.verify()
    yield ("faults",), (verified.ok, verified.faults), (True, [])


def reached(parts):
    """What a book makes the oracle do, so that agreement on it can be shown to mean something."""
    seen, arrived, biller = set(), [], Biller()
    for events, month in parts:
        arrived += events
        facts, today = Oracle(arrived, PLANS), _day_after(month)
        run = biller.run(facts, month, today)
        for (payer, kind, policy_id, _), amount in run.amounts.items():
            seen |= {
                kind,
                f"{kind} credit" if amount < 0 else kind,
                "billed to another" if payer != policy_id else kind,
            }
        seen |= {f"held: {why}" for one, why in run.held.items() if biller.payers(one)}
    seen |= {"fixed EM has since moved" for key, em in biller.fixed_ems.items() if _has_moved(facts, *key, em, today)}
    for policy_id in facts.policies:
        for year in YEARS:
            rated, priced = modifier(facts, policy_id, year, today), premium(facts, policy_id, year, today)
            if rated.group_id:
                seen.add("group EM")
            elif participation(facts, policy_id, year, today):
                seen.add("One Claim")
            elif rated.em != rated.individual_em:
                seen.add("capped EM")
            if priced.deductible_credit:
                seen.add("premium credit")
    return seen


def _has_moved(facts, policy_id, year, em, today):
    is_unpublished = not facts.every("em.published", policy_id=policy_id, policy_year=year)
    return policy_id in facts.policies and is_unpublished and modifier(facts, policy_id, year, today).em != em


def shrink(parts, still_fails):
    """Drops runs and events until none can go."""
    while True:
        before = parts
        for index in reversed(range(len(parts))):
            if len(parts) > 1 and still_fails(smaller := _without_run(parts, index)):
                parts = smaller
        size = max(sum(len(part.events) for part in parts) // 2, 1)
        while size:
            # By type, since whole types are often beside the point.
            events = sorted((e for part in parts for e in part.events), key=lambda e: (e["type"], e["id"]))
            for start in range(0, len(events), size):
                dropped = events[start : start + size]
                smaller = [Part([e for e in part.events if e not in dropped], part.month) for part in parts]
                if still_fails(smaller):
                    parts = smaller
            size //= 2
        if parts == before:
            return parts


def _without_run(parts, index):
    """Its events arrive with the next part, if there is one."""
    following = [Part(parts[index].events + part.events, part.month) for part in parts[index + 1 : index + 2]]
    return [*parts[:index], *following, *parts[index + 2 :]]


def _on_sqlite(parts, subjects):
    with tempfile.TemporaryDirectory() as folder:
        return differences(parts, Path(folder) / "ledger.db", subjects)


def _print_smallest(parts, difference):
    subjects = ("billing", "verify") if difference.subject == "verify" else (difference.subject,)

    def alike(smaller):
        return [one for one in _on_sqlite(smaller, subjects) if one.what[0] == difference.what[0]]

    smallest = shrink([part for part in parts if part.month <= difference.month], alike)
    for events, month in smallest:
        for event in sorted(events, key=lambda e: (e["time"], e["source"], e["id"])):
            print(json.dumps(event, ensure_ascii=False))
        print(f"# bill {month}")
    print(f"# {alike(smallest)[0]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="the seed after the last")
    parser.add_argument("--only", choices=SUBJECTS[:-1], help="compare one subject")
    parser.add_argument("--shrink", action="store_true", help="print a smallest book for each difference")
    options = parser.parse_args()
    seen, differing = Counter(), 0
    for seed in range(options.first, options.stop):
        parts = mixed_book(seed)
        found = _on_sqlite(parts, (options.only,) if options.only else SUBJECTS)
        seen.update(reached(parts))
        differing += bool(found)
        for difference in found:
            print(f"seed {seed}: {difference}", flush=True)
            if options.shrink:
                _print_smallest(parts, difference)
    for what, count in sorted(seen.items()):
        print(f"{count:5} {what}")
    print(f"{differing} of {options.stop - options.first} seeds differ")
    return bool(differing)


if __name__ == "__main__":
    raise SystemExit(main())
