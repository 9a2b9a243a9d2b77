"""Small books, written one fact to a line, and ways to compare what two ledgers answer."""

import csv
import json
import os
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

from compledger import bundled_plan
from compledger.rules.plans.tables import plan_from_tables, plan_tables

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
FIRST_BOOK = ROOT / "examples" / "first-book.jsonl"
FIRST_ANSWERS = json.loads((ROOT / "examples" / "first-book.answers.json").read_text())

D = Decimal


def shared_data(name):
    """Public data under other licences is read where it lies, beside the project or in COMPLEDGER_TEST_DATA."""
    path = Path(os.environ.get("COMPLEDGER_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.is_file():
        if os.environ.get("CI"):
            pytest.fail(f"In CI the data is required. {name} is not in {path.parent}")
        pytest.skip(f"{name} is not in {path.parent}")
    return path


def event(type_, data, id="1", source="test", time="2011-01-01T00:00:00Z"):
    return {"specversion": "1.0", "id": id, "source": source, "type": type_, "time": time, "data": data}


PAYMENT = event(
    "payment.made",
    {"payment_id": "P1", "claim_id": "C1", "paid_on": "2011-03-04", "category": "medical", "amount": "412.50"},
)


def changed(original, **data):
    return original | {"data": original["data"] | data}


class Book(list):
    """Each event is timed after the one before, unless it is given a time."""

    def add(self, type_, time=None, source="test", **data):
        moment = datetime(2011, 1, 1, tzinfo=UTC) + timedelta(seconds=len(self))
        self.append(event(type_, data, str(len(self) + 1), source, time or moment.isoformat()))
        return self

    def policy(self, policy_id="CITY", employer_type="public", **more):
        terms = {"name": f"Name of {policy_id}", "employer_type": employer_type, "effective_on": "2000-01-01"}
        return self.add("policy.registered", policy_id=policy_id, **terms | more)

    def payroll(self, start, end, amount, policy_id="CITY", class_code="9431", **more):
        lines = [{"class_code": class_code, "payroll": amount}]
        return self.add(
            "payroll.reported", policy_id=policy_id, period_start=start, period_end=end, lines=lines, **more
        )

    def city(self, policy_id="CITY", payroll="20000000"):
        """For 2011, with 20,000,000: TEL 206,000, credibility 0.35, maximum claim 112,500, TLL 185,400."""
        return self.policy(policy_id).payroll("2006-01-01", "2009-12-31", payroll, policy_id)

    def claim(self, claim_id="C1", injured="2011-01-10", policy_id="CITY", paid=None, **more):
        more = {"kind": "lost_time"} | more
        self.add("claim.reported", claim_id=claim_id, policy_id=policy_id, injury_date=injured, **more)
        return self if paid is None else self.pay(paid, injured, claim_id)

    def pay(self, amount, on, claim_id="C1", category="medical", payment_id=None, **more):
        payment = {"payment_id": payment_id or f"P{len(self)}", "paid_on": on, "category": category, "amount": amount}
        return self.add("payment.made", claim_id=claim_id, **payment, **more)

    def void(self, payment_id, on, claim_id="C1"):
        return self.add("payment.voided", claim_id=claim_id, payment_id=payment_id, voided_on=on)

    def recover(self, amount, on, claim_id="C1"):
        return self.add(
            "recovery.received", claim_id=claim_id, recovery_id=f"R{len(self)}", received_on=on, amount=amount
        )

    def reserve(self, amount, on, claim_id="C1", category="medical", **more):
        return self.add(
            "reserve.changed", claim_id=claim_id, effective_on=on, category=category, outstanding=amount, **more
        )

    def status(self, status, on, claim_id="C1"):
        return self.add("claim.status_changed", claim_id=claim_id, effective_on=on, status=status)

    def valued(self, on, claim_id="C1", **figures):
        return self.add("claim.valued", claim_id=claim_id, valued_on=on, **figures)

    def elect(self, per_claim, year=2011, policy_id="CITY", **more):
        return self.add("deductible.elected", policy_id=policy_id, policy_year=year, per_claim=per_claim, **more)

    def roster(self, *members, group_id="G", year=2010, **more):
        return self.add("roster.filed", group_id=group_id, policy_year=year, members=list(members), **more)

    def enrol(self, program, year=2011, policy_id="CITY", **more):
        return self.add("program.enrolled", policy_id=policy_id, policy_year=year, program=program, **more)

    def leave(self, program, on, reason="withdrew", year=2011, policy_id="CITY"):
        terms = {"program": program, "reason": reason, "left_on": on}
        return self.add("program.left", policy_id=policy_id, policy_year=year, **terms)

    def lapse(self, start, reinstated=None, policy_id="CITY"):
        return self.add("coverage.lapsed", policy_id=policy_id, lapsed_on=start, reinstated_on=reinstated)

    def owe(self, amount, due, policy_id="CITY", **more):
        return self.add("arrears.reported", policy_id=policy_id, due_on=due, amount=amount, **more)

    def succeed(self, policy_id, successor_id, on, **more):
        return self.add("policy.succeeded", policy_id=policy_id, successor_id=successor_id, effective_on=on, **more)

    def publish(self, em, year=2010, policy_id="CITY"):
        return self.add("em.published", policy_id=policy_id, policy_year=year, em=em)

    def remit(self, amount, on, policy_id="CITY", remittance_id=None, **more):
        remittance = {"remittance_id": remittance_id or f"R{len(self)}", "received_on": on, "amount": amount}
        return self.add("remittance.received", policy_id=policy_id, **remittance, **more)

    def retract(self, event_id=None, **more):
        """The last event, unless another is named."""
        return self.add("event.retracted", event_id=event_id or self[-1]["id"], claim_id="C1", **more)

    def into(self, ledger):
        intake = ledger.ingest(self)
        assert intake.rejections == []
        return ledger

    def file(self, name="book.jsonl"):
        Path(name).write_text("".join(json.dumps(one) + "\n" for one in self))
        return name


def plan_like(name, year, tables=(), **parameters):
    """A bundled plan with other parameters, and with tables given as CSV text."""
    rows = plan_tables(bundled_plan(name))
    rows |= {table: list(csv.DictReader(text.split())) for table, text in dict(tables).items()}
    for row in rows["plan"]:
        row["value"] = str({"name": "test", "policy_year": year, **parameters}.get(row["parameter"], row["value"]))
    return plan_from_tables(rows)


def said(ledger, kind, **when):
    return " ".join(found.message for found in ledger.exceptions(**when) if found.kind == kind)


def kinds(ledger, **when):
    return [found.kind for found in ledger.exceptions(**when)]


def amounts(run):
    return {invoice.policy_id: str(invoice.amount) for invoice in run.invoices}


def answers(ledger, years=(2010, 2011, 2012), dates=("2009-08-31", "2011-06-30", None)):
    """All that a ledger says, in a form to compare."""
    said = {"invoices": ledger.invoices(), "modifiers": list(ledger.current_modifiers())}
    for day in dates:
        said["claims", day] = ledger.claims(as_of=day)
        said["exceptions", day] = ledger.exceptions(as_of=day)
        said["triangle", day] = ledger.triangle("incurred", as_of=day)
        said["reserves", day] = ledger.reserves(as_of=day)
        for year in years:
            said["em", year, day] = ledger.em(year, as_of=day)
    return said


def check_first_book(cli):
    for command, expected in FIRST_ANSWERS.items():
        rows = cli(*command.split(), "--format", "json").json
        if command.startswith("bill"):
            assert {row["policy_id"]: row["amount"] for row in rows} == expected
        else:
            by_id = {row["claim_id" if command.startswith("claims") else "policy_id"]: row for row in rows}
            assert {key: {name: row[name] for name in expected[key]} for key, row in by_id.items()} == expected


def employers():
    """Three with a deductible of 10,000, and a claim each."""
    book = Book()
    for name in "ABC":
        book.policy(name).elect("10000", policy_id=name).claim(f"{name}1", policy_id=name)
    return book
