import re
from importlib import import_module
from pathlib import Path

import yaml
from prometheus_client import generate_latest

from compledger.services.monitoring import Metrics
from tests.books import ROOT, Book
from tests.processes import records


def test_every_alert_uses_a_metric_that_a_worker_serves(ledger):
    Book().policy().into(ledger).bill("2011-01")
    served = set(re.findall(r"# TYPE (\w+)", generate_latest(Metrics(ledger.status, dict).registry).decode()))
    [group] = yaml.safe_load((ROOT / "infra" / "alerts.yml").read_text())["groups"]
    used = {name for rule in group["rules"] for name in re.findall(r"compledger_\w+", rule["expr"])}
    assert set() < used <= served
    runbook = (ROOT / "docs" / "runbook.md").read_text()
    assert [rule["alert"] for rule in group["rules"] if rule["alert"] not in runbook] == []


def test_compose_publishes_ports_on_loopback_only():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert {port.partition(":")[0] for service in services.values() for port in service.get("ports", [])} == {
        "127.0.0.1"
    }


def test_the_scheduled_billing_command_closes_the_month_just_ended(ledger, cli):
    [command] = re.findall(r"ExecStart=\S+ (.*)", (ROOT / "infra" / "compledger-billing.service").read_text())
    cli(*command.replace("%S/compledger/", "").split())
    assert ledger.status().last_closed_month == "2012-05"


def test_the_python_examples_in_the_docs_run(kafka):
    Path("examples").symlink_to(ROOT / "examples")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
    assert len(examples) == 2
    for example in examples:
        exec(example, {})
    assert len(records(kafka, "payments")) == 1


def test_each_function_in_the_map_of_the_code_exists():
    table = (ROOT / "docs" / "programs.md").read_text().partition("| 4123-17- | subject")[2].partition("\n\n")[0]
    names = re.findall(r"`([\w.]+)`", table)
    assert len(names) > 30
    for name in names:
        module, _, function = name.rpartition(".")
        assert hasattr(import_module(f"compledger.{'' if '.' in module else 'rules.'}{module}"), function), name
