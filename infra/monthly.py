"""Runs the billing command once a month, where there is no systemd timer. Compose's `billing` service is this script.

It keeps no state of its own. The ledger says which month is next, so a run that was missed is made up at the next
start, and a month that is closed is left alone.
"""

import argparse
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from datetime import date
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from compledger import Ledger, LedgerError
from compledger.rules.dates import month_before
from compledger.services.json_log import log_as_json

log = logging.getLogger("compledger.monthly")

# The 2nd leaves a day for the month's last payments to arrive. Later ones land on the next invoice.
_BILLING_DAY = 2
# A run that hangs on a server is ended, so that another can be tried. It closes a month whole or not at all.
_LONGEST_RUN_SECONDS = 2 * 3600


def is_due(today: date, next_month_to_bill: str | None) -> bool:
    """Whether last month should be billed today.

    A new ledger is not billed for a month that ended before its first event, as its history may yet be loading.
    """
    if next_month_to_bill is None or today.day < _BILLING_DAY:
        return False
    return next_month_to_bill <= month_before(today)


def bill_if_due(command: Sequence[str]) -> bool:
    """Runs the command if billing is due. False if the ledger could not be asked, or the command failed."""
    try:
        with Ledger() as ledger:
            today = ledger.today
            next_month = ledger.status().next_month_to_bill
    except LedgerError as error:
        log.error("Cannot tell whether billing is due: %s", error)
        return False
    if not is_due(today, next_month):
        log.info("Nothing is due on %s. The next month to bill is %s", today, next_month or "not known yet")
        return True
    try:
        # The invoices are in the ledger, and do not belong in a container's log.
        run = subprocess.run(
            [sys.executable, "-m", "compledger", *command],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            timeout=_LONGEST_RUN_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        log.error("The billing run was ended after %s seconds", _LONGEST_RUN_SECONDS)
        return False
    if run.returncode:
        log.error("The billing run exited with %s. %s", run.returncode, run.stderr.strip())
        return False
    log.info("Billed %s. %s", month_before(today), run.stderr.strip())
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--once", action="store_true", help="look once and exit, as cron would want")
    parser.add_argument("--every", type=float, default=900, metavar="SECONDS", help="how often to look")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="such as: bill --month last --strict")
    options = parser.parse_args()
    if not options.command:
        parser.error("give the billing command, such as: bill --month last --strict")
    # The C library would take a name that it does not know for UTC, and say nothing.
    if zone := os.environ.get("TZ"):
        try:
            ZoneInfo(zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            parser.error(f"TZ: {zone!r} is not a time zone's name, such as America/New_York")
    # A container's first process ignores any signal that it has no handler for.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    log_as_json()
    if options.once:
        return 0 if bill_if_due(options.command) else 1
    while True:
        bill_if_due(options.command)
        time.sleep(options.every)


if __name__ == "__main__":
    sys.exit(main())
