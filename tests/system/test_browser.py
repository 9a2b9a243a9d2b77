"""The console's main paths, in Chromium."""

import io
import os
import shutil

import pytest
from openpyxl import load_workbook
from playwright.sync_api import expect, sync_playwright
from pypdf import PdfReader

from infra.local_servers import Unavailable
from tests.conftest import needing_a_server
from tests.interfaces.test_console import ODD_CLAIM, SCRIPT, odd_book
from tests.support.processes import PATIENCE

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=PATIENCE * 1000)
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def chromium():
    path = os.environ.get("COMPLEDGER_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    with needing_a_server():
        if not path:
            raise Unavailable("There is no chromium on the PATH, and COMPLEDGER_TEST_CHROMIUM is not set")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


@pytest.fixture
def page(chromium, server):
    """Signed in. It fails the test if a page breaks its security policy, shows a dialog, or fetches from elsewhere."""
    with chromium.new_context(base_url=server.url) as context:
        tab, faults = context.new_page(), []
        tab.set_default_timeout(PATIENCE * 1000)
        tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.on("request", lambda request: request.url.startswith(server.url) or faults.append(request.url))
        tab.goto("/")
        tab.get_by_label("Token").fill(server.secret("admin", name="operations"))
        tab.keyboard.press("Enter")
        expect(tab.get_by_role("heading", name="Biggest EM movers")).to_be_visible()
        yield tab
        assert faults == []


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def press(page, name):
    page.get_by_role("button", name=name).click()


def saved(page, name):
    with page.expect_download() as download:
        follow(page, name)
    return download.value.path().read_bytes()


def test_what_will_my_em_be_and_why(page):
    page.get_by_role("searchbox").fill("example city")
    press(page, "Search")
    follow(page, "CITY")
    page.get_by_label("Policy year").fill("2011")
    page.get_by_label("As of").fill("2010-03-31")
    press(page, "Show")
    expect(page.locator(".card.lead")).to_contain_text("2011 EM, projected 0.94", use_inner_text=True)
    expect(page.get_by_role("img", name="The 2011 EM as it stood")).to_be_visible()
    expect(page.locator("#claims tbody tr").first).to_contain_text("21.24")
    follow(page, "Why it changed")
    page.get_by_label("Compare with").fill("2009-06-30")
    press(page, "Compare")
    expect(page.get_by_role("row", name="Claim C2")).to_contain_text("7.55")
    follow(page, "What if")
    page.get_by_label("Leave out C1").check()
    press(page, "Work it out")
    expect(page.locator(".card.lead .value")).to_have_text("0.73")
    follow(page, "Worksheet")
    expect(page.locator("#steps")).to_be_visible()
    [sheet] = PdfReader(io.BytesIO(page.pdf(format="Letter"))).pages
    assert "185,400.00" in sheet.extract_text()
    assert "Sign out" not in sheet.extract_text()
    follow(page, "C2")
    page.get_by_text("outstanding 70000.00").click()
    expect(page.get_by_text('"outstanding": "70000.00"')).to_be_visible()
    press(page, "Sign out")
    page.goto("/policy?policy_id=CITY")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_billing_a_month(page, server):
    follow(page, "Billing")
    press(page, "Preview")
    expect(page.locator(".card.lead .value")).to_have_text("$40,000.00")
    press(page, "Run this month")
    expect(page.get_by_text("1 invoice for $40,000.00")).to_be_visible()
    assert len(server.ledger.billing_runs()) == 1
    press(page, "Issue the invoices")
    expect(page.get_by_text("Closed by operations")).to_be_visible()
    assert b"000002,CITY,,accounts_receivable,40000.00,0.00" in saved(page, "General ledger CSV")
    follow(page, "000002")
    assert "$40,000.00" in PdfReader(io.BytesIO(saved(page, "Download the PDF"))).pages[0].extract_text()


def test_groups_reserves_and_exceptions(page, server):
    odd_book().into(server.ledger).ingest([SCRIPT])
    follow(page, "Groups")
    follow(page, "TOWNSHIPS")
    follow(page, "Better outside")
    follow(page, "Better outside ↑")
    expect(page.locator("#members tbody tr").first).to_contain_text("South Township")
    follow(page, "Reserves")
    expect(page.locator("#triangle .heat-5").first).to_have_css("background-color", "rgb(99, 160, 212)")
    follow(page, "Study")
    expect(page.locator("#methods").get_by_role("row", name="paid-development")).to_be_visible()
    assert "methods" in load_workbook(io.BytesIO(saved(page, "Workbook for a reviewer"))).sheetnames
    follow(page, "Exceptions")
    expect(page.get_by_role("row", name=SCRIPT)).to_contain_text("Send policy.registered")
    follow(page, "1")
    expect(page.locator("pre")).to_have_text(SCRIPT)
    page.goto("/search?q=<b>")
    follow(page, ODD_CLAIM)
    follow(page, SCRIPT)
    expect(page.locator("h1")).to_have_text(SCRIPT)


def test_by_keyboard_alone(page):
    def tab_to(text):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("(document.activeElement.ariaLabel || document.activeElement.innerText).trim()") == text:
                assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
                return
        pytest.fail(f"Tab never reaches {text}")

    def enter():
        with page.expect_navigation():
            page.keyboard.press("Enter")

    page.goto("/policy/claims?policy_id=CITY&year=2011")
    tab_to("Skip to the content")
    page.keyboard.press("Enter")
    tab_to("What if")
    enter()
    tab_to("Leave out C1")
    page.keyboard.press("Space")
    enter()
    expect(page.locator(".card.lead .value")).to_have_text("0.73")


def test_no_page_is_wider_than_a_phone_and_every_field_has_a_name(page):
    page.set_viewport_size({"width": 340, "height": 700})
    tabs = [
        "",
        *(
            f"/{tab}"
            for tab in ["worksheet", "why", "what-if", "forecast", "claims", "deductible", "statement", "events"]
        ),
    ]
    others = "/ /search /claim?claim_id=D2 /groups /group?group_id=TOWNSHIPS /reserves /exceptions /invoice?number=1 "
    others += "/billing /billing/month?month=2011-01 /billing/preview?month=2011-02 /billing/confirm?month=2011-02"
    unnamed = "fields => fields.filter(field => !field.labels.length && !field.ariaLabel).length"
    for url in [*(f"/policy{tab}?policy_id=CITY" for tab in tabs), *others.split()]:
        assert page.goto(url).ok, url
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, url
        assert page.locator("input:visible, select").evaluate_all(unnamed) == 0, url


def test_uploading_a_loss_run_and_undoing_it(page, server):
    follow(page, "Imports")
    content = b"Claim #,DOI,Paid,Total Incurred\nN1,3/4/2011,100,350\n"
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "run.csv", "mimeType": "text/csv", "buffer": content}
    )
    page.get_by_label("Valuation date").fill("2011-12-31")
    page.get_by_label("Policy", exact=True).fill("CITY")
    press(page, "Check the file")
    expect(page.locator("#totals")).to_contain_text("350.00")
    assert server.ledger.imports() == []
    assert b'injury_date = "DOI"' in saved(page, "Keep this mapping")
    press(page, "Import")
    expect(page.locator("#ledger")).to_contain_text("In the ledger")
    assert server.ledger.claim("N1").incurred == 350
    follow(page, "All imports")
    follow(page, "Undo…")
    press(page, "Undo it")
    expect(page.locator("#imports")).to_contain_text("Undone by operations")
    assert server.ledger.claim("N1") is None
