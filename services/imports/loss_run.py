"""A loss run: a snapshot of each claim on a valuation date."""

from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, get_args

from compledger.events.fields import ClaimKind
from compledger.events.models import ClaimReported, ClaimStatusChanged, ClaimValued
from compledger.services.imports.headers import CATEGORIES
from compledger.services.imports.kind import (
    IMPORTED,
    IN_FILE,
    LEFT_OUT,
    ROUNDING,
    ZERO,
    Kind,
    Statement,
    Totals,
    must_agree,
    stated,
    to_cents,
)
from compledger.services.imports.loss_figures import INCURRED, OUTSTANDING, PAID, Disagreement, Figures
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Fault, Record, Remarks

COLUMNS = "claims", "paid", "outstanding", "incurred"
_REPEATED, _EXPENSE, _RECOVERIES, _CLOSED = "Repeated rows", "Expense", "Recoveries", "Reserves on closed claims"
_STATED = *PAID, *OUTSTANDING, "recovered"
_AMOUNTS = *_STATED, *INCURRED, "paid", "outstanding", "incurred", "net_incurred"
_ABOUT = "injury_date", "reported_on", "kind", "status", "accident_id"
# Of rows that are added together, the last of these that any has.
_BY_SEVERITY, _BY_OPENNESS = get_args(ClaimKind), ("denied", "closed", "open")


def scope_of(policy_id: str, valued_on: date) -> str:
    return f"{policy_id}\0{valued_on}"


