"""An invoice as a PDF. The same invoice always gives the same bytes."""

import io
import threading
from decimal import Decimal
from functools import cache
from itertools import groupby
from typing import Any
from xml.sax.saxutils import escape

import pymupdf_fonts
from reportlab.lib import colors
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import LETTER
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Flowable, LongTable, Paragraph, SimpleDocTemplate, Spacer, Table

from compledger.events.own import Invoice
from compledger.services.output.formats import printable, show

_INK, _MUTED, _RULE, _WASH = map(colors.HexColor, ("#16232e", "#55636f", "#d5dce2", "#eef3f7"))
# ReportLab's fonts keep state while a document is being built.
_BUILDING = threading.Lock()
_MARGIN = 54
_WIDTH = LETTER[0] - 2 * _MARGIN - 12
# PDF readers supply these themselves. Each is tried with the character set that it covers.
_EAST_ASIAN = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}
_TEXT = ParagraphStyle("text", fontName="Sans", fontSize=9, leading=12.5, textColor=_INK)
_LABEL = ParagraphStyle("label", _TEXT, fontSize=8.5, textColor=_MUTED)
_STRONG = ParagraphStyle("strong", _TEXT, fontName="Sans-Bold", fontSize=12, leading=15)
_TITLE = ParagraphStyle("title", _STRONG, fontSize=22, leading=27)


@cache
def _glyphs() -> set[int]:
    """Registers the fonts, and gives the characters that ours can draw."""
    regular = TTFont("Sans", io.BytesIO(pymupdf_fonts.myfont("notos")))
    bold = TTFont("Sans-Bold", io.BytesIO(pymupdf_fonts.myfont("notosbo")))
    for font in (regular, bold, *map(UnicodeCIDFont, _EAST_ASIAN)):
        pdfmetrics.registerFont(font)
    return set(regular.face.charToGlyph) & set(bold.face.charToGlyph)


def _font_of(character: str) -> str | None:
    if ord(character) in _glyphs():
        return "ours"
    return next((font for font, charset in _EAST_ASIAN.items() if character.encode(charset, "ignore")), None)


def _text(text: str, style: ParagraphStyle = _TEXT, *, right: bool = False) -> Paragraph:
    """Never markup. A character that no font has is spelt out, since a blank could hide which claim is meant."""
    marked = []
    for font, characters in groupby(printable(text), _font_of):
        run = escape("".join(c if font else f"[U+{ord(c):04X}]" for c in characters))
        marked.append(f'<font name="{font}">{run}</font>' if font in _EAST_ASIAN else run)
    return Paragraph("".join(marked), ParagraphStyle("right", style, alignment=TA_RIGHT) if right else style)


def _money(amount: Decimal) -> str:
    return f"{'-' if amount < 0 else ''}${amount.copy_abs():,}"


def _heading(invoice: Invoice, title: str, issuer: str | None) -> list[Flowable]:
    credit = invoice.amount < 0
    facts = {
        "For the month": invoice.month,
        "Invoice date": str(invoice.invoice_date),
        "Due": "Nothing is due" if credit else str(invoice.due_on),
        "Credit to your account" if credit else "Amount due": _money(invoice.amount.copy_abs()),
    }
    style: list[Any] = [("BACKGROUND", (0, 0), (-1, -1), _WASH), ("TOPPADDING", (0, 0), (-1, 0), 9)]
    style += [("BOTTOMPADDING", (0, 0), (-1, 0), 0), ("BOTTOMPADDING", (0, 1), (-1, 1), 11)]
    band = [[_text(label, _LABEL) for label in facts], [_text(fact, _STRONG) for fact in facts.values()]]
    return [
        *(_text(line, _LABEL, right=True) for line in (issuer or "").splitlines()),
        _text(title, _TITLE),
        _text("Workers' compensation deductible", _LABEL),
        Spacer(0, 18),
        _text("Billed to", _LABEL),
        *([_text(invoice.name, _STRONG)] if invoice.name else []),
        _text(f"Policy {invoice.policy_id}"),
        Spacer(0, 16),
        Table(band, [_WIDTH / 4] * 4, style=style),
        Spacer(0, 18),
    ]


def _lines(invoice: Invoice) -> Flowable:
    headings = "Policy year", "Item", "Paid to date", "Owed to date", "Billed before", "Amount"
    rows: list[list[Any]] = [[_text(text, _LABEL, right=index > 1) for index, text in enumerate(headings)]]
    for line in invoice.lines:
        figures = line.paid_to_date, line.owed_to_date, line.billed_before, line.amount
        rows.append([str(line.policy_year), _text(line.description), *("" if f is None else show(f) for f in figures)])
    rows.append(["", "Total", "", "", "", _money(invoice.amount)])
    style: list[Any] = [
        ("FONT", (0, 0), (-1, -1), "Sans", 9, 12.5),
        ("FONT", (0, -1), (-1, -1), "Sans-Bold", 11),
        ("TEXTCOLOR", (0, 0), (-1, -1), _INK),
        ("ALIGN", (2, 0), (-1, -1), "RIGHT"),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("LINEBELOW", (0, 0), (-1, -2), 0.5, _RULE),
        ("LINEABOVE", (0, -1), (-1, -1), 1, _INK),
        ("TOPPADDING", (0, 0), (-1, -1), 5),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 5),
    ]
    return LongTable(rows, [60, _WIDTH - 60 - 4 * 70, *[70] * 4], repeatRows=1, style=style)


def invoice_pdf(invoice: Invoice, issuer: str | None = None) -> bytes:
    """`issuer` is the fund's name and address, on as many lines as it needs."""
    _glyphs()
    title, out = f"{'Credit' if invoice.amount < 0 else 'Invoice'} {invoice.number}", io.BytesIO()

    def footer(canvas: Any, document: Any) -> None:
        canvas.setFont("Sans", 8.5)
        canvas.setFillColor(_MUTED)
        canvas.drawRightString(LETTER[0] - _MARGIN - 6, 32, f"{title}, page {document.page}")

    method = "Each amount is what is owed to date on that item, less what was billed for it before."
    asking = "" if invoice.amount < 0 else f" Please give invoice number {invoice.number} with your payment."
    story = [*_heading(invoice, title, issuer), _lines(invoice), Spacer(0, 16), _text(method + asking, _LABEL)]
    margins: dict[str, Any] = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), _MARGIN)
    document = SimpleDocTemplate(out, pagesize=LETTER, title=title, author="", invariant=True, **margins)
    with _BUILDING:
        document.build(story, onFirstPage=footer, onLaterPages=footer)
    return out.getvalue()
