"""An invoice as a PDF. The same invoice always gives the same bytes."""

import io
import threading
from functools import cache
from itertools import groupby
from typing import Any
from xml.sax.saxutils import escape

import pymupdf_fonts
from reportlab.lib.colors import HexColor
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import LETTER
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Flowable, LongTable, Paragraph, SimpleDocTemplate, Spacer, Table

from compledger.events.own import Invoice
from compledger.services.output.formats import printable, show, with_dollar_sign

# ReportLab's fonts keep state while a document is being built.
_BUILDING = threading.Lock()

_INK = HexColor("#16232e")
_MUTED = HexColor("#55636f")
_RULE = HexColor("#d5dce2")
_WASH = HexColor("#eef3f7")

# Lengths are in points.
_PAGE_WIDTH, _PAGE_HEIGHT = LETTER
_MARGIN = 54
# ReportLab pads the text by this much inside each margin.
_FRAME_PADDING = 6
_TEXT_WIDTH = _PAGE_WIDTH - 2 * (_MARGIN + _FRAME_PADDING)
_FOOTER_HEIGHT = 32
_YEAR_WIDTH = 60
_FIGURE_WIDTH = 70

_REGULAR_FONT = "Sans"
_BOLD_FONT = "Sans-Bold"
# PDF readers supply these fonts themselves. Each is tried with the character set that it covers.
_EAST_ASIAN_FONTS = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}

_TEXT = ParagraphStyle("text", fontName=_REGULAR_FONT, fontSize=9, leading=12.5, textColor=_INK)
_LABEL = ParagraphStyle("label", _TEXT, fontSize=8.5, textColor=_MUTED)
_RIGHT_LABEL = ParagraphStyle("right", _LABEL, alignment=TA_RIGHT)
_STRONG = ParagraphStyle("strong", _TEXT, fontName=_BOLD_FONT, fontSize=12, leading=15)
_TITLE = ParagraphStyle("title", _STRONG, fontSize=22, leading=27)

# A table's style names its cells from one (column, row) to another, and -1 is the last.
_BAND_STYLE: list[Any] = [
    ("BACKGROUND", (0, 0), (-1, -1), _WASH),
    ("TOPPADDING", (0, 0), (-1, 0), 9),
    ("BOTTOMPADDING", (0, 0), (-1, 0), 0),
    ("BOTTOMPADDING", (0, 1), (-1, 1), 11),
]
_LINES_STYLE: list[Any] = [
    ("FONT", (0, 0), (-1, -1), _REGULAR_FONT, 9, 12.5),
    ("FONT", (0, -1), (-1, -1), _BOLD_FONT, 11),
    ("TEXTCOLOR", (0, 0), (-1, -1), _INK),
    ("ALIGN", (2, 0), (-1, -1), "RIGHT"),
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    ("LINEBELOW", (0, 0), (-1, -2), 0.5, _RULE),
    ("LINEABOVE", (0, -1), (-1, -1), 1, _INK),
    ("TOPPADDING", (0, 0), (-1, -1), 5),
    ("BOTTOMPADDING", (0, 0), (-1, -1), 5),
]
_FIGURE_HEADINGS = ["Paid to date", "Owed to date", "Billed before", "Amount"]


def invoice_pdf(invoice: Invoice, issuer: str | None = None) -> bytes:
    """An invoice's PDF. `issuer` is the fund's name and address, on as many lines as it needs."""
    _register_fonts()
    closing_words = "Each amount is what is owed to date on that item, less what was billed for it before."
    if _is_credit(invoice):
        title = f"Credit {invoice.number}"
    else:
        title = f"Invoice {invoice.number}"
        closing_words += f" Please give invoice number {invoice.number} with your payment."
    contents = [
        *_letterhead(invoice, title, issuer),
        Spacer(0, 16),
        _band_of_facts(invoice),
        Spacer(0, 18),
        _table_of_lines(invoice),
        Spacer(0, 16),
        _paragraph(closing_words, _LABEL),
    ]
    return _document(title, contents)


def _is_credit(invoice: Invoice) -> bool:
    return invoice.amount < 0


def _letterhead(invoice: Invoice, title: str, issuer: str | None) -> list[Flowable]:
    """Who sends the invoice, what it is, and whom it is for."""
    issuer_lines = (issuer or "").splitlines()
    letterhead: list[Flowable] = [_paragraph(line, _RIGHT_LABEL) for line in issuer_lines]
    letterhead += [
        _paragraph(title, _TITLE),
        _paragraph("Workers' compensation deductible", _LABEL),
        Spacer(0, 18),
        _paragraph("Billed to", _LABEL),
    ]
    if invoice.name:
        letterhead.append(_paragraph(invoice.name, _STRONG))
    letterhead.append(_paragraph(f"Policy {invoice.policy_id}"))
    return letterhead


