"""Which of a file's columns feed which field."""

from collections import defaultdict
from dataclasses import dataclass

from compledger.events.errors import UsageError
from compledger.events.fields import excerpt
from compledger.rules.cells import one_of
from compledger.services.files.grids import Grid, Unreadable
from compledger.services.files.tables import RowSorter, Table, find_table
from compledger.services.imports.headers import FIELDS, field_of, looks_like_money, squeezed
from compledger.services.imports.kind import Kind
from compledger.services.imports.mapping import ImportMapping

_OPTIONS = {
    "policy_id": "--policy",
    "valued_on": "--valued-on",
    "group_id": "--group",
    "policy_year": "--year",
    "employer_type": "--employer-type",
}


@dataclass
class Layout:
    table: Table
    # Column numbers. Several are added up, or joined into one id or name.
    columns: dict[str, list[int]]
    constants: dict[str, str]

    @property
    def given(self) -> set[str]:
        return {*self.columns, *self.constants}

    def indexes(self, *holding: str) -> list[int]:
        return [i for name, some in self.columns.items() if not holding or FIELDS[name].holds in holding for i in some]

    def headers(self, name: str) -> list[str]:
        return [self.table.header[index] for index in self.columns.get(name, ())]

    def label(self, name: str) -> str:
        return f"column {' + '.join(map(excerpt, self.headers(name)))}" if name in self.columns else name

    def unused(self) -> list[str]:
        used = self.indexes()
        return [header for index, header in enumerate(self.table.header) if header and index not in used]

    def unread_money(self, mapping: ImportMapping) -> list[str]:
        ignored = set(map(squeezed, mapping.ignore))
        return [one for one in self.unused() if looks_like_money(one) and squeezed(one) not in ignored]

    def sorter(self, kind: Kind) -> RowSorter:
        needed = [name for name in kind.needs(self.given) if name in self.columns]
        telling = [name for name in needed if FIELDS[name].holds not in ("amount", "text")]
        identifying = [index for name in telling for index in self.columns[name]] or self.indexes()[:1]
        choices = self.indexes("choice")
        return RowSorter(self.table, identifying[0], identifying, self.indexes("id"), self.indexes("amount"), choices)


def find_layout(grids: list[Grid], kind: Kind) -> Layout:
    mapping = kind.mapping
    for setting, names in (("columns", mapping.columns), ("constants", mapping.constants), ("values", mapping.values)):
        for name in names:
            if name not in kind.fields:
                raise UsageError(f"{setting}: {excerpt(name)} is not a field of this import: {', '.join(kind.fields)}")
            if len(mapping.columns.get(name, ())) > 1 and FIELDS[name].holds not in ("amount", "id", "text"):
                raise UsageError(f"columns: {name} can come from one column only")
    named = {squeezed(header) for headers in mapping.columns.values() for header in headers} - {""}

    def known(header: str) -> object:
        return squeezed(header) if squeezed(header) in named else field_of(header, kind.fields)

    def enough(table: Table) -> bool:
        try:
            _layout(table, kind)
        except Unreadable:
            return False
        return True

    return _layout(find_table(grids, known, enough, mapping.sheet), kind)


def _layout(table: Table, kind: Kind) -> Layout:
    mapping = kind.mapping
    columns = {name: [_index(table, one) for one in headers] for name, headers in mapping.columns.items()}
    taken, ignored = {index for some in columns.values() for index in some}, set(map(squeezed, mapping.ignore))
    # By field, and by whether the header names it clearly.
    found: dict[str, dict[bool, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, header in enumerate(table.header):
        if index not in taken and squeezed(header) not in ignored and (guess := field_of(header, kind.fields)):
            name = guess[0].replace("outstanding", "incurred") if mapping.reserve_means == "incurred" else guess[0]
            found[name if "outstanding" not in header.lower() else guess[0]][guess[1]].append(index)
    for name in sorted(found.keys() - columns.keys()):
        if len(best := found[name][max(found[name])]) > 1:
            rivals = " and ".join(excerpt(table.header[index]) for index in best)
            reason = f'{rivals} could each be {name}. Rename one, or choose with --column "{name}=HEADER"'
            raise Unreadable(reason, table.header_row)
        # What an option says outright is not overruled by a guess at a vague header.
        if True in found[name] or name not in mapping.constants:
            columns[name] = best
    layout = Layout(table, {name: columns[name] for name in kind.fields if name in columns}, mapping.constants)
    if missing := kind.missing(layout.given):
        options = [_OPTIONS[name] for name in missing if name in _OPTIONS]
        remedy = one_of([*options, f'--column "{missing[0]}=HEADER"', "a mapping"])
        seen = ", ".join(excerpt(header) for header in table.header[:30] if header)
        reason = f"the header has no column for {', '.join(missing)}. Give it with {remedy}. The header has {seen}"
        raise Unreadable(reason, table.header_row)
    return layout


def _index(table: Table, wanted: str) -> int:
    for alike in (str, squeezed):
        found = [index for index, header in enumerate(table.header) if alike(header) == alike(wanted) != ""]
        if len(found) > 1:
            raise Unreadable(f"the header has column {excerpt(wanted)} twice. Rename one", table.header_row)
        if found:
            return found[0]
    raise Unreadable(f"the header has no column {excerpt(wanted)}. Correct the mapping", table.header_row)
