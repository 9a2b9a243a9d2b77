import json
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from urllib.parse import unquote

import httpx
import pytest
from cloudevents.core.bindings.http import to_binary_event, to_structured_event
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent
from cloudevents.v1 import conversion, http

from compledger import DatabaseUnavailable
from compledger.journal.database import Database
from compledger.services.api import examples
from tests.support.books import FIRST_BOOK, PAYMENT, Book, changed
from tests.support.processes import PATIENCE, Process, wait_until

EVENTS = "/api/v1/events"
STRUCTURED = {"content-type": "application/cloudevents+json"}
BATCH = {"content-type": "application/cloudevents-batch+json"}


def counts(response):
    return [response.json()[name] for name in ("accepted", "duplicates", "rejected")]


def problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert response.json()["status"] == status
    return response.json()["detail"]


def all_pages(client, url):
    response = client.get(url)
    return [response.json(), *(all_pages(client, response.links["next"]["url"]) if response.links else ())]


def test_a_report_is_the_same_array_as_on_the_command_line(server, db, cli):
    api = server.api("viewer")
    for route, command in {
        "em?year=2010&policy_id=&as_of=": "em --year 2010",
        "em?year=2011&policy_id=CITY&as_of=2010-03-31": "em CITY --year 2011 --as-of 2010-03-31",
        "em?year=2011&policy_id=CITY&without_claim=C1": "em CITY --year 2011 --without-claim C1",
        "claims?as_of=2011-03-01": "claims --as-of 2011-03-01",
        "claims?policy_id=TWP1": "claims TWP1",
        "reserves?method=incurred-development": "reserves --method incurred-development",
        "reserves?as_of=2011-06-30": "reserves --as-of 2011-06-30",
        "triangle?measure=incurred": "triangle --measure incurred",
        "invoices?month=2011-01&policy_id=CITY": "invoices CITY --month 2011-01",
        "statement?policy_id=CITY": "statement CITY",
        "policies": "policies",
        "em/why?policy_id=CITY&year=2011": "why CITY --year 2011",
        "em/forecast?policy_id=TWP1": "forecast TWP1",
        "em/forecast-backtest?years=2": "forecast-backtest --years 2",
        "group/members?group_id=TOWNSHIPS": "group TOWNSHIPS",
        "deductible/what-if?policy_id=CITY&per_claim=500": "what-if-deductible CITY --per-claim 500",
        "general-ledger?month=2011-01": "general-ledger --month 2011-01",
        "billing-runs": "billing-runs",
        "events?claim_id=D2": "events --claim D2",
    }.items():
        assert api.get(f"/api/v1/{route}").json() == cli(*command.split(), "--format", "json").json != [], route


def test_the_documented_examples_are_real_answers(server):
    api = server.api("viewer")
    for route, example in {
        "em?year=2011&": examples.MODIFIER,
        "claims?": examples.CLAIM,
        "reserves?": examples.RESERVE,
        "invoices?": examples.INVOICE,
    }.items():
        assert api.get(f"/api/v1/{route}as_of=2011-06-30").json()[0] == example


def test_pages_join_up_to_the_whole_list(server, db):
    api = server.api()
    for month in ("2011-02", "2011-03"):
        server.ledger.bill(month)
    server.ledger.ingest(["a", "b", "c"])
    Book().policy("D/1 é&x=+").policy("E").into(server.ledger)
    for route in ("em?year=2010&", "claims?", "invoices?", "policies?", "reserves?", "rejections?", "search?q=t&"):
        pages = all_pages(api, f"/api/v1/{route}limit=2")
        assert [row for page in pages for row in page] == api.get(f"/api/v1/{route}").json(), route
        assert len(pages) > 1
        assert all(1 <= len(page) <= 2 for page in pages)


def test_the_cloudevents_sdk_publishes_in_each_mode(server, db):
    api = server.api("publisher", name="claims system")

    def attributes(number):
        return {"type": "payment.made", "source": "claims/é 100%", "id": f"n {number}", "specversion": "1.0"}

    def payment(number):
        data = PAYMENT["data"] | {"payment_id": f"sdk{number}", "amount": 100.1}
        return CloudEvent(attributes(number) | {"time": datetime(2011, 3, 4, tzinfo=UTC)}, data)

    def send(message):
        return counts(api.post(EVENTS, content=message.body, headers=message.headers))

    assert send(to_structured_event(payment(1))) == send(to_binary_event(payment(2))) == [1, 0, 0]
    assert send(to_binary_event(payment(1))) == send(to_structured_event(payment(2))) == [0, 1, 0]
    batch = b"[" + b",".join(JSONFormat().write(payment(number)) for number in (2, 3, 4)) + b"]"
    assert counts(api.post(EVENTS, content=batch, headers=BATCH)) == [2, 1, 0]
    for number, mode in ((5, conversion.to_binary), (6, conversion.to_structured)):
        headers, body = mode(http.CloudEvent(attributes(number) | {"source": "claims"}, payment(number).get_data()))
        assert counts(api.post(EVENTS, content=body, headers=headers)) == [1, 0, 0]
    assert str(server.ledger.claim("C1").paid) == "150600.60"
    assert re.fullmatch(r"http by claims system \(token \w+\)", server.ledger.events(claim_id="C1")[-1].recorded_by)
    assert server.ledger.verify().ok


