import csv
import io
import re
import threading
from html import unescape

from openpyxl import load_workbook
from pypdf import PdfReader

from compledger import Ledger, Refused
from compledger.services.console import recent
from tests.support.books import Book
from tests.support.processes import PATIENCE, wait_until
from tests.support.serving import hidden

SCRIPT, FORMULA = '<script>alert("x")</script>', "=SUM(A1)"
ODD_POLICY, ODD_CLAIM, ODD_GROUP = "../a b/é?&#%41", "<b>Łódź/名</b>", "+g/ü"


def odd_book():
    book = Book().city(ODD_POLICY).policy(ODD_POLICY, name=SCRIPT).policy("F", name=FORMULA)
    book.elect("25000", 2009, ODD_POLICY, stop_loss=True).claim(ODD_CLAIM, "2009-03-01", ODD_POLICY, paid="30000")
    return book.roster(ODD_POLICY, "F", SCRIPT, group_id=ODD_GROUP, name=SCRIPT, sponsor=FORMULA)


def rows(response):
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


def column(page, table):
    """The first cell of each row."""
    body = re.search(f'id="{table}".*?<tbody>(.*?)</tbody>', page.text, re.DOTALL)[1]
    return [unescape(re.sub("<.*?>", "", cell)) for cell in re.findall(r"<tr>\s*<td.*?>(.*?)</td>", body)]


def test_every_link_works_and_users_text_stays_text(server, db):
    """Follows each kind of link once for each thing that it can be about: pages, sorts, and downloads."""
    odd_book().into(server.ledger).bill("2011-02")
    server.ledger.ingest([SCRIPT])
    client, waiting, seen, texts = server.console(), ["/", "/billing/preview?month=2011-03"], set(), set()
    while waiting:
        response = client.get(url := waiting.pop())
        assert response.status_code == 200, url
        kind = response.headers["content-type"]
        if "sheet" in kind:
            cells = [cell for row in load_workbook(io.BytesIO(response.content)).active for cell in row]
            assert not [cell for cell in cells if cell.data_type == "f"], url
            texts.update(("xlsx", cell.value) for cell in cells)
        elif "csv" in kind:
            texts.update(("csv", cell) for row in rows(response) for cell in row.values())
        elif "html" in kind:
            assert "<script>" not in response.text, url
            assert "<b>" not in response.text, url
            for link in map(unescape, re.findall(r'<a [^>]*?href="(/[^"#]*)', response.text)):
                shape = re.sub(r"&?(year|_sort)=[^&]*", r"\1", link)
                plain = not re.search("_sort|download|print", url)
                if plain and shape not in seen and not re.search(r"TWP|CITY|TOWNSHIPS|=[CDT]\d", link):
                    seen.add(shape)
                    waiting.append(link)
    assert {
        ("xlsx", FORMULA),
        ("xlsx", SCRIPT),
        ("csv", f"'{FORMULA}"),
        ("csv", ODD_CLAIM),
        ("csv", ODD_POLICY),
    } <= texts
    assert ("csv", FORMULA) not in texts
    assert len(seen) > 100


def test_odd_ids_work_in_the_api(server, db):
    odd_book().into(server.ledger)
    api = server.api("viewer", group_id=ODD_GROUP)
    [sheet] = api.get("/api/v1/em", params={"year": 2011, "policy_id": ODD_POLICY, "without_claim": ODD_CLAIM}).json()
    assert (sheet["name"], sheet["em"], sheet["actual_em"]) == (SCRIPT, "0.65", "0.71")
    assert api.get("/api/v1/claim", params={"claim_id": ODD_CLAIM}).json()["paid"] == "30000.00"
    assert api.get("/api/v1/group", params={"group_id": ODD_GROUP}).json()["sponsor"] == FORMULA


