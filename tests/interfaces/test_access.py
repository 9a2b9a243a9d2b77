"""Every route, with no token, each wrong role and each wrong scope. A new route fails here until it is listed."""

import re
import sqlite3
from contextlib import closing
from html import unescape

import pytest

from compledger.services.operations import tokens
from compledger.services.server.app import ROUTERS
from tests.support.books import PAYMENT, Book
from tests.support.serving import hidden

ROLES = {"publisher": {"publisher"}, "viewer": {"viewer"}, "billing": {"billing", "viewer"}}
ROLES["admin"] = {"publisher", "viewer", "billing", "admin"}
POLICY, CLAIM, GROUP, INVOICE = "policy_id={policy}", "claim_id={claim}", "group_id={group}", "number={invoice}"
API = "/api/v1"
# Each route's role; "book" is a viewer who is not confined.
ROUTES = {
    f"POST {API}/events": "publisher",
    f"POST {API}/billing-runs": "billing",
    f"POST {API}/recover": "billing",
    f"POST {API}/imports": "admin",
    f"POST {API}/reserves/studies": "admin",
    f"POST {API}/reserves/study": "book",
    f"POST {API}/imports/undo?number=9": "admin",
    "POST /imports": "admin",
    "POST /imports/run": "admin",
    "POST /imports/undo": "admin",
    "GET /imports/undo?number=9": "admin",
    "GET /imports/report?upload=9": "admin",
    f"POST {API}/em/what-if?{POLICY}&year=2010": "viewer",
    f"POST {API}/group/check?{GROUP}&year=2010": "viewer",
    **{
        f"GET {API}/{route}": "viewer"
        for route in f"""
        events?{CLAIM} events?{POLICY} events?{GROUP} em?year=2010 em?year=2010&{POLICY} em/why?{POLICY}&year=2011
        em?year=2010&{POLICY}&known_at=2100-01-01T00:00Z em/path?{POLICY} em/forecast?{POLICY}&as_of=2009-01-01 groups
        group?{GROUP} group/members?{GROUP} claims claims?{POLICY} claim?{CLAIM} claim/timeline?{CLAIM} invoices
        deductible/what-if?{POLICY}&per_claim=1 invoices?{POLICY} invoices?month=2011-03 invoice?{INVOICE} policies
        invoice.pdf?{INVOICE} statement?{POLICY} overdue-invoices near-stop-loss policies?{POLICY} search search?q=c
        search?q=t movers exceptions freshness premium?year=2010 premium?year=2010&{POLICY} compare?{POLICY}&year=2010
        retro?{POLICY} retro?{GROUP}
        """.split()
    },
    **{
        f"GET {API}/{route}": "book"
        for route in f"""
        em/history?{POLICY} billing-runs general-ledger?month=2011-01 reserves triangle development-factors rejections
        status imports retro loss-ratios?year=2010 plan-impact?before=ohio-public-2010&after=ohio-public-2011
        reserves/studies reserves/roll-forward?since=2010-12-31 reserves/backtest reserves/annuities
        invoice/causes?{INVOICE} reserves/deductibles em/forecast-backtest
        """.split()
    },
    f"GET {API}/openapi.json": "any",
    "GET /openapi.json": "any",
    **{
        f"GET /{page}": "viewer"
        for page in [
            "",
            *f"""
        search search?q=c claim?{CLAIM} groups group?{GROUP} exceptions policy?{POLICY}&year=2010 policy/why?{POLICY}
        policy/worksheet?{POLICY}&year=2010 policy/what-if?{POLICY}&year=2010&leave_group=yes policy/forecast?{POLICY}
        policy/claims?{POLICY} policy/deductible?{POLICY}&per_claim=1 policy/statement?{POLICY} policy/events?{POLICY}
        invoice?{INVOICE} invoice.pdf?{INVOICE} policy/premium?{POLICY} policy/compare?{POLICY}&year=2010
        group/retro?{GROUP} group/check?{GROUP}&year=2010
        """.split(),
        ]
    },
    **{
        f"GET /{page}": "book"
        for page in (
            "rejected?number=1",
            "billing",
            f"invoice/causes?{INVOICE}",
            "billing/month?month=2011-01",
            "billing/general-ledger.csv?month=2011-01",
            "reserves",
            "reserves/study",
            "reserves/roll-forward",
            "reserves/backtest",
            "reserves/claims",
            "imports",
            "rating?year=2010",
            "rating/backtest",
            "rating/impact?before=ohio-public-2010&after=ohio-public-2011",
        )
    },
    "GET /billing/preview?month=2011-04": "billing",
    "GET /billing/confirm?month=2011-04": "billing",
    "POST /billing/run": "billing",
    "POST /sign-out": "viewer",
}
OPEN = {"GET /sign-in", "POST /sign-in", "GET /sign-in/link", "GET /static/{name}"}
CITY = {"policy": "CITY", "claim": "C1", "group": "CITIES", "invoice": "2"}
TOWNSHIP = {"policy": "TWP1", "claim": "T1", "group": "TOWNSHIPS", "invoice": "3"}
NOTHING = {"policy": "NONE", "claim": "NONE", "group": "NONE", "invoice": "99"}


