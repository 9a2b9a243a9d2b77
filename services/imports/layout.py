"""Which of a file's columns feed which field."""

from collections import defaultdict
from dataclasses import dataclass, field

from compledger.events.errors import UsageError
from compledger.events.fields import excerpt
from compledger.rules.cells import one_of
from compledger.services.files.grids import Grid, Unreadable
from compledger.services.files.tables import RowSorter, Table, find_table
from compledger.services.imports.file_types import FileType
from compledger.services.imports.headers import FIELDS, Holds, looks_like_money, match_header, squeezed
from compledger.services.imports.mapping import ImportMapping

_MOST_HEADERS_LISTED = 30
# The option that gives a field one value for a whole file.
_OPTION_OF_FIELD = {
    "policy_id": "--policy",
    "valued_on": "--valued-on",
    "group_id": "--group",
    "policy_year": "--year",
    "employer_type": "--employer-type",
}


@dataclass
class Layout:
    """A file's table, and where each field comes from: some of its columns, or a constant."""

    table: Table
    # Column numbers, by field. Several are added up, or joined into one id or name.
    columns: dict[str, list[int]]
    constants: dict[str, str]

    @property
    def supplied(self) -> set[str]:
        """The fields that have a column or a constant."""
        return {*self.columns, *self.constants}

    def used_columns(self) -> list[int]:
        """The numbers of the columns that are read."""
        return [index for indexes in self.columns.values() for index in indexes]

    def columns_holding(self, holds: Holds) -> list[int]:
        """The numbers of the columns that are read as amounts, say."""
        return [index for name, indexes in self.columns.items() if FIELDS[name].holds == holds for index in indexes]

    def headers(self, field_name: str) -> list[str]:
        """The headers of a field's columns."""
        return [self.table.header[index] for index in self.columns.get(field_name, ())]

    def label(self, field_name: str) -> str:
        """What a message calls a field: its columns, if it has any."""
        if field_name not in self.columns:
            return field_name
        return "column " + " + ".join(excerpt(header) for header in self.headers(field_name))

    def unused_headers(self) -> list[str]:
        """The headers of the columns that are not read."""
        used = self.used_columns()
        return [header for index, header in enumerate(self.table.header) if header and index not in used]

    def unread_money(self, mapping: ImportMapping) -> list[str]:
        """The unused headers that suggest amounts, unless the mapping says to ignore them."""
        ignored = _ignored_headers(mapping)
        unused = self.unused_headers()
        return [header for header in unused if looks_like_money(header) and squeezed(header) not in ignored]

    def row_sorter(self, file_type: FileType) -> RowSorter:
        """What tells this file's data from its totals and notes."""
        identifying = []
        for name in file_type.needed_fields(self.supplied):
            if name in self.columns and FIELDS[name].holds not in ("amount", "text"):
                identifying += self.columns[name]
        if not identifying:
            identifying = self.used_columns()[:1]
        return RowSorter(
            self.table,
            key=identifying[0],
            identifying=identifying,
            ids=self.columns_holding("id"),
            amounts=self.columns_holding("amount"),
            choices=self.columns_holding("choice"),
        )


def find_layout(grids: list[Grid], file_type: FileType) -> Layout:
    """The table in a file that has the columns which this type of file needs, by its mapping or by usual headers."""
    _check_mapping(file_type)
    mapping = file_type.mapping
    mapped_headers = {squeezed(header) for headers in mapping.columns.values() for header in headers}
    mapped_headers.discard("")

    def meaning(header: str) -> object:
        if squeezed(header) in mapped_headers:
            return squeezed(header)
        return match_header(header, file_type.fields)

    def has_needed_columns(table: Table) -> bool:
        try:
            _layout_of(table, file_type)
        except Unreadable:
            return False
        return True

    table = find_table(grids, meaning, has_needed_columns, mapping.sheet, can_name_sheet=True)
    return _layout_of(table, file_type)


