"""A file of payroll: what each policy paid in each class, for a period or a calendar year."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from compledger.events.codes import Code
from compledger.events.limits import MAX_PAYROLL_LINES
from compledger.events.models import PayrollReported
from compledger.events.notices import Notice
from compledger.services.imports.file_types import FileType, StatedFact, must_not_be_negative, stated_fact
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Record, Remarks
from compledger.services.imports.totals import ZERO, Line, Totals, to_cents

_REPEATED_CLASS = "A class is repeated in one period, and its rows are added up"


class Payroll(FileType):
    """A row for each policy, period and class. A policy's rows for one period make one report."""

    name = "payroll"
    required = ("class_code", "policy_id", "period_start", "period_end", "payroll")
    fields = (*required, "year", "name", "employer_type")
    unit_fields = ("policy_id", "period_start", "period_end")

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        self.totals = Totals(
            section_column="ending_in",
            columns=("rows", "payroll"),
            lines=(Line.IN_FILE, Line.LEFT_OUT, Line.ROUNDING, Line.TO_IMPORT),
        )
        # The first row of the period that ends last, among those of the policy that is being checked.
        self._latest_ending: Record | None = None

    def needed_fields(self, supplied: Collection[str]) -> tuple[str, ...]:
        if "year" in supplied and "period_start" not in supplied and "period_end" not in supplied:
            return ("class_code", "policy_id", "year", "payroll")
        return self.required

    def check(self, record: Record) -> None:
        values = record.values
        if "year" in values and "period_start" not in self.supplied:
            values["period_start"] = date(values["year"], 1, 1)
            values["period_end"] = date(values["year"], 12, 31)
            self.remarks.note(record.row, "A year is read as a calendar year")
        start = values.get("period_start", date.min)
        end = values.get("period_end", date.max)
        if end < start:
            record.add_fault("period_end", f"{end} is before the period's start, {start}. Correct one")

    def day_in_force(self, values: dict[str, Any]) -> date | None:
        return values.get("period_start")

    def check_together(self, records: list[Record]) -> None:
        payroll_by_class = _payroll_by_class(records)
        for record in records:
            # A negative row is an adjustment, unless it leaves its class negative.
            if payroll_by_class[record.values["class_code"]] < 0:
                must_not_be_negative(record, "payroll")
        first = records[0]
        if len(payroll_by_class) > MAX_PAYROLL_LINES:
            first.add_fault("class_code", f"one report can have at most {MAX_PAYROLL_LINES:,} classes")
        self._check_overlap(first)

    def _check_overlap(self, record: Record) -> None:
        """Periods come in order of policy and start, so one overlaps another only if it overlaps the last to end."""
        earlier = self._latest_ending
        if earlier is None or earlier.values["policy_id"] != record.values["policy_id"]:
            self._latest_ending = record
            return
        earlier_end = earlier.values["period_end"]
        if record.values["period_start"] <= earlier_end:
            reason = (
                f"the period overlaps that of row {earlier.row}, which ends on {earlier_end}, and one would replace "
                "the other on those days. Correct the dates, or import an audit or an amendment as a file of its own"
            )
            record.add_fault("period_start", reason)
        if record.values["period_end"] > earlier_end:
            self._latest_ending = record

    def count(self, record: Record, line: Line, sign: int) -> None:
        end = record.values.get("period_end")
        ending_in = str(end.year) if end else None
        self.totals.add(ending_in, line, sign, sign * record.values.get("payroll", ZERO))

    def facts(self, records: list[Record]) -> Iterator[StatedFact]:
        self._remark_on_repeated_classes(records)
        first_row = records[0].values
        policy_id = first_row["policy_id"]
        period_end = first_row["period_end"]
        lines: list[dict[str, Any]] = [
            {"class_code": class_code, "payroll": to_cents(payroll)}
            for class_code, payroll in sorted(_payroll_by_class(records).items())
        ]
        total_payroll = sum(line["payroll"] for line in lines)
        self.totals.add(str(period_end.year), Line.TO_IMPORT, len(records), total_payroll)
        yield stated_fact(
            PayrollReported,
            scope=policy_id,
            day=period_end,
            policy_id=policy_id,
            period_start=first_row["period_start"],
            period_end=period_end,
            lines=lines,
        )

    def _remark_on_repeated_classes(self, records: list[Record]) -> None:
        seen = set()
        for record in records:
            class_code = record.values["class_code"]
            if class_code not in seen:
                seen.add(class_code)
            elif self.mapping.repeated_rows == "add":
                self.remarks.note(record.row, _REPEATED_CLASS)
            else:
                self.remarks.warn(record.row, Notice(Code.ROWS_REPEATED, _REPEATED_CLASS))


def _payroll_by_class(records: list[Record]) -> dict[str, Decimal]:
    payroll_by_class: dict[str, Decimal] = defaultdict(Decimal)
    for record in records:
        payroll_by_class[record.values["class_code"]] += record.values["payroll"]
    return payroll_by_class
