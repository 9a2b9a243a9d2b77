"""Files to save."""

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


def download(content: bytes, media_type: str, name: str, suffix: str) -> Response:
    # The name can hold a user's id, so only plain letters and digits reach the header.
    plain = re.sub(r"[^a-z0-9]+", "-", folded(name)).strip("-")[:100]
    headers = {"Content-Disposition": f'attachment; filename="{plain}.{suffix}"'}
    return Response(content, media_type=media_type, headers=headers)


def pdf_download(invoice: Invoice, issuer: str | None) -> Response:
    return download(invoice_pdf(invoice, issuer), "application/pdf", f"invoice {invoice.number}", "pdf")


def table_download(rows: Iterable[Any], columns: Sequence[str], name: str, suffix: str) -> Response:
    records = map(as_record, rows)
    if suffix == "xlsx":
        write_workbook(records, columns, book := io.BytesIO())
        return download(book.getvalue(), XLSX, name, suffix)
    text = "".join(f"{line}\r\n" for line in csv_lines(records, columns))
    # Excel reads other than ASCII properly only after a byte-order mark, which some importers cannot take.
    return download(text.encode("utf-8" if text.isascii() else "utf-8-sig"), "text/csv; charset=utf-8", name, suffix)
