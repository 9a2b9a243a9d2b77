"""A file of policies: each employer's registration, and its deductible and published EM for any policy year."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

from compledger.events.limits import MAX_EM
from compledger.events.models import DeductibleCarriedOver, DeductibleElected, EmPublished, Fact, PolicyRegistered
from compledger.services.imports.file_types import (
    FileType,
    StatedFact,
    must_agree,
    must_not_be_negative,
    stated_fact,
)
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Record, Remarks
from compledger.services.imports.totals import Line, Totals, to_cents

_YEARLY_FIELDS = ("per_claim", "stop_loss", "aggregate_limit", "carried_over", "published_em")
# For a field, those that mean nothing without it.
_DEPENDENT_FIELDS = {"policy_year": _YEARLY_FIELDS, "per_claim": ("stop_loss", "aggregate_limit")}


class Policies(FileType):
    """A row for each policy, or for each of its policy years with that year's deductible and published EM."""

    name = "policies"
    required = ("policy_id", "name", "employer_type", "effective_on")
    fields = (*required, "policy_year", *_YEARLY_FIELDS)
    unit_fields = ("policy_id",)
    can_retract = True

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        self.totals = Totals(
            section_column="employer_type",
            columns=("policies",),
            lines=(Line.IN_FILE, Line.LEFT_OUT, Line.REPEATED, Line.TO_IMPORT),
        )

    def check(self, record: Record) -> None:
        values = record.values
        must_not_be_negative(record, "per_claim", "aggregate_limit", "carried_over")
        if "published_em" in values and not 0 < to_cents(values["published_em"]) < MAX_EM:
            record.add_fault("published_em", f"an EM is above 0 and below {MAX_EM:,}. Correct it")
        if not record.faults:
            _check_dependent_fields(record)

    def check_together(self, records: list[Record]) -> None:
        subject = f"policy {records[0].values['policy_id']}"
        must_agree(records, self.required, subject)
        for policy_year, records_of_year in _by_policy_year(records).items():
            must_agree(records_of_year, _YEARLY_FIELDS, f"for {policy_year}, {subject}")

    def count(self, record: Record, line: Line, sign: int) -> None:
        self.totals.add(record.values.get("employer_type"), line, sign)

    def facts(self, records: list[Record]) -> Iterator[StatedFact]:
        first, *repeats = records
        self.count(first, Line.TO_IMPORT, sign=1)
        for repeat in repeats:
            self.count(repeat, Line.REPEATED, sign=-1)
        policy_id = first.values["policy_id"]
        yield stated_fact(
            PolicyRegistered,
            scope=policy_id,
            day=first.values["effective_on"],
            policy_id=policy_id,
            name=first.values["name"],
            employer_type=first.values["employer_type"],
            effective_on=first.values["effective_on"],
        )
        for policy_year, records_of_year in _by_policy_year(records).items():
            yield from _facts_of_year(policy_id, policy_year, records_of_year)


def _check_dependent_fields(record: Record) -> None:
    for needed, dependents in _DEPENDENT_FIELDS.items():
        if needed in record.values:
            continue
        for name in dependents:
            # A stop-loss of "no" asks for nothing.
            if name in record.values and record.values[name] != "no":
                record.add_fault(name, f"it needs a {needed}. Give one, or empty this cell")
                return


def _by_policy_year(records: list[Record]) -> dict[int, list[Record]]:
    by_year = defaultdict(list)
    for record in records:
        if "policy_year" in record.values:
            by_year[record.values["policy_year"]].append(record)
    return by_year


def _facts_of_year(policy_id: str, policy_year: int, records: list[Record]) -> Iterator[StatedFact]:
    values: dict[str, Any] = {}
    for record in records:
        values |= record.values

    def fact_from(field_name: str, model: type[Fact], **data: Any) -> StatedFact:
        # Each field is a scope of its own, so that a file without its column retracts nothing of it.
        scope = f"{policy_id}\0{policy_year}\0{field_name}"
        day = date(policy_year, 1, 1)
        return stated_fact(model, scope, day, policy_id=policy_id, policy_year=policy_year, **data)

    if "per_claim" in values:
        aggregate_limit = None
        if "aggregate_limit" in values:
            aggregate_limit = to_cents(values["aggregate_limit"])
        yield fact_from(
            "per_claim",
            DeductibleElected,
            stop_loss=values.get("stop_loss") == "yes",
            aggregate_limit=aggregate_limit,
            per_claim=to_cents(values["per_claim"]),
        )
    if "carried_over" in values:
        yield fact_from("carried_over", DeductibleCarriedOver, billed=to_cents(values["carried_over"]))
    if "published_em" in values:
        yield fact_from("published_em", EmPublished, em=to_cents(values["published_em"]))
