"""Every route's answer to a confined token is searched for other employers' data, on past and future dates."""

import io
import json
import re
import zipfile
from html import unescape
from itertools import product
from string import Formatter
from typing import NamedTuple
from urllib.parse import quote, unquote

import pytest
from pypdf import PdfReader

from compledger import Ledger
from compledger.services.console import recent
from compledger.services.web.app import ROUTERS
from tests import marked_book
from tests.books import Book, D, plan_like
from tests.conftest import TODAY
from tests.marked_book import MOVED_CLAIM, NEVER_SHOWN, POLICIES, markers_of, marks_of
from tests.processes import PATIENCE
from tests.serving import serving

API = "/api/v1"
FUTURE = "2014-01-31"
# Each year is asked for on one date. In 2010 and 2012 some class has no rate, and in 2011 and 2013 all have.
TIMES = [(2010, "2010-06-30"), (2011, TODAY), (2012, FUTURE), (2013, FUTURE)]
RATED = "policy_id={policy}&year={year}&as_of={as_of}"
DATED = "policy_id={policy}&as_of={as_of}"
ROSTER = "group_id={group}&year={year}&as_of={as_of}"
# Each route that a confined token can reach, with the queries to try on it.
QUERIES = {
    f"GET {API}/events": ["claim_id={claim}", "policy_id={policy}", "group_id={group}"],
    f"GET {API}/em": [RATED, "year={year}&as_of={as_of}", RATED + "&known_at={known_at}"],
    f"POST {API}/em/what-if": [RATED],
    f"GET {API}/em/why": [RATED, "policy_id={policy}&year={year}&since={as_of}"],
    f"GET {API}/em/path": [RATED],
    f"GET {API}/em/forecast": [DATED],
    f"GET {API}/em/history": ["policy_id={policy}"],
    f"GET {API}/groups": [""],
    f"GET {API}/group": [ROSTER],
    f"GET {API}/group/members": [ROSTER],
    f"POST {API}/group/check": [ROSTER],
    f"GET {API}/claims": ["as_of={as_of}", DATED, "policy_id={policy}&known_at={known_at}"],
    f"GET {API}/claim": ["claim_id={claim}&as_of={as_of}"],
    f"GET {API}/claim/timeline": ["claim_id={claim}&as_of={as_of}"],
    f"GET {API}/deductible/what-if": [DATED + "&per_claim=50000"],
    f"GET {API}/premium": [RATED, "year={year}&as_of={as_of}"],
    f"GET {API}/compare": [RATED, RATED + "&group_id={group}"],
    f"GET {API}/retro": [DATED, "group_id={group}&as_of={as_of}"],
    f"GET {API}/invoices": ["as_of={as_of}", "policy_id={policy}", "month=2011-04&limit=1"],
    f"GET {API}/invoice": ["number={invoice}"],
    f"GET {API}/invoice.pdf": ["number={invoice}"],
    f"GET {API}/statement": [DATED],
    f"GET {API}/overdue-invoices": ["as_of={as_of}"],
    f"GET {API}/near-stop-loss": ["as_of={as_of}"],
    f"GET {API}/policies": ["", "limit=1"],
    f"GET {API}/search": ["", "q=claim", "q=employer", "q=r"],
    f"GET {API}/movers": [""],
    f"GET {API}/exceptions": ["as_of={as_of}"],
    f"GET {API}/freshness": [""],
    f"GET {API}/openapi.json": [""],
    "GET /openapi.json": [""],
    "GET /": [""],
    "GET /search": ["", "q=claim"],
    "GET /claim": ["claim_id={claim}&as_of={as_of}"],
    "GET /groups": [""],
    "GET /group": [ROSTER],
    "GET /group/retro": ["group_id={group}&as_of={as_of}"],
    "GET /group/check": [ROSTER],
    "GET /exceptions": ["as_of={as_of}"],
    "GET /policy": [RATED],
    "GET /policy/worksheet": [RATED],
    "GET /policy/why": [RATED],
    "GET /policy/what-if": [RATED + "&leave_group=yes&payroll_percent=10"],
    "GET /policy/forecast": [DATED],
    "GET /policy/claims": [DATED],
    "GET /policy/deductible": [DATED + "&per_claim=50000"],
    "GET /policy/statement": [DATED],
    "GET /policy/events": ["policy_id={policy}&print=yes"],
    "GET /policy/premium": [RATED],
    "GET /policy/compare": [RATED],
    "GET /invoice": ["number={invoice}"],
    "GET /invoice.pdf": ["number={invoice}"],
}
BODIES = {
    f"POST {API}/em/what-if": [{"new_claims": ["1000"]}, {"leave_group": True}, {"join_group": "OURS"}],
    f"POST {API}/group/check": [{}],
}
# These read nothing of the book.
WITHOUT_DATA = {"GET /sign-in", "POST /sign-in", "GET /sign-in/link", "GET /static/{name}", "POST /sign-out"}


