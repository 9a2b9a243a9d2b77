"""The files about employers: their payroll, their groups and their policies."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from compledger.events.limits import MAX_EM, MAX_PAYROLL_LINES, MAX_ROSTER
from compledger.events.models import (
    DeductibleCarriedOver,
    DeductibleElected,
    EmPublished,
    PayrollReported,
    PolicyRegistered,
    RosterFiled,
)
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
    not_negative,
    stated,
    to_cents,
)
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Fault, Record, Remarks

_REPEATED = "Repeated rows"


class Payroll(Kind):
    name = "payroll"
    required = "class_code", "policy_id", "period_start", "period_end", "payroll"
    fields = *required, "year", "name", "employer_type"

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        self.totals = Totals("ending_in", ("rows", "payroll"), (IN_FILE, LEFT_OUT, ROUNDING, IMPORTED))
        self._furthest: Record | None = None

    def needs(self, given: Collection[str]) -> tuple[str, ...]:
        by_year = "year" in given and "period_start" not in given and "period_end" not in given
        return ("class_code", "policy_id", "year", "payroll") if by_year else self.required

    def check(self, record: Record) -> None:
        values = record.values
        if "year" in values and "period_start" not in self.given:
            values |= {"period_start": date(values["year"], 1, 1), "period_end": date(values["year"], 12, 31)}
            self.remarks.note(record.row, "A year is read as a calendar year")
        if values.get("period_end", date.max) < values.get("period_start", date.min):
            reason = f"{values['period_end']} is before the period's start, {values['period_start']}. Correct one"
            record.faults.append(Fault("period_end", reason))

    def unit(self, values: dict[str, Any]) -> tuple[object, ...]:
        return values["policy_id"], values["period_start"], values["period_end"]

    def first_day(self, values: dict[str, Any]) -> date | None:
        return values.get("period_start")

    def _by_class(self, records: list[Record]) -> dict[str, Decimal]:
        totals: dict[str, Decimal] = defaultdict(Decimal)
        for record in records:
            totals[record.values["class_code"]] += record.values["payroll"]
        return totals

    def check_together(self, records: list[Record]) -> None:
        totals = self._by_class(records)
        for record in records:
            if totals[record.values["class_code"]] < 0:
                not_negative(record, "payroll")
        if len(totals) > MAX_PAYROLL_LINES:
            records[0].faults.append(Fault("class_code", f"one report can have at most {MAX_PAYROLL_LINES:,} classes"))
        # Units come in order of policy and start.
        first, earlier = records[0], self._furthest
        if earlier and earlier.values["policy_id"] == first.values["policy_id"]:
            if first.values["period_start"] <= (end := earlier.values["period_end"]):
                reason = (
                    f"the period overlaps that of row {earlier.row}, which ends on {end}, and one would replace the "
                    "other on those days. Correct the dates, or import an audit or an amendment as a file of its own"
                )
                first.faults.append(Fault("period_start", reason))
            if first.values["period_end"] <= end:
                return
        self._furthest = first

    def count(self, record: Record, line: str, sign: int) -> None:
        end = record.values.get("period_end")
        self.totals.add(end and str(end.year), line, sign, sign * record.values.get("payroll", ZERO))

    def statements(self, records: list[Record]) -> Iterator[Statement]:
        seen = set()
        for record in records:
            if (code := record.values["class_code"]) in seen:
                text = "A class is repeated in one period, and its rows are added up"
                self.remarks.note(record.row, text, warning=self.mapping.repeated_rows != "add")
            seen.add(code)
        policy_id, start, end = map(records[0].values.__getitem__, ("policy_id", "period_start", "period_end"))
        totals = {code: to_cents(total) for code, total in sorted(self._by_class(records).items())}
        self.totals.add(str(end.year), IMPORTED, len(records), sum(totals.values()))
        lines = [{"class_code": code, "payroll": total} for code, total in totals.items()]
        yield stated(
            PayrollReported, policy_id, end, policy_id=policy_id, period_start=start, period_end=end, lines=lines
        )


class Roster(Kind):
    name = "roster"
    required = "policy_id", "group_id", "policy_year"
    fields = *required, "program", "group_name", "sponsor", "maximum_ratio"
    whole_units = False

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        self.totals = Totals("policy_year", ("members",), (IN_FILE, LEFT_OUT, _REPEATED, IMPORTED))

    def unit(self, values: dict[str, Any]) -> tuple[object, ...]:
        return values["group_id"], values["policy_year"]

    def check_together(self, records: list[Record]) -> None:
        must_agree(records, self.fields[3:], f"group {records[0].values['group_id']}")
        for record in records[MAX_ROSTER:]:
            record.faults.append(Fault("policy_id", f"a roster can have at most {MAX_ROSTER:,} members"))

    def count(self, record: Record, line: str, sign: int) -> None:
        self.totals.add(record.values.get("policy_year"), line, sign)

    def statements(self, records: list[Record]) -> Iterator[Statement]:
        terms: dict[str, Any] = {"program": "experience"}
        members: set[str] = set()
        for record in records:
            terms |= record.values
            repeated = terms["policy_id"] in members
            self.count(record, *((_REPEATED, -1) if repeated else (IMPORTED, 1)))
            if repeated:
                self.remarks.note(record.row, "A member is repeated, and counts once")
            members.add(terms["policy_id"])
        about = {name: terms.get(name) for name in ("group_id", "policy_year", "program", "sponsor")}
        about["maximum_ratio"] = to_cents(terms["maximum_ratio"]) if "maximum_ratio" in terms else None
        day = date(terms["policy_year"], 1, 1)
        yield stated(
            RosterFiled, terms["group_id"], day, **about, members=sorted(members), name=terms.get("group_name")
        )


class Policies(Kind):
    """A policy can have a row for each policy year, with that year's deductible and published EM."""

    name = "policies"
    required = "policy_id", "name", "employer_type", "effective_on"
    _yearly = "per_claim", "stop_loss", "aggregate_limit", "carried_over", "published_em"
    fields = *required, "policy_year", *_yearly
    drops = True

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        self.totals = Totals("employer_type", ("policies",), (IN_FILE, LEFT_OUT, _REPEATED, IMPORTED))

    def check(self, record: Record) -> None:
        values = record.values
        not_negative(record, "per_claim", "aggregate_limit", "carried_over")
        if not 0 < to_cents(values.get("published_em", Decimal(1))) < MAX_EM:
            record.faults.append(Fault("published_em", f"an EM is above 0 and below {MAX_EM:,}. Correct it"))
        for name, dependants in (("policy_year", self._yearly), ("per_claim", ("stop_loss", "aggregate_limit"))):
            needing = [one for one in dependants if values.get(one, "no") != "no"]
            if needing and name not in values and not record.faults:
                record.faults.append(Fault(needing[0], f"it needs a {name}. Give one, or empty this cell"))

    def unit(self, values: dict[str, Any]) -> tuple[object, ...]:
        return (values["policy_id"],)

    def _years(self, records: list[Record]) -> dict[int, list[Record]]:
        years = defaultdict(list)
        for record in records:
            if "policy_year" in record.values:
                years[record.values["policy_year"]].append(record)
        return years

    def check_together(self, records: list[Record]) -> None:
        about = f"policy {records[0].values['policy_id']}"
        must_agree(records, self.required, about)
        for year, some in self._years(records).items():
            must_agree(some, self._yearly, f"for {year}, {about}")

    def count(self, record: Record, line: str, sign: int) -> None:
        self.totals.add(record.values.get("employer_type"), line, sign)

    def statements(self, records: list[Record]) -> Iterator[Statement]:
        for record in records:
            self.count(record, *((IMPORTED, 1) if record is records[0] else (_REPEATED, -1)))
        terms = {name: records[0].values[name] for name in self.required}
        policy_id = terms["policy_id"]
        yield stated(PolicyRegistered, policy_id, terms["effective_on"], **terms)
        for year, some in self._years(records).items():
            values = {name: value for record in some for name, value in record.values.items()}
            amount = {name: to_cents(value) for name, value in values.items() if isinstance(value, Decimal)}
            election = {"stop_loss": values.get("stop_loss") == "yes", "aggregate_limit": amount.get("aggregate_limit")}
            for model, name, data in (
                (DeductibleElected, "per_claim", election | {"per_claim": amount.get("per_claim")}),
                (DeductibleCarriedOver, "carried_over", {"billed": amount.get("carried_over")}),
                (EmPublished, "published_em", {"em": amount.get("published_em")}),
            ):
                if name in amount:
                    scope = f"{policy_id}\0{year}\0{name}"
                    yield stated(model, scope, date(year, 1, 1), policy_id=policy_id, policy_year=year, **data)