def _check_mapping(file_type: FileType) -> None:
    mapping = file_type.mapping
    fields_named_by_setting = {
        "columns": list(mapping.columns),
        "constants": list(mapping.constants),
        "values": list(mapping.values),
    }
    for setting, field_names in fields_named_by_setting.items():
        for name in field_names:
            if name not in file_type.fields:
                known_fields = ", ".join(file_type.fields)
                raise UsageError(f"{setting}: {excerpt(name)} is not a field of this import: {known_fields}")
            has_several_columns = len(mapping.columns.get(name, ())) > 1
            if has_several_columns and FIELDS[name].holds not in ("amount", "id", "text"):
                raise UsageError(f"columns: {name} can come from one column only")


def _ignored_headers(mapping: ImportMapping) -> set[str]:
    return {squeezed(header) for header in mapping.ignore}


def _layout_of(table: Table, file_type: FileType) -> Layout:
    mapping = file_type.mapping
    mapped = {name: [_column_headed(table, header) for header in headers] for name, headers in mapping.columns.items()}
    columns = mapped | _guessed_columns(table, file_type, mapped)
    in_field_order = {name: columns[name] for name in file_type.fields if name in columns}
    layout = Layout(table, in_field_order, mapping.constants)
    if missing := file_type.missing_fields(layout.supplied):
        raise Unreadable(_missing_columns_reason(table, missing), table.header_row)
    return layout


@dataclass
class _Candidates:
    """The columns whose headers name one field."""

    clear: list[int] = field(default_factory=list)
    vague: list[int] = field(default_factory=list)


def _guessed_columns(table: Table, file_type: FileType, mapped: dict[str, list[int]]) -> dict[str, list[int]]:
    """The column of each field that the mapping does not name, going by the headers."""
    candidates_by_field = _candidate_columns(table, file_type, mapped)
    guessed = {}
    for name in sorted(candidates_by_field.keys() - mapped.keys()):
        candidates = candidates_by_field[name]
        best = candidates.clear or candidates.vague
        if len(best) > 1:
            rivals = " and ".join(excerpt(table.header[index]) for index in best)
            reason = f'{rivals} could each be {name}. Rename one, or choose with --column "{name}=HEADER"'
            raise Unreadable(reason, table.header_row)
        # What an option says outright is not overruled by a guess at a vague header.
        if candidates.clear or name not in file_type.mapping.constants:
            guessed[name] = best
    return guessed


def _candidate_columns(table: Table, file_type: FileType, mapped: dict[str, list[int]]) -> dict[str, _Candidates]:
    mapping = file_type.mapping
    taken = {index for indexes in mapped.values() for index in indexes}
    ignored = _ignored_headers(mapping)
    candidates: dict[str, _Candidates] = defaultdict(_Candidates)
    for index, header in enumerate(table.header):
        if index in taken or squeezed(header) in ignored:
            continue
        match = match_header(header, file_type.fields)
        if not match:
            continue
        name = match.field
        # A header that says "outstanding" means it, whatever "reserve" means in this file.
        if mapping.reserve_means == "incurred" and "outstanding" not in header.lower():
            name = name.replace("outstanding", "incurred")
        if match.is_clear:
            candidates[name].clear.append(index)
        else:
            candidates[name].vague.append(index)
    return candidates


def _missing_columns_reason(table: Table, missing: list[str]) -> str:
    options = [_OPTION_OF_FIELD[name] for name in missing if name in _OPTION_OF_FIELD]
    remedy = one_of([*options, f'--column "{missing[0]}=HEADER"', "a mapping"])
    headers = ", ".join(excerpt(header) for header in table.header[:_MOST_HEADERS_LISTED] if header)
    return f"the header has no column for {', '.join(missing)}. Give it with {remedy}. The header has {headers}"


def _column_headed(table: Table, wanted: str) -> int:
    """The column with exactly that header, or else with one that differs only in case, punctuation or spacing."""
    for normalised in (str, squeezed):
        target = normalised(wanted)
        indexes = [index for index, header in enumerate(table.header) if target and normalised(header) == target]
        if len(indexes) > 1:
            raise Unreadable(f"the header has column {excerpt(wanted)} twice. Rename one", table.header_row)
        if indexes:
            [index] = indexes
            return index
    raise Unreadable(f"the header has no column {excerpt(wanted)}. Correct the mapping", table.header_row)
