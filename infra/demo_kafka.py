"""Runs the demo through a real Kafka and PostgreSQL, started for it and removed afterwards."""

import subprocess
import sys

from infra.local_servers import LocalKafka, LocalPostgres, Unavailable, new_database


def main() -> int | str:
    print("Starting PostgreSQL and Kafka on loopback. The first run fetches Kafka's jars.", flush=True)
    try:
        with LocalPostgres() as postgres, LocalKafka() as kafka:
            where = ["--db", new_database(postgres.url), "--kafka", kafka.address]
            return subprocess.run([sys.executable, "-m", "compledger", "demo", *where], check=False).returncode
    except Unavailable as reason:
        return f"{reason}. `make demo` needs no servers."


if __name__ == "__main__":
    sys.exit(main())