class Reader(NamedTuple):
    token: dict
    # The policies that it asks about, all those whose data it may see, and other ids that its own events give.
    asks: list
    sees: set
    knows: set


BUYERS_OWN = {"BUYER", "BOUGHT", "ELDEST"}
READERS = {
    "buyer": Reader({"policy_id": "BUYER"}, ["BUYER"], BUYERS_OWN, {"OURS"}),
    "seller": Reader({"policy_id": "SELLER"}, ["SELLER"], {"SELLER"}, {"MIDDLE"}),
    "retro member": Reader({"policy_id": "STAYER"}, ["STAYER"], {"STAYER"}, {"POOL", "RIVALRETRO"}),
    "sponsor": Reader(
        {"group_id": "OURS"}, ["BUYER", "SWITCHER"], {*BUYERS_OWN, "FELLOW", "SWITCHER"}, {"OURS", "FORMER"}
    ),
    "retro sponsor": Reader({"group_id": "POOL"}, ["STAYER"], {"STAYER"}, {"POOL", "QUITTER"}),
}


class Marked(NamedTuple):
    server: object
    before_corrections: str


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marked")
    opening = {"create": True, "today": TODAY, "actor": NEVER_SHOWN["actor"], "kafka": "", "on_warning": [].append}
    with pytest.MonkeyPatch.context() as patch, Ledger(folder / "book.db", **opening) as ledger:
        patch.setattr(recent, "PATIENCE_SECONDS", PATIENCE)
        before_corrections = marked_book.write_into(ledger, folder)
        with serving(ledger) as server:
            yield Marked(server, before_corrections)


def text_of(response):
    """All that a response says, and then the same without the commas in its amounts."""
    kind = response.headers.get("content-type", "")
    if "pdf" in kind:
        body = " ".join(page.extract_text() for page in PdfReader(io.BytesIO(response.content)).pages)
    elif "spreadsheet" in kind:
        with zipfile.ZipFile(io.BytesIO(response.content)) as workbook:
            body = " ".join(workbook.read(name).decode() for name in workbook.namelist())
    else:
        body = unescape(response.text)
    headers = " ".join(unquote(value) for value in response.headers.values())
    text = f"{headers} {body} "
    return text + re.sub(r"(?<=\d),(?=\d{3})", "", text)


def forbidden_to(reader):
    """A pattern for each thing that a reader must not be told, by what it is."""
    markers = dict(NEVER_SHOWN)
    for policy_id in POLICIES.keys() - reader.sees:
        markers |= {f"{policy_id}'s {what}": marker for what, marker in markers_of(policy_id).items()}
    for name in {*POLICIES, "OURS", "RIVALS", "POOL", "RIVALRETRO"} - reader.sees - reader.knows:
        markers[f"the id {name}"] = name
    return {what: re.compile(rf"(?<![0-9]){re.escape(marker)}(?![0-9])") for what, marker in markers.items()}


def questions(marked, reader, routes):
    """Each method, address and body to try."""
    ledger = marked.server.ledger
    choices = {
        "policy": reader.asks,
        "group": [reader.token.get("group_id", "OURS")],
        "claim": [claim.claim_id for policy_id in reader.asks for claim in ledger.claims(policy_id)],
        "invoice": [invoice.number for policy_id in reader.asks for invoice in ledger.invoices(policy_id=policy_id)],
        "known_at": [quote(marked.before_corrections)],
    }
    for route in routes:
        method, path = route.split()
        addresses = {}
        for query in QUERIES[route]:
            names = [name for _, name, _, _ in Formatter().parse(query) if name in choices]
            for (year, as_of), *values in product(TIMES, *(choices[name] for name in names)):
                addresses[f"{path}?{query.format(year=year, as_of=as_of, **dict(zip(names, values, strict=True)))}"] = 1
        for address, body in product(addresses, BODIES.get(route, [None])):
            yield method, address, body


def answers(marked, reader, role, routes, **token):
    """The responses to a reader's questions, and each table's downloads from the last page that offers them."""
    api = marked.server.api(role, **token)
    console = marked.server.console(role, **token)
    downloads = {}
    for method, address, body in questions(marked, reader, routes):
        client = api if API in address or "openapi" in address else console
        response = client.request(method, address, json=body)
        assert response.status_code < 500, address
        yield response
        if client is console and "html" in response.headers["content-type"]:
            for link, file in re.findall(r'href="([^"]*download=([a-z]+\.[a-z]+))"', response.text):
                downloads[response.url.path, file] = unescape(link)
    for link in downloads.values():
        response = console.get(link)
        assert response.status_code == 200, link
        yield response


