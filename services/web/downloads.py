"""Answers that a browser saves as a file: a table, an invoice or a workbook."""

import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from fastapi import Response

from compledger.events.own import Invoice
from compledger.rules.words import folded
from compledger.services.output.formats import as_record, csv_lines, write_workbook
from compledger.services.output.invoice_pdf import invoice_pdf

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_LONGEST_FILE_STEM = 100


def download(content: bytes, media_type: str, name: str, suffix: str) -> Response:
    """A file to save. Its name can hold a user's id, so only plain letters and digits reach the header."""
    plain_name = re.sub(r"[^a-z0-9]+", "-", folded(name)).strip("-")
    file_name = f"{plain_name[:_LONGEST_FILE_STEM]}.{suffix}"
    headers = {"Content-Disposition": f'attachment; filename="{file_name}"'}
    return Response(content, media_type=media_type, headers=headers)


def pdf_download(invoice: Invoice, issuer: str | None) -> Response:
    return download(invoice_pdf(invoice, issuer), "application/pdf", f"invoice {invoice.number}", "pdf")


def table_download(rows: Iterable[Any], columns: Sequence[str], name: str, suffix: str) -> Response:
    """Rows as a workbook if the suffix is xlsx, and otherwise as CSV."""
    records = map(as_record, rows)
    if suffix == "xlsx":
        workbook = io.BytesIO()
        write_workbook(records, columns, workbook)
        return download(workbook.getvalue(), XLSX, name, suffix)
    text = "".join(f"{line}\r\n" for line in csv_lines(records, columns))
    # Excel reads other than ASCII properly only after a byte-order mark, which some importers cannot take.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    return download(text.encode(encoding), "text/csv; charset=utf-8", name, suffix)
