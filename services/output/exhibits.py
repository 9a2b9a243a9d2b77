"""A study as a workbook for a reviewer: a cover, and a sheet for each exhibit."""

from typing import IO

from compledger.projections.reports.reserving.study import Study
from compledger.services.output.formats import Sheets, heading


def write_study(study: Study, out: IO[bytes]) -> None:
    sheets = Sheets()
    about = {"Study": study.name, "Number": study.number, "Of": study.about, "As of": study.as_of}
    cover = [
        *((name, value) for name, value in about.items() if value),
        *(("Warning", text) for text in study.warnings),
    ]
    for row in (*cover, *((one.name, f"{one.title}. {one.note}".strip()) for one in study.exhibits)):
        sheets.append("about", ["Item or sheet", "What it says"], row)
    for one in study.exhibits:
        for cells in one.rows:
            sheets.append(
                one.name, list(map(heading, cells)), (None if value == "" else value for value in cells.values())
            )
    sheets.save(out)
