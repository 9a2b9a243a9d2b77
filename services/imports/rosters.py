"""A file of rosters: the members of each group for a policy year."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from compledger.events.limits import MAX_ROSTER
from compledger.events.models import RosterFiled
from compledger.services.imports.file_types import FileType, StatedFact, must_agree, stated_fact
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Record, Remarks
from compledger.services.imports.totals import Line, Totals, to_cents

# Any of a roster's rows may give these.
_GROUP_TERMS = ("program", "group_name", "sponsor", "maximum_ratio")


class Roster(FileType):
    """A row for each member of a group. A group's rows for one year make one roster."""

    name = "roster"
    required = ("policy_id", "group_id", "policy_year")
    fields = (*required, *_GROUP_TERMS)
    unit_fields = ("group_id", "policy_year")
    needs_whole_units = False

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        super().__init__(mapping, remarks)
        self.totals = Totals(
            section_column="policy_year",
            columns=("members",),
            lines=(Line.IN_FILE, Line.LEFT_OUT, Line.REPEATED, Line.TO_IMPORT),
        )

    def check_together(self, records: list[Record]) -> None:
        must_agree(records, _GROUP_TERMS, f"group {records[0].values['group_id']}")
        for record in records[MAX_ROSTER:]:
            record.add_fault("policy_id", f"a roster can have at most {MAX_ROSTER:,} members")

    def count(self, record: Record, line: Line, sign: int) -> None:
        self.totals.add(record.values.get("policy_year"), line, sign)

    def facts(self, records: list[Record]) -> Iterator[StatedFact]:
        terms: dict[str, Any] = {}
        members: set[str] = set()
        for record in records:
            terms |= record.values
            policy_id = record.values["policy_id"]
            if policy_id in members:
                self.count(record, Line.REPEATED, sign=-1)
                self.remarks.note(record.row, "A member is repeated, and counts once")
            else:
                self.count(record, Line.TO_IMPORT, sign=1)
                members.add(policy_id)
        maximum_ratio = None
        if "maximum_ratio" in terms:
            maximum_ratio = to_cents(terms["maximum_ratio"])
        yield stated_fact(
            RosterFiled,
            scope=terms["group_id"],
            day=date(terms["policy_year"], 1, 1),
            group_id=terms["group_id"],
            policy_year=terms["policy_year"],
            program=terms.get("program"),
            sponsor=terms.get("sponsor"),
            maximum_ratio=maximum_ratio,
            members=sorted(members),
            name=terms.get("group_name"),
        )
