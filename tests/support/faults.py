"""The small books in tests/fixtures/faults, each sent in numbered parts with a billing run after each."""

from datetime import timedelta

from compledger import Ledger, bundled_plan
from compledger.rules.dates import month_end
from tests.support.books import FIXTURES, amounts

FAULTS = FIXTURES / "faults"


class Months:
    """One ledger, opened afresh on the business date of each step."""

    def __init__(self, db, plan="illustrative-public", export=None):
        self.db = db
        self.warned = []
        self.today = "2012-01-01"
        with Ledger(db, create=True, today=self.today) as ledger:
            if export:
                with export.open("rb") as file:
                    ledger.restore(file)
            else:
                ledger.load_plan(bundled_plan(plan))

    def on(self, today=None):
        self.today = today or self.today
        return Ledger(self.db, today=self.today, on_warning=self.warned.append)

    def send(self, part):
        """A part is the name of a fault's file, or a book."""
        with self.on() as ledger:
            intake = ledger.ingest_files(FAULTS / f"{part}.jsonl") if isinstance(part, str) else ledger.ingest(part)
        assert intake.rejections == []
        return self

    def run(self, month, **options):
        with self.on(month_end(month) + timedelta(5)) as ledger:
            return ledger.bill(month, **options)

    def bill(self, month):
        return amounts(self.run(month))

    def listed(self, kind):
        with self.on() as ledger:
            return [found for found in ledger.exceptions() if found.kind == kind]

    def verifies(self):
        with self.on() as ledger:
            return ledger.verify().faults == []
