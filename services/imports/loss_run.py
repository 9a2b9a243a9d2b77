"""A loss run: a snapshot of each claim on a valuation date."""

from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, get_args

from compledger.events.codes import Code
from compledger.events.fields import ClaimKind
from compledger.events.models import ClaimReported, ClaimStatusChanged, ClaimValued
from compledger.events.notices import Notice
from compledger.services.imports.file_types import FileType, StatedFact, must_agree, stated_fact
from compledger.services.imports.loss_figures import (
    INCURRED,
    OUTSTANDING,
    PAID,
    Disagreement,
    LossFigures,
    Measure,
    sum_of,
)
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Record, Remarks, without_faults
from compledger.services.imports.totals import ZERO, Line, Totals, to_cents

TOTALS_COLUMNS = ("claims", "paid", "outstanding", "incurred")
_TOTALS_LINES = (
    Line.IN_FILE,
    Line.LEFT_OUT,
    Line.REPEATED,
    Line.EXPENSE,
    Line.RECOVERIES,
    Line.CLOSED_RESERVES,
    Line.ROUNDING,
    Line.TO_IMPORT,
)

_MEASURES = (PAID, OUTSTANDING, INCURRED)
# The amounts that a claim.valued event holds. A file's other amounts serve to work these out.
_VALUED_AMOUNTS = (*PAID.parts, *OUTSTANDING.parts, "recovered")
_AMOUNTS = (*_VALUED_AMOUNTS, *INCURRED.parts, "paid", "outstanding", "incurred", "net_incurred")
# "kind" is the claim's kind, such as lost time.
_OPTIONAL_DETAILS = ("reported_on", "kind", "status", "accident_id")
_DETAILS = ("injury_date", *_OPTIONAL_DETAILS)
# Of rows that are added together, the claim takes the last of these that any has.
_CLAIM_KINDS_BY_SEVERITY = get_args(ClaimKind)
_STATUSES_BY_OPENNESS = ("denied", "closed", "open")

_NOT_GIVEN = {
    name: Notice(Code.AMOUNT_NOT_GIVEN, f"{name} is not given, so it stays as the ledger has it, or at nothing")
    for name in _VALUED_AMOUNTS
}
_REPEATED_CLAIM = Notice(Code.ROWS_REPEATED, "A claim is repeated with the same figures, and counts once")
_ADDED_ROWS_DIFFER = Notice(
    Code.ADDED_ROWS_DIFFER,
    "Added rows differ: a claim takes their earliest dates and gravest kind, and is open if any is",
)
_RESERVES_MAY_BE_INCURRED = Notice(
    Code.RESERVES_MAY_BE_INCURRED,
    "Most closed claims have a reserve equal to their paid, so this file's reserves may be total incurred. "
    'If they are, put reserve_means = "incurred" in a mapping.',
)


def valuation_scope(policy_id: str, valued_on: date) -> str:
    """What a corrected loss run replaces whole: one policy's claims on one valuation date."""
    return f"{policy_id}\0{valued_on}"