class LossRun(Kind):
    name = "loss-run"
    required = "claim_id", "policy_id", "injury_date", "valued_on"
    fields = *required, *_ABOUT[1:], *_AMOUNTS, "employer_type"
    drops = True

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        lines = IN_FILE, LEFT_OUT, _REPEATED, _EXPENSE, _RECOVERIES, _CLOSED, ROUNDING, IMPORTED
        self.totals = Totals("valued_on", COLUMNS, lines)
        self._closed_with_payments = self._closed_reserving_them = 0

    def missing(self, given: Collection[str]) -> list[str]:
        paid, outstanding, incurred = (any(m in name for name in given) for m in ("paid", "outstanding", "incurred"))
        return super().missing(given) + ([] if paid or (outstanding and incurred) else ["paid"])

    def needs(self, given: Collection[str]) -> tuple[str, ...]:
        return (*self.required, "status") if "status" in given else self.required

    def check(self, record: Record) -> None:
        values, note = record.values, partial(self.remarks.note, record.row)
        if values.get("recovered", 0) < 0:
            values["recovered"] = -values["recovered"]
            if self.negative_recoveries:
                note("Recoveries are shown as negative, and are read as money received")
            else:
                record.faults.append(Fault("recovered", "it is negative, and other recoveries are not. Correct it"))
        for name in ("injury_date", "reported_on"):
            if name in values and values[name] > values.get("valued_on", date.max):
                reason = f"{values[name]} is after the valuation date, {values['valued_on']}. Correct one of them"
                record.faults.append(Fault(name, reason))
        if any(fault.field in _AMOUNTS for fault in record.faults):
            return
        if not any(name in values for name in _AMOUNTS):
            reason = "the claim has no amounts. Fill them in, or have a mapping say that empty amounts are zero"
            record.faults.append(Fault(next(name for name in _AMOUNTS if name in self.given), reason))
            return
        if "kind" not in values:
            lost_time = any(values.get(names[1]) for names in (PAID, OUTSTANDING, INCURRED))
            split = any(names[0] in self.given for names in (PAID, OUTSTANDING, INCURRED))
            values["kind"] = "medical_only" if split and not lost_time else "lost_time"
            note("With no kind, a claim is medical only if all its losses are medical, and else lost time")
        try:
            Figures(values, self.given, note).complete()
        except Disagreement as error:
            record.faults.append(error.fault)
            return
        is_open = values.get("status", "open") == "open"
        for name in (*PAID[:2], *(OUTSTANDING[:2] if is_open else ()), *["recovered"] * ("recovered" in self.given)):
            if name not in values:
                note(f"{name} is not given, so it stays as the ledger has it, or at nothing", warning=True)
        if not is_open and (paid := _sum(values, PAID)):
            self._closed_with_payments += 1
            self._closed_reserving_them += paid == _sum(values, OUTSTANDING)

    def shown(self, values: dict[str, Any]) -> dict[str, Any]:
        about = {name: values.get(name) for name in (*self.required, "kind", "status")}
        return about | {name: to_cents(values[name]) if name in values else None for name in _STATED}

    def unit(self, values: dict[str, Any]) -> tuple[object, ...]:
        return values["valued_on"], values["claim_id"]

    def first_day(self, values: dict[str, Any]) -> date | None:
        return values.get("injury_date")

    def check_together(self, records: list[Record]) -> None:
        about = f"claim {records[0].values['claim_id']} is in the file twice, and"
        must_agree(records, ["policy_id"], about, "If these are two claims, have a mapping build claim_id from both")
        if self.mapping.repeated_rows != "add":
            rest = [record for record in records if not record.faults]
            must_agree(rest, (*_STATED, *_ABOUT), about, "Remove one row, or have them added up with --add-repeated")

    def count(self, record: Record, line: str, sign: int) -> None:
        values = record.values
        paid, outstanding = (_sum(values, parts) or values.get(name, ZERO) for name, parts in _TOTALS)
        self._add(values, line, sign, sign * paid, sign * outstanding)

    def _add(self, values: dict[str, Any], line: str, claims: int, paid: Decimal, outstanding: Decimal) -> None:
        self.totals.add(values.get("valued_on"), line, claims, paid, outstanding, paid + outstanding)

    def _merged(self, records: list[Record]) -> dict[str, Any]:
        first, *others = records
        if self.mapping.repeated_rows != "add":
            for record in others:
                self.count(record, _REPEATED, -1)
                self.remarks.note(
                    record.row, "A claim is repeated with the same figures, and counts once", warning=True
                )
            return first.values
        merged = dict(first.values)
        for record in others:
            self._add(merged, _REPEATED, -1, ZERO, ZERO)
            self.remarks.note(record.row, "A repeated claim is added to its first row")
            if any(record.values.get(name) != first.values.get(name) for name in _ABOUT):
                text = "Added rows differ: a claim takes their earliest dates and gravest kind, and is open if any is"
                self.remarks.note(record.row, text, warning=True)
            for name, value in record.values.items():
                if name not in merged:
                    merged[name] = value
                elif name in _STATED:
                    merged[name] += value
                elif name in ("kind", "status"):
                    merged[name] = max(merged[name], value, key=(_BY_SEVERITY + _BY_OPENNESS).index)
                else:
                    merged[name] = min(merged[name], value)
        return merged

    def statements(self, records: list[Record]) -> Iterator[Statement]:
        values = self._merged(records) if len(records) > 1 else records[0].values
        cents = {name: to_cents(values[name]) for name in _STATED if name in values}
        day, status = values["valued_on"], values.get("status")
        is_open = status in (None, "open")
        self._add(values, _EXPENSE, 0, -_sum(values, PAID[2:]), -_sum(values, OUTSTANDING[2:]))
        self._add(values, _CLOSED, 0, ZERO, ZERO if is_open else -_sum(values, OUTSTANDING[:2]))
        self._add(values, IMPORTED, 1, _sum(cents, PAID[:2]), _sum(cents, OUTSTANDING[:2]) if is_open else ZERO)
        for line, figures in ((_RECOVERIES, values), (IMPORTED, cents)):
            self.totals.add(day, line, 0, 0, 0, -figures.get("recovered", ZERO))

        scope, claim_id = scope_of(values["policy_id"], day), values["claim_id"]
        about = {name: values.get(name) for name in ("policy_id", "injury_date", "kind", "reported_on", "accident_id")}
        yield stated(ClaimReported, scope, day, claim_id=claim_id, **about)
        if status:
            yield stated(ClaimStatusChanged, scope, day, claim_id=claim_id, effective_on=day, status=status)
        totals = {
            name: {category: cents[part] for category, part in zip(CATEGORIES, parts, strict=True) if part in cents}
            for name, parts in _TOTALS
        }
        yield stated(
            ClaimValued, scope, day, claim_id=claim_id, valued_on=day, **totals, recovered=cents.get("recovered")
        )

    def finish(self) -> None:
        report = self.remarks.report
        if "status" not in self.given:
            report.notes.append("There is no status column, so claims keep their status, and a new one is open.")
        if self._closed_reserving_them * 2 > self._closed_with_payments:
            report.warnings.append(
                "Most closed claims have a reserve equal to their paid, so this file's reserves may be total incurred. "
                'If they are, put reserve_means = "incurred" in a mapping.'
            )


_TOTALS = ("paid", PAID), ("outstanding", OUTSTANDING)


def _sum(values: dict[str, Any], names: list[str]) -> Decimal:
    return sum([values[name] for name in names if name in values], ZERO)
