"""How long the console's pages and the API take over HTTP, on a loaded ledger."""

import subprocess
import time
from statistics import median
from typing import NamedTuple

import httpx
from sqlalchemy import func, select

from benchmarks.bench import COMPLEDGER, LARGEST_GROUP, TODAY, YEAR, Bench, resident_megabytes
from benchmarks.queries import largest_group, payment
from compledger import Ledger
from compledger.projections import views
from compledger.services.console.routing import COOKIE
from infra.local_servers import HOST, free_port

_POLICY_TABS = ("", "/worksheet", "/why", "/what-if", "/forecast", "/claims", "/deductible", "/statement", "/events")
_REPEATS = 5


class _Samples(NamedTuple):
    """What the pages are asked about."""

    # By how a figure's name describes each.
    policy_ids: dict[str, str]
    claim_id: str
    billed_month: str


def pages(bench: Bench, label: str, db: str) -> None:
    """Starts a server on a ledger that has been billed, and measures it as an administrator."""
    with Ledger(db, today=TODAY) as ledger:
        secret, token = ledger.tokens.create("admin", name="benchmark")
        session = ledger.tokens.sign_in(token, "cookie")
        samples = _choose_samples(ledger)
    headers = {"authorization": f"Bearer {secret}", "cookie": f"{COOKIE}={session}"}
    port = free_port()
    command = [*COMPLEDGER, "serve", "--port", str(port)]
    transport = httpx.HTTPTransport(retries=8)
    with (
        subprocess.Popen(command, env=bench.environment(db=db), stderr=subprocess.DEVNULL) as server,
        httpx.Client(base_url=f"http://{HOST}:{port}", headers=headers, timeout=600, transport=transport) as client,
    ):
        try:
            # The transport retries until the server listens.
            client.get("/healthz")
            _measure_background_pages(bench, label, client)
            _measure_policy_pages(bench, label, client, samples)
            _measure_other_pages(bench, label, client, samples)
            _measure_posts(bench, label, client, samples.claim_id, id_prefix=str(token.id))
            bench.record(f"{label} serve, MB", resident_megabytes(server.pid))
        finally:
            server.terminate()


def _choose_samples(ledger: Ledger) -> _Samples:
    claim = views.claims.c
    claims = func.count().label("claims")
    with ledger.database.read() as connection:
        query = select(claim.policy_id, claims).group_by(claim.policy_id).order_by(claims.desc())
        largest_first = connection.execute(query).all()
    largest = largest_first[0]
    typical = largest_first[len(largest_first) // 2]
    return _Samples(
        policy_ids={
            f"with {typical.claims:,} claims": typical.policy_id,
            f"with {largest.claims:,} claims": largest.policy_id,
            "in the largest group": largest_group(ledger)[0],
        },
        claim_id=ledger.claims(typical.policy_id)[0].claim_id,
        billed_month=ledger.billing_runs()[0].month,
    )


def _milliseconds(response: httpx.Response) -> float:
    return response.raise_for_status().elapsed.total_seconds() * 1000


def _median_milliseconds(client: httpx.Client, url: str) -> float:
    return median(_milliseconds(client.get(url)) for _ in range(_REPEATS))


def _measure_background_pages(bench: Bench, label: str, client: httpx.Client) -> None:
    """These pages come at once, and their figures when the server has worked them out."""
    for url in ("/", f"/billing/preview?month={TODAY:%Y-%m}"):
        started = time.perf_counter()
        while "data-pending" in client.get(url).text:
            time.sleep(0.5)
        bench.record(f"{label} {url}, first figures, seconds", time.perf_counter() - started)
        bench.record(f"{label} {url}, median ms", _median_milliseconds(client, url))


def _measure_policy_pages(bench: Bench, label: str, client: httpx.Client, samples: _Samples) -> None:
    for description, policy_id in samples.policy_ids.items():
        times = {tab: _median_milliseconds(client, f"/policy{tab}?policy_id={policy_id}") for tab in _POLICY_TABS}
        slowest = max(times, key=lambda tab: times[tab])
        bench.record(f"{label} a policy {description}, its slowest page (/policy{slowest}), ms", times[slowest])


def _measure_other_pages(bench: Bench, label: str, client: httpx.Client, samples: _Samples) -> None:
    urls = (
        "/search?q=harbor+roofing",
        "/search?q=nothing",
        f"/claim?claim_id={samples.claim_id}",
        "/groups",
        f"/group?group_id={LARGEST_GROUP}",
        "/exceptions",
        "/reserves",
        f"/billing/month?month={samples.billed_month}",
        f"/api/v1/em?year={YEAR}",
        "/api/v1/claims",
    )
    for url in urls:
        bench.record(f"{label} {url}, median ms", _median_milliseconds(client, url))


def _measure_posts(bench: Bench, label: str, client: httpx.Client, claim_id: str, id_prefix: str) -> None:
    for size in (1, 1000):
        times = []
        for repeat in range(_REPEATS):
            events = [payment(f"{id_prefix}-{size}-{repeat}-{number}", claim_id) for number in range(size)]
            times.append(_milliseconds(client.post("/api/v1/events", json=events)))
        bench.record(f"{label} POST of {size:,} events, median ms", median(times))