def found_in(responses, forbidden):
    """By what was found, the first address that gave it away."""
    found = {}
    for response in responses:
        text = text_of(response)
        for what, pattern in forbidden.items():
            if what not in found and pattern.search(text):
                found[what] = str(response.url)
    return found


def test_every_route_that_a_confined_token_can_reach_is_searched():
    reachable = {
        f"{method} {route.path}"
        for router in ROUTERS
        for route in router.routes
        for method in route.methods
        if route.role in (None, "any", "viewer") and not route.whole_book
    }
    assert reachable == QUERIES.keys() | WITHOUT_DATA


@pytest.mark.parametrize("name", READERS)
def test_no_answer_holds_another_employers_data(marked, name):
    reader = READERS[name]
    responses = list(answers(marked, reader, "viewer", QUERIES, **reader.token))
    assert found_in(responses, forbidden_to(reader)) == {}
    # A refusal leaks nothing, so the search means something only if the token's own questions were answered.
    answered = {f"{one.request.method} {one.url.path}" for one in responses if one.status_code == 200}
    closed = {route for route, queries in QUERIES.items() if all("{group}" in query for query in queries)}
    assert QUERIES.keys() - answered == {f"GET {API}/em/history", *(closed if "policy_id" in reader.token else ())}


def test_the_search_finds_every_marker_for_a_token_that_is_not_confined(marked):
    api = marked.server.api("viewer")
    addresses = ["claims", "policies", "groups", "imports", "em?year=2011&policy_id=BUYER"]
    addresses += ["events?claim_id=claim-that-came"]
    for policy_id in POLICIES:
        addresses += [f"{route}?policy_id={policy_id}" for route in ("events", "statement")]
        addresses += [f"events?claim_id={marks_of(policy_id).claim}"]
    forbidden = forbidden_to(Reader({}, [], set(), set()))
    assert found_in((api.get(f"{API}/{address}") for address in addresses), forbidden).keys() == forbidden.keys()


@pytest.mark.parametrize(
    ("name", "route", "given_away"),
    [
        ("buyer", f"GET {API}/em", {"PROMISED's claim", "LATECOMER's paid", "ABSORBED's odd_class", "UNSOLD's claim"}),
        ("buyer", f"GET {API}/premium", {"FELLOW's odd_class"}),
        ("buyer", f"GET {API}/claims", {"STRANGER's moved claim"}),
        ("buyer", f"GET {API}/invoice.pdf", {"UNSOLD's claim"}),
        ("buyer", "GET /policy/worksheet", {"FELLOW's catastrophe", "PROMISED's accident"}),
        ("buyer", "GET /policy/events", {"source", "event id", "extension", "unknown field in a line", "actor"}),
        ("seller", f"GET {API}/statement", {"the id ULTIMATE"}),
        ("sponsor", "GET /group", {"FORMER's name", "FORMER's paid", "FORMER's odd_class"}),
        ("sponsor", f"GET {API}/em/forecast", {"the id RIVALS"}),
        ("retro sponsor", f"GET {API}/retro", {"QUITTER's odd_class", "the id RIVALRETRO"}),
    ],
)
def test_the_same_questions_give_away_markers_without_the_confinement(marked, name, route, given_away):
    reader = READERS[name]
    assert given_away <= found_in(answers(marked, reader, "viewer", [route]), forbidden_to(reader)).keys()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_search_reads_downloads(marked, suffix):
    download = marked.server.console("viewer").get(f"/group?group_id=OURS&year=2011&download=members.{suffix}")
    assert {"FORMER's name", "FORMER's paid"} <= found_in([download], forbidden_to(READERS["sponsor"])).keys()


@pytest.mark.parametrize("name", ["buyer", "sponsor"])
def test_what_is_now_anothers_is_refused(marked, name):
    api = marked.server.api("viewer", **READERS[name].token)
    addresses = [f"{route}?claim_id={MOVED_CLAIM}" for route in ("claim", "claim/timeline", "events")]
    for policy_id in ("PROMISED", "UNSOLD", "FORMER"):
        addresses += [f"{route}?policy_id={policy_id}&as_of={FUTURE}" for route in ("claims", "statement", "retro")]
    assert {api.get(f"{API}/{address}").status_code for address in addresses} == {403}
    supposed = f"{API}/em?policy_id=BUYER&year=2013&as_of={FUTURE}&known_at={quote(marked.before_corrections)}"
    for claim_id in (marks_of("PROMISED").claim, MOVED_CLAIM):
        assert api.get(f"{supposed}&without_claim={claim_id}").status_code == 404