def test_an_invoice_as_a_pdf(server, cli, monkeypatch):
    book = odd_book()
    for number in range(80):
        book.claim(f"{number}\N{COLLISION SYMBOL}", "2009-05-01", ODD_POLICY, paid="10")
    book.into(server.ledger).bill("2011-02", invoice_date="2011-03-01")
    response = server.api("viewer").get("/api/v1/invoice.pdf?number=2")
    assert response.headers["content-disposition"] == 'attachment; filename="invoice-000002.pdf"'
    pages = PdfReader(io.BytesIO(response.content)).pages
    text = "".join(page.extract_text() for page in pages)
    for expected in (SCRIPT, f"Policy {ODD_POLICY}", "<b>Łódź/", "79[U+1F4A5]", "2011-03-29", "$25,800.00"):
        assert expected in text
    assert len(pages) > 1
    assert all("Billed before" in page.extract_text() for page in pages)
    cli("invoice-pdf", 2, "-o", "same.pdf")
    with open("same.pdf", "rb") as file:
        assert file.read() == response.content
    monkeypatch.setenv("COMPLEDGER_ISSUER", "Example Fund\n1 Example Street")
    cli("invoice-pdf", 1, "-o", "ours.pdf")
    assert "1 Example Street" in PdfReader("ours.pdf").pages[0].extract_text()


def test_a_table_sorts_and_pages_and_its_download_has_every_row(server):
    book = Book().city("BIG")
    for number in range(1, 61):
        book.claim(f"B{number}", "2008-01-01", "BIG", paid=str(number * 100))
    book.into(server.ledger)
    client, url = server.console("viewer"), "/policy/claims?policy_id=BIG"
    assert column(client.get(url), "claims") == [f"B{number}" for number in range(60, 35, -1)]
    last = client.get(f"{url}&claims_sort=paid&claims_page=99")
    assert column(last, "claims") == [f"B{number}" for number in range(51, 61)]
    assert "51 to 60 of 60" in last.text
    assert "183,000.00" in last.text
    saved = rows(client.get(f"{url}&claims_sort=paid&claims_page=2&download=claims.csv"))
    assert [row["paid"] for row in saved] == [f"{number * 100}.00" for number in range(1, 61)]
    assert len(column(client.get("/policy/worksheet?policy_id=BIG&year=2011&print=yes"), "claims")) == 60
    assert client.get(f"{url}&claims_sort=__class__").status_code == 422


def test_a_mistyped_what_if_is_shown_again_with_the_reason(server):
    client, url = server.console("viewer"), "/policy/what-if?policy_id=CITY&year=2011"
    assert "Claim C2 is valued at 5,000.00" in client.get(url + "&value:C2=$5,000&value:C1=").text
    page = client.get(url + "&value:C2=5.000,5")
    assert page.status_code == 422
    assert "is not a decimal number" in page.text
    assert 'value="5.000,5"' in page.text


def test_nothing_is_billed_if_the_invoices_changed_after_they_were_confirmed(server):
    client = server.console("billing")

    def confirmed():
        page = client.get("/billing/confirm?month=2011-02")
        return {name: hidden(page, name) for name in ("csrf", "month", "invoice_date", "expected")}

    form = confirmed()
    Book().pay("5", "2011-02-02", "D2").into(server.ledger)
    assert "Preview it again" in client.post("/billing/run", data=form).text
    assert len(server.ledger.invoices()) == 1
    form = confirmed()
    assert [client.post("/billing/run", data=form).status_code for _ in range(2)] == [303, 303]
    assert [str(invoice.amount) for invoice in server.ledger.invoices()] == ["11200.50", "40005.00"]


def test_invoices_that_change_while_the_preview_is_being_read_cannot_be_confirmed(server):
    client = server.console("billing")

    def confirm(preview):
        return client.get("/billing/confirm", params={"month": "2011-02", "previewed": hidden(preview, "previewed")})

    read = client.get("/billing/preview?month=2011-02")
    Book().pay("5", "2011-02-02", "D2").into(server.ledger)
    wait_until(lambda: confirm(read).status_code == 409, "the change is seen")
    refusal = confirm(read).text
    assert "changed since the preview" in refusal
    assert "Issue the invoices" not in refusal
    again = client.get(unescape(re.search('href="([^"]*)">Back to the preview', refusal)[1]))
    assert "1 invoice for $40,005.00" in confirm(again).text


