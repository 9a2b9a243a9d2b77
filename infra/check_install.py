"""Takes the first book through an installed `compledger`, on a real Kafka and PostgreSQL, and checks its answers.

Usage: python -m infra.check_install PATH_TO_COMPLEDGER
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from infra.local_servers import LocalKafka, LocalPostgres, new_database

_EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
_PATIENCE_SECONDS = 300


def comparable(command: str, rows: list[dict[str, Any]], expected: Mapping[str, Any]) -> dict[str, Any]:
    """A command's rows in the form of first-book.answers.json: by id, and with only the fields that it gives."""
    if command.startswith("bill"):
        return {row["policy_id"]: row["amount"] for row in rows}
    id_field = "claim_id" if command.startswith("claims") else "policy_id"
    by_id = {}
    for row in rows:
        expected_fields = expected.get(row[id_field], ())
        by_id[row[id_field]] = {name: row[name] for name in expected_fields}
    return by_id


def check(program: Path, settings: Mapping[str, str], folder: str) -> None:
    """Runs the installed program in `folder`, and exits with a message at the first wrong answer."""
    # Nothing may lead the installed program back to the checkout, or to another ledger.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("COMPLEDGER_", "PYTHON"))}

    def run(*arguments: str) -> str:
        done = subprocess.run(
            [program, *arguments],
            env={**inherited, **settings},
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=_PATIENCE_SECONDS,
            check=False,
        )
        if done.returncode:
            sys.exit(f"compledger {' '.join(arguments)} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    run("publish", str(_EXAMPLES / "first-book.jsonl"))
    run("worker", "--until-idle")
    answers = json.loads((_EXAMPLES / "first-book.answers.json").read_text())
    for command, expected in answers.items():
        rows = json.loads(run(*command.split(), "--format", "json"))
        actual = comparable(command, rows, expected)
        if actual != expected:
            sys.exit(f"compledger {command}\n  gave {actual}\n  and not {expected}")
    run("worker", "--until-idle")
    status = json.loads(run("status", "--format", "json"))
    if status["outbox"]:
        sys.exit(f"The worker left {status['outbox']} events unpublished")
    run("verify")


def main() -> None:
    _, program = sys.argv
    with LocalPostgres() as postgres, LocalKafka() as kafka, tempfile.TemporaryDirectory() as folder:
        settings = {
            "COMPLEDGER_DB": new_database(postgres.url),
            "COMPLEDGER_KAFKA": kafka.address,
            "COMPLEDGER_TODAY": "2012-06-15",
        }
        check(Path(program).absolute(), settings, folder)
    print("The first book went through publish and worker, and every answer is right.")


if __name__ == "__main__":
    main()