def test_what_is_rightly_its_own_is_as_the_fund_sees_it(marked):
    fund = marked.server.api("viewer")
    buyer = marked.server.api("viewer", policy_id="BUYER")
    fellow = marked.server.api("viewer", policy_id="FELLOW")
    sponsor = marked.server.api("viewer", group_id="OURS")

    def same(client, address, fields=None):
        [theirs] = client.get(f"{API}/{address}").json()
        [whole] = fund.get(f"{API}/{address}").json()
        assert whole.get("status") != "incomplete"
        return all(theirs[field] == whole[field] for field in fields or whole)

    figures = ["em", "group_id", "group_em", "individual_em", "claims", "payroll", "premium", "minimum_em"]
    for year, as_of in [(2011, "2010-03-31"), (2011, TODAY), (2013, TODAY), (2013, "2012-09-30")]:
        assert same(buyer, f"em?policy_id=BUYER&year={year}&as_of={as_of}", figures)
        assert same(sponsor, f"em?policy_id=BUYER&year={year}&as_of={as_of}")
        assert same(fellow, f"em?policy_id=FELLOW&year={year}&as_of={as_of}")
    # The pool leaves out what a fellow member is yet to take over, which subtraction would give away.
    assert not same(fellow, f"em?policy_id=FELLOW&year=2013&as_of={FUTURE}", ["steps"])
    assert same(sponsor, "em?policy_id=SWITCHER&year=2013", ["em", "individual_em", "claims", "premium"])
    assert same(buyer, "statement?policy_id=BUYER")
    [sheet] = buyer.get(f"{API}/em?policy_id=BUYER&year=2013&as_of={FUTURE}").json()
    assert {marks_of(policy_id).claim for policy_id in BUYERS_OWN} <= {claim["claim_id"] for claim in sheet["claims"]}

    past, whole = (client.get(f"{API}/group?group_id=OURS&year=2011").json() for client in (sponsor, fund))
    assert past | {"members": past["members"][:2]} == whole | {"members": whole["members"][:2]}
    assert {key for key, value in past["members"][2].items() if value is not None} == {"policy_id", "standing"}


def test_an_invoice_keeps_its_total_and_the_lines_of_a_succession_that_stands(marked):
    [invoice] = marked.server.api("viewer", policy_id="BUYER").get(f"{API}/invoices?month=2011-04").json()
    # Each predecessor had one new claim of 250.
    assert invoice["amount"] == "500.00"
    assert [(line["policy_id"], line["claim_id"], line["amount"]) for line in invoice["lines"]] == [
        ("BOUGHT", f"{marks_of('BOUGHT').claim}-2", "250.00"),
        ("(withheld)", None, "250.00"),
    ]


def test_a_sponsor_gets_no_former_members_share_of_a_retro_adjustment(marked):
    evaluation = marked.server.api("viewer", group_id="POOL").get(f"{API}/retro?group_id=POOL").json()[0]
    shares = {share.pop("policy_id"): share for share in evaluation["members"]}
    assert shares["QUITTER"] == {"standard_premium": None, "adjustment": None}
    assert shares["STAYER"]["adjustment"] is not None


def test_a_sponsor_gets_its_members_result_in_a_rival_group_and_none_of_that_groups_totals(marked):
    [sheet] = marked.server.api("viewer", group_id="OURS").get(f"{API}/em?policy_id=SWITCHER&year=2013").json()
    assert [step["step"] for step in sheet["steps"] if step["step"].startswith("Group")] == ["Group EM"]
    assert (sheet["group_id"], sheet["status"]) == ("(withheld)", "projected")
    evaluation = marked.server.api("viewer", group_id="POOL").get(f"{API}/retro?policy_id=STAYER").json()[-1]
    assert (evaluation["policy_year"], evaluation["limited_losses"], evaluation["working"]) == (2008, None, "")
    assert evaluation["members"][0]["adjustment"] is not None