class LossRun(FileType):
    """A row for each claim and valuation date."""

    name = "loss-run"
    required = ("claim_id", "policy_id", "injury_date", "valued_on")
    fields = (*required, *_OPTIONAL_DETAILS, *_AMOUNTS, "employer_type")
    unit_fields = ("valued_on", "claim_id")
    can_retract = True

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        self.totals = Totals(section_column="valued_on", columns=TOTALS_COLUMNS, lines=_TOTALS_LINES)
        self._closed_with_payments = 0
        self._closed_with_reserve_equal_to_paid = 0

    def needed_fields(self, supplied: Collection[str]) -> tuple[str, ...]:
        if "status" in supplied:
            return (*self.required, "status")
        return self.required

    def missing_fields(self, supplied: Collection[str]) -> list[str]:
        def supplies(measure: Measure) -> bool:
            return any(name in supplied for name in (measure.total, *measure.parts))

        missing = super().missing_fields(supplied)
        supplies_incurred = supplies(INCURRED) or "net_incurred" in supplied
        can_work_out_paid = supplies(OUTSTANDING) and supplies_incurred
        if not supplies(PAID) and not can_work_out_paid:
            missing.append("paid")
        return missing

    def preview(self, values: dict[str, Any]) -> dict[str, Any]:
        details = {name: values.get(name) for name in (*self.required, "kind", "status")}
        return details | dict.fromkeys(_VALUED_AMOUNTS) | _rounded_amounts(values)

    def day_in_force(self, values: dict[str, Any]) -> date | None:
        return values.get("injury_date")

    # One row

    def check(self, record: Record) -> None:
        self._check_recovery(record)
        _check_dates(record)
        if any(fault.field in _AMOUNTS for fault in record.faults):
            return
        if not any(name in record.values for name in _AMOUNTS):
            first_amount = next(name for name in _AMOUNTS if name in self.supplied)
            reason = "the claim has no amounts. Fill them in, or have a mapping say that empty amounts are zero"
            record.add_fault(first_amount, reason)
            return
        if "kind" not in record.values:
            self._infer_claim_kind(record)
        try:
            LossFigures(record.values, self.supplied, partial(self.remarks.note, record.row)).complete()
        except Disagreement as error:
            record.faults.append(error.fault)
            return
        self._warn_of_unstated_amounts(record)
        if not _is_open(record.values):
            self._count_closed_claim(record.values)

    def _check_recovery(self, record: Record) -> None:
        recovered = record.values.get("recovered", 0)
        if recovered >= 0:
            return
        record.values["recovered"] = -recovered
        if self.negative_recoveries:
            self.remarks.note(record.row, "Recoveries are shown as negative, and are read as money received")
        else:
            record.add_fault("recovered", "it is negative, and other recoveries are not. Correct it")

    def _infer_claim_kind(self, record: Record) -> None:
        has_indemnity = any(record.values.get(measure.indemnity) for measure in _MEASURES)
        file_shows_medical = any(measure.medical in self.supplied for measure in _MEASURES)
        is_medical_only = file_shows_medical and not has_indemnity
        record.values["kind"] = "medical_only" if is_medical_only else "lost_time"
        note = "With no kind, a claim is medical only if all its losses are medical, and else lost time"
        self.remarks.note(record.row, note)

    def _warn_of_unstated_amounts(self, record: Record) -> None:
        expected = list(PAID.losses)
        if _is_open(record.values):
            expected += OUTSTANDING.losses
        if "recovered" in self.supplied:
            expected.append("recovered")
        for name in expected:
            if name not in record.values:
                self.remarks.warn(record.row, _NOT_GIVEN[name])

    def _count_closed_claim(self, values: dict[str, Any]) -> None:
        """A closed claim whose reserve equals its paid suggests that the file's "reserve" means incurred."""
        paid = sum_of(values, PAID.parts)
        if not paid:
            return
        self._closed_with_payments += 1
        if paid == sum_of(values, OUTSTANDING.parts):
            self._closed_with_reserve_equal_to_paid += 1

    # One claim's rows

    def check_together(self, records: list[Record]) -> None:
        if len(records) == 1:
            return
        subject = f"claim {records[0].values['claim_id']} is in the file twice, and"
        must_agree(records, ["policy_id"], subject, "If these are two claims, have a mapping build claim_id from both")
        if self.mapping.repeated_rows != "add":
            remedy = "Remove one row, or have them added up with --add-repeated"
            must_agree(without_faults(records), (*_VALUED_AMOUNTS, *_DETAILS), subject, remedy)

    def facts(self, records: list[Record]) -> Iterator[StatedFact]:
        values = self._as_one_row(records)
        amounts = _rounded_amounts(values)
        self._count_imported(values, amounts)

        claim_id = values["claim_id"]
        valued_on = values["valued_on"]
        scope = valuation_scope(values["policy_id"], valued_on)
        yield stated_fact(
            ClaimReported,
            scope,
            valued_on,
            claim_id=claim_id,
            policy_id=values["policy_id"],
            injury_date=values.get("injury_date"),
            kind=values.get("kind"),
            reported_on=values.get("reported_on"),
            accident_id=values.get("accident_id"),
        )
        if status := values.get("status"):
            yield stated_fact(
                ClaimStatusChanged, scope, valued_on, claim_id=claim_id, effective_on=valued_on, status=status
            )
        yield stated_fact(
            ClaimValued,
            scope,
            valued_on,
            claim_id=claim_id,
            valued_on=valued_on,
            paid=_by_category(amounts, PAID),
            outstanding=_by_category(amounts, OUTSTANDING),
            recovered=amounts.get("recovered"),
        )

    def _as_one_row(self, records: list[Record]) -> dict[str, Any]:
        """A claim's values: its first row's, or the sum of its rows if the mapping says to add them."""
        first, *repeats = records
        if self.mapping.repeated_rows != "add":
            for repeat in repeats:
                self.count(repeat, Line.REPEATED, sign=-1)
                self.remarks.warn(repeat.row, _REPEATED_CLAIM)
            return first.values
        merged = dict(first.values)
        for repeat in repeats:
            self._add_to_totals(merged, Line.REPEATED, claims=-1)
            self.remarks.note(repeat.row, "A repeated claim is added to its first row")
            if any(repeat.values.get(name) != first.values.get(name) for name in _DETAILS):
                self.remarks.warn(repeat.row, _ADDED_ROWS_DIFFER)
            _add_row(merged, repeat.values)
        return merged

    # The whole file

    def count(self, record: Record, line: Line, sign: int) -> None:
        values = record.values
        paid = sum_of(values, PAID.parts) or values.get("paid", ZERO)
        outstanding = sum_of(values, OUTSTANDING.parts) or values.get("outstanding", ZERO)
        self._add_to_totals(values, line, claims=sign, paid=sign * paid, outstanding=sign * outstanding)

    def _count_imported(self, values: dict[str, Any], rounded_amounts: dict[str, Decimal]) -> None:
        """Takes off what the ledger does not count as incurred, and adds what is left, rounded, to the last line."""
        paid_expense = values.get(PAID.expense, ZERO)
        outstanding_expense = values.get(OUTSTANDING.expense, ZERO)
        self._add_to_totals(values, Line.EXPENSE, paid=-paid_expense, outstanding=-outstanding_expense)
        self._add_to_totals(values, Line.RECOVERIES, recovered=values.get("recovered", ZERO))
        if _is_open(values):
            outstanding = sum_of(rounded_amounts, OUTSTANDING.losses)
        else:
            outstanding = ZERO
            self._add_to_totals(values, Line.CLOSED_RESERVES, outstanding=-sum_of(values, OUTSTANDING.losses))
        self._add_to_totals(
            values,
            Line.TO_IMPORT,
            claims=1,
            paid=sum_of(rounded_amounts, PAID.losses),
            outstanding=outstanding,
            recovered=rounded_amounts.get("recovered", ZERO),
        )

    def _add_to_totals(
        self,
        values: dict[str, Any],
        line: Line,
        *,
        claims: int = 0,
        paid: Decimal = ZERO,
        outstanding: Decimal = ZERO,
        recovered: Decimal = ZERO,
    ) -> None:
        incurred = paid + outstanding - recovered
        self.totals.add(values.get("valued_on"), line, claims, paid, outstanding, incurred)

    def finish(self) -> None:
        report = self.remarks.report
        if "status" not in self.supplied:
            report.notes.append("There is no status column, so claims keep their status, and a new one is open.")
        if self._closed_with_reserve_equal_to_paid * 2 > self._closed_with_payments:
            report.warnings.append(_RESERVES_MAY_BE_INCURRED)