@pytest.fixture
def shared(server):
    """Something of every kind for the city and for a township, and a claim that moved from one to the other."""
    book = Book().roster("CITY", "TWP3", group_id="CITIES").roster("CITY", group_id="CITIES", year=2011)
    book.elect("25000", 2008, "TWP1", aggregate_limit="1000").elect("7", 2012).elect("7", 2012, "TWP1")
    book.add(
        "claim.reported",
        "2000-01-01T00:00:00Z",
        claim_id="T1",
        policy_id="CITY",
        injury_date="2008-04-04",
        kind="death",
    )
    for number in range(4):
        book.claim(f"S{number}", "2008-01-01", "TWP2", paid="200000", accident_id="TWP2's fire")
    book.into(server.ledger).bill("2011-03", invoice_date="2011-04-01")
    server.ledger.ingest(["CITY"])
    return server


class Both:
    """One token, used on the API and signed in to the console."""

    def __init__(self, server, role=None, **scope):
        self.api, self.console, self.csrf = server.client(), server.client(), ""
        if role:
            self.secret, token = server.ledger.tokens.create(role, **scope)
            self.api.headers["authorization"] = f"Bearer {self.secret}"
            # Even a publisher, whom the sign-in form would turn away.
            self.console.cookies["compledger"] = server.ledger.tokens.sign_in(token, "cookie")
            self.csrf = hidden(self.console.get("/sign-in"), "csrf")

    def ask(self, route, ids):
        method, url = route.format(**ids).split()
        if is_api(route):
            body = {"events": PAYMENT, "billing-runs": {"month": "2011-01"}}.get(url.rpartition("/")[2], {})
            return self.api.request(method, url, json=body if method == "POST" else None)
        form = {"csrf": self.csrf, "month": "2011-01", "invoice_date": "2011-02-01", "expected": "x"}
        return self.console.request(method, url, data=form if method == "POST" else None)


def is_api(route):
    return API in route or "openapi" in route


def test_every_route_is_listed():
    served = {f"{method} {route.path}" for router in ROUTERS for route in router.routes for method in route.methods}
    assert served == {route.partition("?")[0] for route in ROUTES} | OPEN


def test_nothing_is_open_without_a_valid_token(shared):
    nobody, forged, revoked, crossed = Both(shared), Both(shared), Both(shared, "admin"), Both(shared, "admin")
    forged.api.headers["authorization"], forged.console.cookies["compledger"] = "Bearer clt_guess", "guess"
    shared.ledger.tokens.revoke(revoked.secret)
    crossed.api, crossed.console = crossed.console, crossed.api
    for caller in (nobody, forged, revoked, crossed):
        for route in ROUTES:
            response = caller.ask(route, CITY)
            if is_api(route):
                assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer"), route
            else:
                assert (response.status_code, response.headers["location"][:8], response.text) == (303, "/sign-in", "")
    for method, path in (("GET", "nothing"), ("DELETE", "claims"), ("POST", "billing-runs")):
        assert nobody.api.request(method, f"{API}/{path}", content="{").status_code == 401
    assert [nobody.api.get(path).status_code for path in ("/healthz", "/readyz", "/docs")] == [200, 200, 404]


@pytest.mark.parametrize("role", ROLES)
def test_each_role_reaches_its_own_routes_and_no_others(shared, role):
    caller = Both(shared, role)
    for route, need in ROUTES.items():
        allowed = need == "any" or need.replace("book", "viewer") in ROLES[role]
        # With no file and no such import, these get as far as the route's own answer.
        reached = (404, 422) if need == "admin" else (200, 303)
        if route.endswith("/recover"):
            # So does this, on a server with no brokers.
            reached = (422,)
        assert caller.ask(route, CITY).status_code in (reached if allowed else (403,)), route


@pytest.mark.parametrize(
    ("scope", "others"),
    [
        ({"policy_id": "TWP1"}, r"CITY|Example City|CITIES|TWP[23]|South|East|\b[CDS][0-4]\b|by tests"),
        ({"group_id": "TOWNSHIPS"}, r"CITY|Example City|CITIES|\b[CD][0-4]\b|by tests"),
    ],
)
def test_a_confined_token_sees_nothing_else_by_any_route_search_or_export(shared, db, scope, others):
    caller, admin = Both(shared, "viewer", **scope), Both(shared, "admin")
    for route, need in ROUTES.items():
        if need == "any" or "sign-out" in route:
            continue
        if "{" in route:
            refusals = [caller.ask(route, ids) for ids in (CITY, NOTHING)]
            assert [response.status_code for response in refusals] == [403, 403], route
            assert refusals[0].text == refusals[1].text
        own = caller.ask(route, TOWNSHIP)
        allowed = need == "viewer" and ("{group}" not in route or "group_id" in scope)
        assert own.status_code == (200 if allowed else 403), route
        if ".pdf" not in route:
            downloads = [caller.console.get(unescape(url)) for url in re.findall(r'href="([^"]*\.csv)"', own.text)]
            for response in (own, *downloads):
                assert not re.search(others, response.text), (route, response.url)
    assert [one["number"] for one in caller.api.get(f"{API}/invoices").json()] == ["000003"]
    assert "TWP1" in caller.api.get(f"{API}/exceptions").text
    assert re.search(others, admin.ask(f"GET {API}/events?{CLAIM}", TOWNSHIP).text)
    joining = caller.api.post(f"{API}/em/what-if?policy_id=TWP1&year=2010", json={"join_group": "CITIES"})
    assert joining.status_code == 403
    assert caller.console.get("/policy/what-if?policy_id=TWP1&year=2010&join_group=CITIES").status_code == 403
    assert (
        caller.api.post(f"{API}/group/check?group_id=TOWNSHIPS&year=2010", json={"members": ["CITY"]}).status_code
        == 403
    )
    assert caller.api.get(f"{API}/compare?policy_id=TWP1&year=2010&group_id=CITIES").status_code == 403
    probes = [caller.api.get(f"{API}/em?policy_id=TWP1&year=2010&without_claim={key}") for key in ("C1", "XX")]
    assert probes[0].text.replace("C1", "XX") == probes[1].text


