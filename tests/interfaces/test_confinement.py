"""Every route's answer to a confined token is searched for other employers' data, on past and future dates."""

import io
import re
import zipfile
from html import unescape
from itertools import product
from string import Formatter
from typing import NamedTuple
from urllib.parse import quote, unquote

import pytest
from pypdf import PdfReader

from compledger.services.server.app import ROUTERS
from tests.conftest import TODAY
from tests.support.marked_book import BUYERS_OWN, FUTURE, NEVER_SHOWN, POLICIES, markers_of, marks_of

API = "/api/v1"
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


READERS = {
    "buyer": Reader({"policy_id": "BUYER"}, ["BUYER"], BUYERS_OWN, {"OURS"}),
    "seller": Reader({"policy_id": "SELLER"}, ["SELLER"], {"SELLER"}, {"MIDDLE"}),
    "retro member": Reader({"policy_id": "STAYER"}, ["STAYER"], {"STAYER"}, {"POOL", "RIVALRETRO"}),
    "sponsor": Reader(
        {"group_id": "OURS"}, ["BUYER", "SWITCHER"], {*BUYERS_OWN, "FELLOW", "SWITCHER"}, {"OURS", "FORMER"}
    ),
    "retro sponsor": Reader({"group_id": "POOL"}, ["STAYER"], {"STAYER"}, {"POOL", "QUITTER"}),
}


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
