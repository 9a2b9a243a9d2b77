"""Compose, the two ways to schedule billing, and who can read the files that they write."""

import json
import os
import re
import shutil
import socket
import stat
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import pytest
import yaml

from compledger import Ledger
from compledger.rules.dates import months_later
from infra.local_servers import Unavailable
from infra.monthly import is_due
from tests.conftest import needing_a_server
from tests.support.books import FIRST_BOOK, ROOT, Book
from tests.support.processes import PATIENCE, wait_until

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
BILLING_UNIT = (ROOT / "infra" / "compledger-billing.service").read_text()
MONTHLY = [sys.executable, str(ROOT / "infra" / "monthly.py")]


def test_compose_publishes_ports_on_loopback_only():
    hosts = {port.partition(":")[0] for service in COMPOSE.values() for port in service.get("ports", [])}
    assert hosts == {"127.0.0.1"}


def test_compose_services_return_after_a_reboot_and_share_a_time_zone():
    # Docker does not start an on-failure container again when its engine restarts.
    assert {name for name, service in COMPOSE.items() if service.get("restart") != "unless-stopped"} == {"migrate"}
    zones = {COMPOSE[name]["environment"]["TZ"] for name in ("migrate", "worker", "api", "billing")}
    assert zones == {"${TZ:-America/New_York}"}
    _, script = COMPOSE["billing"]["entrypoint"]
    assert f"COPY infra/monthly.py {script}" in (ROOT / "infra" / "Dockerfile").read_text()


@pytest.mark.parametrize(
    ("today", "next_month", "due"),
    [
        ("2012-06-01", "2012-05", False),
        ("2012-06-02", "2012-05", True),
        ("2012-06-30", "2012-05", True),
        ("2012-06-15", "2011-11", True),
        ("2012-01-02", "2011-12", True),
        ("2012-06-15", "2012-06", False),
        ("2012-06-15", None, False),
    ],
)
def test_billing_is_due_from_the_second_until_it_is_done(today, next_month, due):
    assert is_due(date.fromisoformat(today), next_month) == due


def monthly_once(**environment):
    command = [*MONTHLY, "--once", *COMPOSE["billing"]["command"]]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=PATIENCE)


def closed_months():
    with Ledger() as ledger:
        return [run.month for run in ledger.billing_runs()]


def test_composes_billing_waits_for_a_new_ledgers_first_month_to_end(cli):
    cli("ingest", FIRST_BOOK)
    with Ledger() as ledger:
        first_month = ledger.status().next_month_to_bill
    first_day = date.fromisoformat(f"{first_month}-01")
    assert monthly_once(COMPLEDGER_TODAY=str(first_day + timedelta(20))).returncode == 0
    assert closed_months() == []
    run = monthly_once(COMPLEDGER_TODAY=str(months_later(first_day, 1) + timedelta(1)))
    assert run.returncode == 0, run.stderr
    assert closed_months() == [first_month]
    assert "CITY" not in run.stdout + run.stderr


def test_composes_billing_catches_up_after_downtime_and_only_with_kafka(kafka, cli):
    cli("ingest", FIRST_BOOK)
    cli("topics")
    cli("bill", "--month", "2011-01", "--invoice-date", "2011-02-01")
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        _, port = not_listening.getsockname()
        refused = monthly_once(COMPLEDGER_KAFKA=f"127.0.0.1:{port}", COMPLEDGER_KAFKA_TIMEOUT="1")
    assert refused.returncode == 1
    assert "Kafka" in json.loads(refused.stderr)["message"]
    assert closed_months() == ["2011-01"]

    log = Path("monthly.log")
    command = [*MONTHLY, "--every", "0.1", *COMPOSE["billing"]["command"]]
    with log.open("w") as output, subprocess.Popen(command, stderr=output) as service:
        try:
            wait_until(lambda: "Nothing is due" in log.read_text() or service.poll() is not None, "it looks again")
        finally:
            service.terminate()
    assert service.returncode == 0
    assert log.read_text().count("Billed 2012-05") == 1
    assert closed_months() == ["2011-01", "2012-05"]


def test_composes_billing_names_a_time_zone_that_does_not_exist():
    run = monthly_once(TZ="America/Columbus")
    assert run.returncode == 2
    assert "'America/Columbus' is not a time zone" in run.stderr


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield os.umask
    os.umask(before)


def test_the_billing_unit_closes_the_month_just_ended_and_keeps_its_invoices_private(ledger, cli, umask):
    unit = dict(re.findall(r"^(\w+)=(.*)", BILLING_UNIT, re.MULTILINE))
    _, *arguments = unit["ExecStart"].replace("%S/compledger/", "").split()
    umask(int(unit["UMask"], 8))
    cli(*arguments)
    assert ledger.status().last_closed_month == "2012-05"
    assert (mode("last-invoices.json"), unit["StateDirectoryMode"]) == (0o600, "0700")


def test_systemd_accepts_the_billing_units():
    with needing_a_server():
        if not shutil.which("systemd-analyze"):
            raise Unavailable("There is no systemd-analyze on the PATH")
    # It checks that the program exists, and this machine has none at that path.
    Path("compledger-billing.service").write_text(BILLING_UNIT.replace("/opt/compledger/bin/compledger", "/bin/true"))
    shutil.copy(ROOT / "infra" / "compledger-billing.timer", ".")
    units = ["./compledger-billing.service", "./compledger-billing.timer"]
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    # A misspelt setting is only a warning.
    assert "compledger-billing" not in done.stderr


@pytest.mark.parametrize("form", ["json", "xlsx"])
def test_an_output_file_follows_the_umask_if_new_and_keeps_its_mode_if_not(cli, umask, form):
    cli("ingest", Book().policy().file())
    write = ("policies", "--format", form, "--output", "report")
    umask(0o027)
    cli(*write)
    assert mode("report") == 0o640
    for kept in (0o600, 0o664):
        Path("report").chmod(kept)
        cli(*write)
        assert mode("report") == kept


def test_an_output_file_keeps_its_group(cli):
    cli("ingest", Book().policy().file())
    report = Path("report")
    report.touch(0o640)
    # Root may give a file to any group, and others to one of their own.
    group = 4123 if os.geteuid() == 0 else max(os.getgroups(), default=os.getegid())
    os.chown(report, -1, group)
    cli("policies", "--output", report)
    assert (report.stat().st_gid, mode(report)) == (group, 0o640)
    assert "CITY" in report.read_text()