def _band_of_facts(invoice: Invoice) -> Flowable:
    """The month, the dates and the amount, side by side on a shaded band."""
    facts = {"For the month": invoice.month, "Invoice date": str(invoice.invoice_date)}
    amount = with_dollar_sign(invoice.amount.copy_abs())
    if _is_credit(invoice):
        facts["Due"] = "Nothing is due"
        facts["Credit to your account"] = amount
    else:
        facts["Due"] = str(invoice.due_on)
        facts["Amount due"] = amount
    labels = [_paragraph(label, _LABEL) for label in facts]
    values = [_paragraph(value, _STRONG) for value in facts.values()]
    column_widths = [_TEXT_WIDTH / len(facts) for _ in facts]
    return Table([labels, values], column_widths, style=_BAND_STYLE)


def _table_of_lines(invoice: Invoice) -> Flowable:
    headings = [_paragraph("Policy year", _LABEL), _paragraph("Item", _LABEL)]
    headings += [_paragraph(heading, _RIGHT_LABEL) for heading in _FIGURE_HEADINGS]
    rows: list[list[Any]] = [headings]
    for line in invoice.lines:
        figures = [line.paid_to_date, line.owed_to_date, line.billed_before, line.amount]
        shown_figures = ["" if figure is None else show(figure) for figure in figures]
        rows.append([str(line.policy_year), _paragraph(line.description), *shown_figures])
    rows.append(["", "Total", "", "", "", with_dollar_sign(invoice.amount)])

    figure_widths = [_FIGURE_WIDTH for _ in _FIGURE_HEADINGS]
    item_width = _TEXT_WIDTH - _YEAR_WIDTH - sum(figure_widths)
    return LongTable(rows, [_YEAR_WIDTH, item_width, *figure_widths], repeatRows=1, style=_LINES_STYLE)


def _document(title: str, contents: list[Flowable]) -> bytes:
    def draw_footer(canvas: Any, document: Any) -> None:
        canvas.setFont(_REGULAR_FONT, 8.5)
        canvas.setFillColor(_MUTED)
        right_edge = _PAGE_WIDTH - _MARGIN - _FRAME_PADDING
        canvas.drawRightString(right_edge, _FOOTER_HEIGHT, f"{title}, page {document.page}")

    pdf = io.BytesIO()
    template = SimpleDocTemplate(
        pdf,
        pagesize=LETTER,
        title=title,
        author="",
        invariant=True,
        leftMargin=_MARGIN,
        rightMargin=_MARGIN,
        topMargin=_MARGIN,
        bottomMargin=_MARGIN,
    )
    with _BUILDING:
        template.build(contents, onFirstPage=draw_footer, onLaterPages=draw_footer)
    return pdf.getvalue()


def _paragraph(text: str, style: ParagraphStyle = _TEXT) -> Paragraph:
    """Plain text, never read as markup, with each run of characters in a font that has them."""
    markup = []
    for font, characters in groupby(printable(text), _font_of):
        if font is None:
            # These are spelt out, since a blank could hide which claim is meant.
            markup += [f"[U+{ord(character):04X}]" for character in characters]
            continue
        run = escape("".join(characters))
        if font in _EAST_ASIAN_FONTS:
            markup.append(f'<font name="{font}">{run}</font>')
        else:
            markup.append(run)
    return Paragraph("".join(markup), style)


def _font_of(character: str) -> str | None:
    """The first font that can draw a character, if any can."""
    if ord(character) in _register_fonts():
        return _REGULAR_FONT
    for font, character_set in _EAST_ASIAN_FONTS.items():
        if character.encode(character_set, "ignore"):
            return font
    return None


@cache
def _register_fonts() -> set[int]:
    """Registers the fonts, once. Gives the code points that both of the embedded ones can draw."""
    regular = TTFont(_REGULAR_FONT, io.BytesIO(pymupdf_fonts.myfont("notos")))
    bold = TTFont(_BOLD_FONT, io.BytesIO(pymupdf_fonts.myfont("notosbo")))
    for font in (regular, bold, *map(UnicodeCIDFont, _EAST_ASIAN_FONTS)):
        pdfmetrics.registerFont(font)
    return set(regular.face.charToGlyph) & set(bold.face.charToGlyph)
