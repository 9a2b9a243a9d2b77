"""How long the console's pages and the API take over HTTP, on a loaded ledger."""

import subprocess
import time
from statistics import median

import httpx
from sqlalchemy import func, select

from benchmarks.bench import COMPLEDGER, LARGEST_GROUP, TODAY, YEAR, Bench, resident_megabytes
from benchmarks.queries import largest_group, payment
from compledger import Ledger
from compledger.projections import views
from compledger.services.console.routing import COOKIE
from infra.local_servers import HOST, free_port

_TABS = "", "/worksheet", "/why", "/what-if", "/forecast", "/claims", "/deductible", "/statement", "/events"
_REPEATS = 5


def pages(bench: Bench, label: str, db: str) -> None:
    with Ledger(db, today=TODAY) as ledger, ledger.database.read() as connection:
        secret, token = ledger.tokens.create("admin", name="benchmark")
        headers = {"authorization": f"Bearer {secret}", "cookie": f"{COOKIE}={ledger.tokens.sign_in(token, 'cookie')}"}
        claim = views.claims.c
        by_size = select(claim.policy_id, func.count()).group_by(claim.policy_id).order_by(func.count().desc())
        sizes = connection.execute(by_size).all()
        (largest, most), (usual, some) = sizes[0], sizes[len(sizes) // 2]
        policies = {
            f"with {some:,} claims": usual,
            f"with {most:,} claims": largest,
            "in the largest group": largest_group(ledger)[0],
        }
        claim_id, month = ledger.claims(usual)[0].claim_id, ledger.billing_runs()[0].month
    port = free_port()
    command = [*COMPLEDGER, "serve", "--port", str(port)]
    transport = httpx.HTTPTransport(retries=8)
    with (
        subprocess.Popen(command, env=bench.environment(db=db), stderr=subprocess.DEVNULL) as server,
        httpx.Client(base_url=f"http://{HOST}:{port}", headers=headers, timeout=600, transport=transport) as client,
    ):

        def milliseconds(url: str) -> float:
            return median(client.get(url).raise_for_status().elapsed.total_seconds() * 1000 for _ in range(_REPEATS))

        try:
            client.get("/healthz")
            for url in ("/", f"/billing/preview?month={TODAY:%Y-%m}"):
                started = time.perf_counter()
                while "data-pending" in client.get(url).text:
                    time.sleep(0.5)
                bench.record(f"{label} {url}, first figures, seconds", time.perf_counter() - started)
                bench.record(f"{label} {url}, median ms", milliseconds(url))
            for whose, policy_id in policies.items():
                times = {tab: milliseconds(f"/policy{tab}?policy_id={policy_id}") for tab in _TABS}
                slowest = max(times, key=times.__getitem__)
                bench.record(f"{label} a policy {whose}, its slowest page (/policy{slowest}), ms", times[slowest])
            for url in (
                *("/search?q=harbor+roofing", "/search?q=nothing", f"/claim?claim_id={claim_id}", "/groups"),
                *(f"/group?group_id={LARGEST_GROUP}", "/exceptions", "/reserves", f"/billing/month?month={month}"),
                *(f"/api/v1/em?year={YEAR}", "/api/v1/claims"),
            ):
                bench.record(f"{label} {url}, median ms", milliseconds(url))
            for size in (1, 1000):
                batches = ([payment(f"{token.id}-{size}-{n}-{i}", claim_id) for i in range(size)] for n in range(5))
                sent = [client.post("/api/v1/events", json=batch).raise_for_status() for batch in batches]
                took = median(response.elapsed.total_seconds() for response in sent)
                bench.record(f"{label} POST of {size:,} events, median ms", took * 1000)
            bench.record(f"{label} serve, MB", resident_megabytes(server.pid))
        finally:
            server.terminate()