def test_a_sponsor_stops_seeing_a_member_that_has_left(server):
    api = server.api("viewer", group_id="TOWNSHIPS")

    def seen():
        return [policy["policy_id"] for policy in api.get(f"{API}/policies").json()]

    assert seen() == ["TWP1", "TWP2", "TWP3"]
    Book().roster("TWP1", group_id="TOWNSHIPS", year=2012).roster("TWP2", group_id="TOWNSHIPS", year=2013).into(
        server.ledger
    )
    assert seen() == ["TWP1", "TWP2"]


def test_tokens_are_stored_hashed_listed_and_revoked(cli):
    made = cli("token", "create", "--role", "viewer", "--name", "auditor", "--format", "json").json
    other = cli("token", "create", "--role", "viewer", "--policy", "CITY")
    assert len({made["token"], other.out.strip()}) == 2
    assert "has no policy 'CITY' yet" in other.err
    with closing(sqlite3.connect("compledger.db")) as database:
        assert made["token"][4:] not in "".join(database.iterdump()) + cli("token", "list").out + cli("export").out
    cli("token", "revoke", made["id"])
    listed = cli("token", "list", "--format", "json").json
    assert [(one["name"], one["policy_id"], bool(one["revoked_at"])) for one in listed] == [
        ("auditor", None, True),
        ("viewer", "CITY", False),
    ]
    assert "no such token" in cli("token", "revoke", "x", status=1).err
    assert "Only a viewer's" in cli("token", "create", "--role", "billing", "--policy", "CITY", status=2).err
    assert "policy_id" in cli("token", "create", "--role", "viewer", "--policy", "", status=2).err


def test_the_cookie_is_safe_and_ends_with_sign_out_or_time(server, monkeypatch):
    client, secret = server.client(), server.secret("viewer")
    form = {"csrf": hidden(client.get("/sign-in"), "csrf"), "token": secret}
    before = client.cookies["compledger"]
    assert "only send events" in client.post("/sign-in", data=form | {"token": server.secret("publisher")}).text
    entered = client.post("/sign-in", data=form)
    cookie = client.cookies["compledger"]
    assert entered.headers["set-cookie"] == f"compledger={cookie}; HttpOnly; Path=/; SameSite=lax"
    assert cookie not in (before, secret)
    home = client.get("/")
    assert "default-src 'none'" in home.headers["content-security-policy"]
    client.post("/sign-out", data={"csrf": hidden(home, "csrf")})
    assert server.client(cookie=f"compledger={cookie}").get("/").status_code == 303
    monkeypatch.setitem(tokens.SECONDS, "cookie", 0)
    assert server.console().get("/").status_code == 303


def test_signing_in_leads_only_to_this_site(server):
    for going_to, reached in {
        "/policy?policy_id=a%2Fb": None,
        "//x.invalid": "/",
        "/\\x.invalid": "/",
        "http://x.invalid": "/",
        "/\t/x": "/",
    }.items():
        client = server.client()
        form = {"csrf": hidden(client.get("/sign-in"), "csrf"), "token": server.secret(), "going_to": going_to}
        assert client.post("/sign-in", data=form).headers["location"] == (reached or going_to)


def test_a_form_from_elsewhere_does_nothing(server):
    client, other = server.console(), server.console()
    page = client.get("/billing/confirm?month=2011-02")
    form = {name: hidden(page, name) for name in ("csrf", "month", "invoice_date", "expected")}
    for changes, headers in (
        ({"csrf": ""}, {}),
        ({"csrf": hidden(other.get("/"), "csrf")}, {}),
        ({}, {"sec-fetch-site": "same-site"}),
    ):
        for path in ("/billing/run", "/sign-out", "/sign-in"):
            sent = form | changes | {"token": server.secret()}
            assert client.post(path, data=sent, headers=headers).status_code == 403
    assert len(server.ledger.billing_runs()) == 1
    assert client.post("/billing/run", data=form).status_code == 303
    assert len(server.ledger.billing_runs()) == 2