def test_a_batch_keeps_its_good_events_and_says_why_of_every_other(server):
    bad = [changed(PAYMENT, amount="1.005") | {"id": f"bad{number}"} for number in range(150)]
    response = server.api("publisher").post(EVENTS, json=[PAYMENT, *bad, 7, changed(PAYMENT, amount="1.00")])
    assert (response.status_code, counts(response)) == (200, [1, 0, 152])
    assert response.json()["rejections"][0] == examples.INTAKE["rejections"][0]
    assert response.json()["rejections"][-1]["reason"].startswith("conflict")
    assert len(list(server.ledger.rejections())) == 152


def test_an_event_is_journaled_as_it_was_written(server):
    text = json.dumps(PAYMENT).replace('"412.50"', "99999999999.990").replace('"1"', '"],["')
    assert counts(server.api().post(EVENTS, content=f"\ufeff [\n{text}\r\n] ", headers=BATCH)) == [1, 0, 0]
    assert server.ledger.events(claim_id="C1")[-1].body == text
    assert counts(server.api().post(EVENTS, content="[ ]", headers=BATCH)) == [0, 0, 0]


def test_a_body_that_is_not_json_is_refused_and_kept_without_the_token(server):
    api, one = server.api("publisher"), json.dumps(PAYMENT)
    bodies = [("{", STRUCTURED), (b"\xff", STRUCTURED), ("", STRUCTURED), ("x", {"ce-id": "1"})]
    bodies += [(body, BATCH) for body in (one, f"[{one}", f"[{one},]", f"[{one}]x", f"[{one} {one}]", "[" * 99_999)]
    for body, headers in bodies:
        response = api.post(EVENTS, content=body, headers=headers)
        assert problem(response, 400)
        assert counts(response) == [0, 0, 1]
    kept = server.api("viewer").get("/api/v1/rejections")
    assert len(kept.json()) == len(bodies)
    assert "clt_" not in kept.text
    assert "application/cloudevents+json" in problem(api.post(EVENTS, data={"a": "b"}), 415)


def test_a_body_over_the_limit_is_refused_whether_or_not_it_says_its_size(server):
    api, large = server.api(), b" " * 10_000_001
    for content in (large, iter([large[:5], large[5:]])):
        assert "10,000,000 bytes" in problem(api.post(EVENTS, content=content, headers=BATCH), 413)
    assert problem(
        api.post("/api/v1/billing-runs", content=iter([large]), headers={"content-type": "application/json"}), 413
    )
    assert "10,000 events" in problem(api.post(EVENTS, json=[1] * 10_001), 413)
    assert server.ledger.status().rejections == 0


def test_publishers_at_once_each_read_what_they_wrote(server, db):
    api = server.api()

    def publish(number):
        book = Book().claim(f"N{number}", paid=f"{number}.25")
        assert counts(api.post(EVENTS, json=[one | {"source": f"s{number}"} for one in book])) == [2, 0, 0]
        return api.get("/api/v1/claim", params={"claim_id": f"N{number}"}).json()["paid"]

    with ThreadPoolExecutor(20) as threads:
        assert list(threads.map(publish, range(20))) == [f"{number}.25" for number in range(20)]


def test_billing(server, db):
    api = server.api("billing", name="month end")

    def bill(**asked):
        return api.post("/api/v1/billing-runs", json=asked)

    preview = bill(month="2011-03", dry_run=True)
    assert [(one["number"], one["amount"]) for one in preview.json()] == [(None, "63799.50")]
    assert "dryrun: is not a known field" in problem(bill(month="2011-03", dryrun=True), 422)
    expected = preview.headers["billing-fingerprint"]
    assert "changed since the preview" in problem(
        bill(month="2011-03", invoice_date="2011-04-01", expected=expected), 409
    )
    run = bill(month="2011-03", expected=expected)
    assert [(one["number"], one["due_on"]) for one in run.json()] == [("000002", "2012-07-13")]
    again = bill(month="2011-03", invoice_date="2011-04-01")
    assert again.json() == run.json()
    assert "was closed already" in unquote(again.headers["ledger-warning"])
    assert "never billed" in problem(bill(month="2011-02"), 409)
    assert "has not ended" in problem(bill(month="2012-06"), 409)
    assert [one["run_by"][:9] for one in api.get("/api/v1/billing-runs").json()] == ["tests", "month end"]


