"""A study as a workbook for a reviewer: a cover, and a sheet for each exhibit."""

from collections.abc import Iterator
from typing import IO

from compledger.projections.reports.reserving.study import Study
from compledger.services.output.formats import Sheets, heading


def write_study(study: Study, out: IO[bytes]) -> None:
    """Writes a study as an XLSX workbook."""
    sheets = Sheets()
    for item, text in _cover(study):
        sheets.append("about", ["Item or sheet", "What it says"], (item, text))
    for exhibit in study.exhibits:
        for row in exhibit.rows:
            headings = [heading(column) for column in row]
            # A triangle's future cells are empty text, and a workbook should have nothing there.
            values = [None if value == "" else value for value in row.values()]
            sheets.append(exhibit.name, headings, values)
    sheets.save(out)


def _cover(study: Study) -> Iterator[tuple[str, object]]:
    """Each line of the cover, as an item and what is said of it."""
    particulars = {"Study": study.name, "Number": study.number, "Of": study.about, "As of": study.as_of}
    for item, value in particulars.items():
        if value:
            yield item, value
    for warning in study.warnings:
        yield "Warning", warning
    for exhibit in study.exhibits:
        yield exhibit.name, f"{exhibit.title}. {exhibit.note}".strip()