def test_events_keep_their_modelled_fields_and_a_retraction_finds_its_event(marked):
    api = marked.server.api("viewer", policy_id="BUYER")
    events = api.get(f"{API}/events?claim_id=claim-that-came").json()
    [retracted] = (one for one in events if one["standing"] == "retracted")
    [retraction] = (one for one in events if one["type"] == "event.retracted")
    payment = {"payment_id": "twice", "paid_on": "2009-04-04", "category": "medical", "amount": "20"}
    assert json.loads(retracted["body"])["data"] == {"claim_id": "claim-that-came", **payment}
    assert json.loads(retraction["body"])["data"] == {"claim_id": "claim-that-came", "event_id": retracted["event_id"]}
    assert {(one["source"], one["recorded_by"]) for one in events} == {(None, None)}
    assert len({one["event_id"] for one in events}) == len(events)


def test_the_console_keeps_no_answer_from_one_token_for_another(marked):
    consoles = [marked.server.console("viewer", **token) for token in ({}, {"policy_id": "SELLER"}, {})]
    pages = [console.get("/exceptions?print=yes").text for console in consoles]
    assert [marks_of("FELLOW").claim in page for page in pages] == [True, False, True]


def test_a_buyer_sees_the_seller_from_the_day_that_the_succession_takes_effect(db):
    book = Book().city("BUYER").city("SELLER").elect("25000", 2008, "SELLER")
    book.claim("S1", "2008-05-05", "SELLER", paid="9000").succeed("SELLER", "BUYER", "2011-09-01")
    with Ledger(db, create=True, on_warning=[].append) as ledger:
        book.into(ledger).bill("2011-01", invoice_date="2011-02-01")

    def seen_on(today):
        with Ledger(db, today=today, on_warning=[].append) as ledger, serving(ledger) as server:
            api = server.api("viewer", policy_id="BUYER")
            [sheet] = api.get(f"{API}/em?policy_id=BUYER&year=2011&as_of=2011-12-31").json()
            [statement] = api.get(f"{API}/statement?policy_id=BUYER&as_of=2011-12-31").json()
            # The server's connections go back to a pool, and must not stay confined.
            assert ledger.statement("BUYER", as_of="2011-12-31").predecessors_owe == D("9000")
        return sheet["expected_losses"], [claim["claim_id"] for claim in sheet["claims"]], statement["predecessors_owe"]

    # Each has expected losses of 206,000.
    assert seen_on("2011-08-31") == ("206000.00", [], "0.00")
    assert seen_on("2011-09-01") == ("412000.00", ["S1"], "9000.00")


def test_a_claim_corrected_to_another_employer_is_gone_from_what_was_once_known(server, db):
    known_at = server.ledger.freshness().last_event_at
    api = server.api("viewer", policy_id="TWP1")
    address = f"{API}/claims?policy_id=TWP1&known_at={known_at}"
    assert "T1" in api.get(address).text
    correction = {"claim_id": "T1", "policy_id": "CITY", "injury_date": "2008-04-04", "kind": "lost_time"}
    Book().add("claim.reported", "2012-06-01T00:00:00Z", **correction).into(server.ledger)
    assert "T1" not in api.get(address).text
    assert "now another employer's" in api.get(address).headers["ledger-warning"]
    assert "T1" in server.api("viewer").get(address).text


def test_a_sponsor_can_check_no_roster_that_has_a_former_member(marked):
    api = marked.server.api("viewer", group_id="OURS")
    checks = [api.post(f"{API}/group/check?group_id=OURS&year={year}", json={}) for year in (2011, 2012)]
    assert [check.status_code for check in checks] == [403, 200]


def test_a_policy_on_two_rosters_is_listed_to_a_sponsor_by_its_id_alone(server):
    Book().roster("TWP3", group_id="RIVALS").into(server.ledger)
    api = server.api("viewer", group_id="TOWNSHIPS")
    check = api.post(f"{API}/group/check?group_id=TOWNSHIPS&year=2010", json={}).json()
    [contested] = (one for one in check["members"] if one["policy_id"] == "TWP3")
    assert (contested["name"], contested["premium"]) == (None, None)
    assert contested["reasons"] == ["it is on another group's roster for that year"]


def test_a_missing_d_ratio_names_only_the_employers_own_class(server):
    plan = plan_like("illustrative-ncci", 2011, {"d_ratios": "class_code,split_point,d_ratio"})
    own, others = (row.class_code for row in plan.classes[:2])
    book = Book().roster("A", "B", year=2011)
    for policy_id, class_code in (("A", own), ("B", others)):
        book.policy(policy_id, "private").payroll("2007-07-01", "2010-06-30", "900000000", policy_id, class_code)
    book.into(server.ledger).load_plan(plan)
    for token, named in (({}, {own, others}), ({"policy_id": "A"}, {own})):
        [row] = server.api("viewer", **token).get(f"{API}/em?year=2011&policy_id=A").json()
        assert set(re.findall(r"for class (\w+)", " ".join(row["problems"]))) == named
