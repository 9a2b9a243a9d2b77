"""Each alert fires when it should, and only then."""

import re

import pytest
from prometheus_client import generate_latest

from compledger import Ledger
from compledger.journal.tables import outbox
from compledger.services.kafka.monitoring import Metrics
from infra.local_servers import free_port
from tests.support.alerting import RULES, RULES_FILE, check_firing, check_firing_after, promtool, samples
from tests.support.books import FIRST_BOOK, ROOT, Book
from tests.support.processes import Process, get, is_caught_up, wait_until

DAY = 86400
# Values are one a minute. "1x9" is ten ones, "0+60x9" counts up by 60, and "_" is a scrape without the series.
NOW = "0+60x120"
HEALTHY = {
    "up": "1x120",
    "process_start_time_seconds": f"{-DAY}x120",
    "compledger_database_up": "1x120",
    "compledger_kafka_up": "1x120",
    "compledger_kafka_checked_seconds": NOW,
    'compledger_kafka_faults kind="lost"': "0x120",
    'compledger_rereads_total cause="log_truncated"': "0x120",
    'compledger_retries_total task="journal"': "0x120",
    'compledger_lag topic="payments",partition="0"': "0x120",
    'compledger_lag topic="payments",partition="1"': "0x120",
    "compledger_stale_keys": "0x120",
    "compledger_views_computed_seconds": f"{-DAY}x120",
    "compledger_set_aside": "0x120",
    "compledger_outbox": "0x120",
    "compledger_last_rejected_seconds": f"{-DAY}x120",
    "compledger_billing_due_seconds": f"{10 * DAY}x120",
}
LAG_0 = 'compledger_lag topic="payments",partition="0"'
LAG_1 = 'compledger_lag topic="payments",partition="1"'
REREADS = 'compledger_rereads_total cause="log_truncated"'
RETRIES = 'compledger_retries_total task="journal"'
COMPUTED = "compledger_views_computed_seconds"
CHECKED = "compledger_kafka_checked_seconds"

# What differs from health, the minute at which to look, and the alerts that fire then.
CASES = {
    "all is well": ({}, 60, []),
    "no worker answers": ({"up": "1x9 0x9"}, 13, ["NoWorker"]),
    "the workers are restarted": ({"up": "1x9 0 1x9"}, 10, []),
    "a worker stops every minute": ({"process_start_time_seconds": NOW}, 5, ["WorkerRestarting"]),
    "a worker stops once": ({"process_start_time_seconds": "0x4 300x9"}, 10, []),
    "the database is down": ({"compledger_database_up": "1x9 0x9"}, 13, ["DatabaseDown"]),
    "the database misses a scrape": ({"compledger_database_up": "1x9 0 1x9"}, 10, []),
    "Kafka is down": ({"compledger_kafka_up": "1x9 0x60", CHECKED: "0+60x9 540x60"}, 30, ["KafkaDown"]),
    "Kafka misses a scrape": ({"compledger_kafka_up": "1x9 0 1x9"}, 10, []),
    "messages are lost": ({'compledger_kafka_faults kind="lost"': "0x9 1x9"}, 12, ["KafkaUnaccounted"]),
    "the checks end": ({CHECKED: "0+60x9 540x60"}, 30, ["KafkaNotChecked"]),
    "the checks never begin": ({CHECKED: "_x60"}, 30, ["KafkaNotChecked"]),
    "the checks pause": ({CHECKED: "0+60x9 540x4 900+60x60"}, 14, []),
    "a log is cut": ({REREADS: "0x9 1x110"}, 12, ["WentBack"]),
    "a log was cut over an hour ago": ({REREADS: "0x9 1x110"}, 80, []),
    "a reread precedes the first scrape": ({REREADS: "1x9", "process_start_time_seconds": "0x9"}, 5, ["WentBack"]),
    "a task keeps failing": ({RETRIES: "0+20x60"}, 15, ["WorkerRetrying"]),
    "a task fails for a while": ({RETRIES: "0+20x5 100x60"}, 15, []),
    "two partitions add up to a backlog": ({LAG_0: "6000-10x60", LAG_1: "6000-10x60"}, 20, ["ConsumerLag"]),
    "two workers report one small backlog": ({LAG_0: "6000-10x60"}, 20, []),
    "one message is never read": ({LAG_1: "0x4 1x60"}, 30, ["PartitionStalled"]),
    "a busy partition is never empty": ({LAG_1: "40 90 20 " * 20}, 30, []),
    "the views have a backlog": ({"compledger_stale_keys": "9000x60", COMPUTED: NOW}, 20, ["ViewsBehind"]),
    "a worker starts on a backlog": ({"compledger_stale_keys": "9000x60", COMPUTED: NOW}, 5, []),
    "one key is never computed": ({"compledger_stale_keys": "1x60"}, 20, ["ViewsBehind"]),
    "busy views are never idle": ({"compledger_stale_keys": "30x60", COMPUTED: NOW}, 20, []),
    "a key is set aside": ({"compledger_set_aside": "0x9 1x9"}, 10, ["KeysSetAside"]),
    "one row is stuck": ({"compledger_outbox": "1x60", "compledger_outbox_since_seconds": "0x60"}, 15, ["OutboxStuck"]),
    "one damaged row is stuck": ({"compledger_outbox": "1x60"}, 15, ["OutboxStuck"]),
    "a busy outbox is never empty": ({"compledger_outbox": "500x60", "compledger_outbox_since_seconds": NOW}, 30, []),
    "the first rejection": ({"compledger_last_rejected_seconds": "_x9 600x110"}, 12, ["MessagesRejected"]),
    "a rejection is over an hour old": ({"compledger_last_rejected_seconds": "_x9 600x110"}, 75, []),
    "a month ended five days ago": ({"compledger_billing_due_seconds": f"{-5 * DAY}x9"}, 5, ["BillingOverdue"]),
    "a month ended four days ago": ({"compledger_billing_due_seconds": f"{-4 * DAY}x9"}, 5, []),
}