def test_a_slow_answer_does_not_hold_up_the_page_and_an_old_one_says_so(server, monkeypatch):
    client, may_finish, real = server.console("viewer"), threading.Semaphore(0), Ledger.exceptions

    def slow(ledger, **when):
        assert may_finish.acquire(timeout=PATIENCE)
        return real(ledger, **when)

    def page():
        return client.get("/exceptions").text

    monkeypatch.setattr(Ledger, "exceptions", slow)
    monkeypatch.setattr(recent, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(recent, "_REST_FOR_EACH_SECOND", 0)
    assert "Going through the whole book" in page()
    may_finish.release()
    wait_until(lambda: "To look into" in page(), "the first answer is ready")
    Book().pay("5", "2011-02-02", "STRAY").into(server.ledger)
    wait_until(lambda: "the ledger has changed since" in page(), "the answer is marked as old")
    may_finish.release()
    wait_until(lambda: "STRAY" in page(), "the new answer is ready")
    assert "the ledger has changed since" not in page()
    assert "Send claim.reported for the claim" in page()


def test_a_slow_preview_does_not_outdate_itself(server, monkeypatch):
    client, address = server.console("billing"), "/billing/preview?month=2011-02"
    assert "$40,000.00" in client.get(address).text
    monkeypatch.setattr(recent, "PATIENCE_SECONDS", 0)
    page = client.get(address).text
    assert "$40,000.00" in page
    assert "the ledger has changed since" not in page


def test_a_refusal_that_comes_after_its_page_has_gone_is_shown_on_the_next(server, monkeypatch):
    client, may_finish, runs = server.console("billing"), threading.Semaphore(0), []

    def slow(ledger, month, **terms):
        runs.append(threading.current_thread())
        assert may_finish.acquire(timeout=PATIENCE)
        raise Refused("Nothing was billed, for a reason")

    def page():
        return client.get("/billing/preview?month=2011-02").text

    monkeypatch.setattr(Ledger, "bill", slow)
    monkeypatch.setattr(recent, "PATIENCE_SECONDS", 0)
    assert "Going through the whole book" in page()
    may_finish.release()
    wait_until(lambda: runs and not runs[0].is_alive(), "the preview is refused")
    assert "for a reason" in page()
    # Once it is told, the next page tries again.
    assert "Going through the whole book" in page()
    may_finish.release()


def test_pages_with_nothing_to_show_or_nothing_known(server):
    book = (
        Book().policy("NEW", "private").policy("LATE").add("history.started", policy_id="LATE", starts_on="2011-12-31")
    )
    book.claim("L1", "2008-01-01", "LATE").valued("2011-12-31", "L1", paid={"medical": "5"}).pay(
        "1", "2011-01-01", "STRAY"
    )
    book.roster(group_id="EMPTY").roster("NEW", "LATE", group_id="MIXED").roster(
        "LATE", group_id="R", year=2011, program="retro"
    )
    book.into(server.ledger)
    client = server.console()
    tabs = re.findall(r'href="(/policy[^?]*)\?', client.get("/policy?policy_id=NEW").text)
    urls = [f"{tab}?policy_id={key}" for tab in set(tabs) for key in ("NEW", "LATE")]
    urls += ["/claim?claim_id=L1", "/claim?claim_id=STRAY", "/reserves?method=incurred-development"]
    urls += [f"/group?group_id={key}" for key in ("EMPTY", "MIXED", "R")]
    for url in urls:
        for as_of in ("1910-01-01", "2011-06-30", "2190-12-31"):
            page = client.get(f"{url}&as_of={as_of}")
            assert page.status_code == 200, page.url
            assert not re.search(r"None(?!\.)", page.text), page.url
