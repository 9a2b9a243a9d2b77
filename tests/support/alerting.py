"""Runs infra/alerts.yml in Prometheus's own rule engine, through promtool."""

import shutil
import subprocess
import time
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from infra.local_servers import Unavailable
from tests.conftest import needing_a_server
from tests.support.books import ROOT

RULES_FILE = ROOT / "infra" / "alerts.yml"
RULES = [rule for group in yaml.safe_load(RULES_FILE.read_text())["groups"] for rule in group["rules"]]


def promtool(*arguments):
    with needing_a_server():
        if not shutil.which("promtool"):
            raise Unavailable("There is no promtool on the PATH. It comes with Prometheus")
    done = subprocess.run(["promtool", *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def check_firing(series, expected, *, minute, scrape_minutes=1):
    """At that minute the expected alerts fire, and no others. `series` gives each one's values in promtool's terms."""
    case = {
        "interval": f"{scrape_minutes}m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time": f"{minute}m",
                "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in expected],
            }
        ],
    }
    plan = {"rule_files": [str(RULES_FILE)], "evaluation_interval": f"{scrape_minutes}m", "tests": [case]}
    Path("alerts-test.yml").write_text(yaml.safe_dump(plan))
    promtool("test", "rules", "alerts-test.yml")


def samples(scrape):
    return [sample for family in text_string_to_metric_families(scrape) for sample in family.samples]


def check_firing_after(scrape, expected, *, days_later=0):
    """A real scrape stays as it is for 20 minutes, beginning now or some days from now."""
    # promtool's clock starts at zero, so the times in the scrape are moved to match.
    start = time.time() + days_later * 86400
    series = {'up{job="compledger"}': "1x20"}
    for sample in samples(scrape):
        labels = ",".join(f'{name}="{value}"' for name, value in {"job": "compledger", **sample.labels}.items())
        value = sample.value - start if sample.name.endswith("_seconds") else sample.value
        series[f"{sample.name}{{{labels}}}"] = f"{value:.0f}x20"
    check_firing(series, expected, minute=20)