def _is_open(values: dict[str, Any]) -> bool:
    status: str = values.get("status", "open")
    return status == "open"


def _check_dates(record: Record) -> None:
    values = record.values
    valued_on = values.get("valued_on", date.max)
    for name in ("injury_date", "reported_on"):
        if name in values and values[name] > valued_on:
            record.add_fault(name, f"{values[name]} is after the valuation date, {valued_on}. Correct one of them")


def _rounded_amounts(values: dict[str, Any]) -> dict[str, Decimal]:
    return {name: to_cents(values[name]) for name in _VALUED_AMOUNTS if name in values}


def _by_category(amounts: dict[str, Decimal], measure: Measure) -> dict[str, Decimal]:
    return {category: amounts[name] for category, name in measure.by_category.items() if name in amounts}


def _add_row(merged: dict[str, Any], values: dict[str, Any]) -> None:
    """Adds another of a claim's rows: amounts add up, and it has the gravest kind and the earliest dates."""
    for name, value in values.items():
        if name not in merged:
            merged[name] = value
        elif name in _VALUED_AMOUNTS:
            merged[name] += value
        elif name == "kind":
            merged[name] = max(merged[name], value, key=_CLAIM_KINDS_BY_SEVERITY.index)
        elif name == "status":
            merged[name] = max(merged[name], value, key=_STATUSES_BY_OPENNESS.index)
        else:
            merged[name] = min(merged[name], value)