def test_a_what_if_takes_money_as_a_number_or_a_string(server):
    asked = {"claim_values": {"C2": 5000.10}, "new_claims": ["0.20"]}
    [sheet] = server.api("viewer").post("/api/v1/em/what-if?policy_id=CITY&year=2011", json=asked).json()
    assert (sheet["limited_losses"], sheet["em"]) == ("120000.30", "0.88")


def test_errors_name_the_place_and_the_cause(server, db):
    api = server.api()
    for route, (status, detail) in {
        "em": (422, "year: is required"),
        "em?year=20111": (422, "year: should be less than or equal to 2199"),
        "em?year=2011&as_of=2011-02-30": (422, "as_of: 2011-02-30 is not a day of the calendar"),
        "em?year=2011&policy=CITY": (422, "'policy' is not a parameter of this route"),
        "em?year=2011&year=2012": (422, "year is given more than once"),
        "em?year=2011&without_claim=C1": (422, "without_claim needs a policy_id"),
        "em?year=2011&policy_id=NOBODY": (404, "Policy 'NOBODY' is not registered"),
        "claims?policy_id=%00": (422, "policy_id: must not hold a control character"),
        "claims?limit=0": (422, "limit: should be greater than or equal to 1"),
        "claim?claim_id=NOTHING": (404, "There is no claim 'NOTHING'"),
        "reserves?method=guess": (422, "method: should be"),
        "invoices?month=2011-13": (422, "month: '2011-13' is not a month"),
        "invoice?number=9": (404, "There is no invoice '000009'"),
        "nothing": (404, "Not Found"),
    }.items():
        assert detail in problem(api.get(f"/api/v1/{route}"), status), route


def test_an_outage_is_a_503_that_names_no_database(server, monkeypatch):
    api = server.api()

    def down(*_):
        raise DatabaseUnavailable("postgresql://somewhere: refused")

    monkeypatch.setattr(Database, "read", down)
    assert server.client().get("/healthz").status_code == 200
    for response in (server.client().get("/readyz"), api.post(EVENTS, json=PAYMENT), api.get("/api/v1/claims")):
        assert "somewhere" not in problem(response, 503)


def test_schemathesis_finds_no_server_error(server):
    options = "--checks not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options += " --phases examples,coverage,fuzzing --max-examples 8 --seed 1 --generation-database none --no-color"
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json", *options.split()]
    done = subprocess.run([*command, "-H", f"Authorization: Bearer {server.secret()}"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr
    operations = sum(map(len, server.api().get("/openapi.json").json()["paths"].values()))
    assert f"Tested: {operations}" in done.stdout


@pytest.mark.parametrize("secure", [False, True])
def test_serve_listens_on_loopback_signs_in_by_a_link_once_and_stops_cleanly(cli, secure, monkeypatch):
    cli("ingest", FIRST_BOOK)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("BROWSER", "true")
    tls = ["--tls-cert", "cert.pem", "--tls-key", "key.pem"] * secure
    if secure:
        making = "req -x509 -newkey rsa:2048 -nodes -subj /CN=x -keyout key.pem -out cert.pem"
        subprocess.run(["openssl", *making.split()], check=True, capture_output=True)
    with (
        Process("serve", "--port", 0, "--open", *tls, today="2013-01-01") as process,
        httpx.Client(trust_env=False, verify=False, follow_redirects=True, timeout=PATIENCE) as client,
    ):
        link, url, port = wait_until(
            lambda: re.search(r"(https?://127\.0\.0\.1:(\d+))/sign-in\S+", process.output), "it starts"
        ).group(0, 1, 2)
        home = client.get(link)
        assert "Sign out" in home.text
        assert ("Secure" in home.history[0].headers["set-cookie"]) == secure
        wait_until(lambda: "Figures as of 2013-01-01" in client.get(url).text, "it has moved the views to its own date")
        client.cookies.clear()
        assert "has been used" in client.get(link).text
        with Process("serve", "--port", port) as second:
            assert second.wait() == 2
            assert "Address already in use" in second.output
        client.close()
        process.popen.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    assert all(token["revoked_at"] for token in cli("token", "list", "--format", "json").json)