def test_prometheus_accepts_the_rules():
    assert f"{len(RULES)} rules found" in promtool("check", "rules", RULES_FILE)


@pytest.mark.parametrize("case", CASES)
def test_the_right_alerts_fire_for_two_workers(case):
    changes, minute, expected = CASES[case]
    series = {}
    for metric, values in (HEALTHY | changes).items():
        name, _, labels = metric.partition(" ")
        for worker in ("one", "two"):
            series[f'{name}{{job="compledger",instance="{worker}",{labels}}}'] = values.strip()
    check_firing(series, expected, minute=minute)


def test_every_alert_has_a_case_and_a_row_in_the_runbook():
    alerts = {rule["alert"] for rule in RULES}
    assert {alert for _, _, expected in CASES.values() for alert in expected} == alerts
    runbook = (ROOT / "docs" / "runbook.md").read_text()
    assert [alert for alert in alerts if f"`{alert}`" not in runbook] == []


def scrape(ledger):
    return generate_latest(Metrics(ledger.status, dict).registry).decode()


@pytest.mark.parametrize("way", ["http", "ingest"])
def test_a_rejection_that_no_worker_saw_raises_the_alert(server, cli, way):
    # The fixture's ledger is billed for a month long past, and has no worker to publish its invoice.
    already = ["BillingOverdue", "OutboxStuck"]
    check_firing_after(scrape(server.ledger), already)
    bad = Book().pay("not money", "2011-03-04")
    if way == "http":
        server.api().post("/api/v1/events", json=bad)
    else:
        cli("ingest", bad.file(), status=1)
    check_firing_after(scrape(server.ledger), [*already, "MessagesRejected"])
    check_firing_after(scrape(server.ledger), already, days_later=1)


def test_billing_is_overdue_before_the_first_close_but_not_on_an_empty_ledger(ledger):
    check_firing_after(scrape(ledger), [], days_later=400)
    Book().claim().into(ledger)
    # This month ends within 31 days, and five more are allowed.
    check_firing_after(scrape(ledger), [], days_later=3)
    check_firing_after(scrape(ledger), ["BillingOverdue"], days_later=37)


@pytest.mark.parametrize(("closed", "next_month"), [("2011-01", "2011-02"), ("2011-12", "2012-01")])
def test_the_next_month_to_bill_follows_the_last_closed(ledger, closed, next_month):
    Book().policy().into(ledger).bill(closed, invoice_date=f"{next_month}-02")
    assert ledger.status().next_month_to_bill == next_month


def test_one_waiting_event_is_a_stuck_outbox_even_if_its_row_is_damaged(ledger):
    ledger.ingest(Book().pay("not money", "2011-03-04"))
    status = ledger.status()
    assert status.outbox == 1
    assert status.outbox_since >= status.last_rejected_at[:19]
    check_firing_after(scrape(ledger), ["OutboxStuck"], days_later=1)
    with ledger.database.write() as connection:
        connection.execute(outbox.update().values(body="damaged"))
    check_firing_after(scrape(ledger), ["OutboxStuck"], days_later=1)


def test_a_real_worker_serves_every_metric_that_an_alert_uses(kafka, new_db, cli, monkeypatch):
    monkeypatch.setenv("COMPLEDGER_DB", new_db("sqlite"))
    port = free_port()
    cli("publish", FIRST_BOOK)
    with Process("worker", "--metrics-port", port) as worker:
        wait_until(lambda: is_caught_up(kafka), "the book is journaled")
        cli("ingest", Book().pay("not money", "2011-03-04").file(), status=1)
        wait_until(lambda: is_caught_up(kafka), "the rejection is published")
        served = {sample.name for sample in samples(get(port, "/metrics")[1])}
        assert worker.stop() == 0
    # These have samples only while something waits or fails, which a healthy worker does not let last.
    cli("ingest", Book().pay("still not money", "2011-03-04").file(), status=1)
    with Ledger() as ledger:
        failing = Metrics(ledger.status, dict)
        failing.retries.labels("journal").inc()
        served |= {sample.name for sample in samples(generate_latest(failing.registry).decode())}
    used = {name for rule in RULES for name in re.findall(r"(?:compledger|process)_\w+", rule["expr"])}
    assert len(used) > 10
    assert used - served == set()
