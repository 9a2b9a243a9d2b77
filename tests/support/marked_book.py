"""A book in which each policy's data holds text and amounts that occur nowhere else. It is read on 2012-06-15."""

from datetime import UTC, datetime
from typing import NamedTuple

from tests.support.books import Book, plan_like

POLICIES = {
    "BUYER": "in OURS in every year",
    "BOUGHT": "taken over by BUYER in 2011",
    "ELDEST": "taken over by BOUGHT in 2010",
    "PROMISED": "to be taken over by BUYER in October",
    "ABSORBED": "taken over by PROMISED in 2011",
    "LATECOMER": "to be taken over by BOUGHT, and so by BUYER, in November",
    "UNSOLD": "BUYER was billed for it, and the succession was then retracted",
    "MISNAMED": "its succession named BUYER, and was corrected to STRANGER",
    "FELLOW": "in OURS in every year, with a catastrophe",
    "FORMER": "in OURS until 2011",
    "SWITCHER": "in OURS in 2012, and in RIVALS before and after",
    "STRANGER": "in RIVALS and RIVALRETRO. A claim and a remittance were corrected to it from BUYER",
    "SELLER": "taken over by MIDDLE",
    "MIDDLE": "taken over by ULTIMATE",
    "ULTIMATE": "the end of that chain",
    "STAYER": "in RIVALRETRO in 2008, and then in the retro group POOL",
    "QUITTER": "in POOL until 2010",
}
# A class that the plan lacks makes an EM or a premium incomplete, so each is in a year that spoils only some answers.
YEAR_OF_ODD_CLASS = dict.fromkeys(POLICIES, 2007) | {"FELLOW": 2005, "FORMER": 2005, "QUITTER": 2010}
YEAR_OF_ODD_CLASS |= dict.fromkeys(["BUYER", "BOUGHT", "ELDEST", "SWITCHER", "STRANGER", "SELLER", "STAYER"], 2001)
# What no confined token sees, even of its own events.
NEVER_SHOWN = {
    "source": "acme-claims-system",
    "second source": "acme-bank-feed",
    "event id": "acme-serial",
    "extension": "acme-operator",
    "unknown field": "fractured-wrist",
    "unknown field in a line": "jane-roe",
    "actor": "acme-clerk",
    "file": "acme-upload",
}
MOVED_CLAIM = "claim-that-moved"
BUYERS_OWN = {"BUYER", "BOUGHT", "ELDEST"}
# After every succession has taken effect.
FUTURE = "2014-01-31"


class Marks(NamedTuple):
    name: str
    claim: str
    accident: str
    odd_class: str
    remittance: str
    paid: str
    remitted: str


def marks_of(policy_id):
    number = list(POLICIES).index(policy_id) + 11
    return Marks(
        name=f"employer-{number}-name",
        claim=f"claim-{number}-id",
        accident=f"accident-{number}-id",
        odd_class=f"class-{number}-code",
        remittance=f"cheque-{number}-id",
        # Odd cents, as a workbook drops a last zero, and each its own, so that no sum looks like one.
        paid=f"7{number}1.{2 * number + 1}",
        remitted=f"3{number}.{2 * number + 1}",
    )


def markers_of(policy_id):
    """By what each is, the text that gives away this policy's data."""
    markers = marks_of(policy_id)._asdict()
    if policy_id == "FELLOW":
        # Three claims of 90,001.01, which count as 250,000.
        markers |= {"catastrophe": "270003.03", "excess of the catastrophe": "20003.03"}
    if policy_id == "STRANGER":
        markers |= {"moved claim": MOVED_CLAIM, "moved amount": "6543.21", "moved remittance": "cheque-that-moved"}
    return markers


class _MarkedBook(Book):
    """Every event names its sender three times, and has a field that the ledger does not know."""

    def add(self, type_, time=None, source=NEVER_SHOWN["source"], **data):
        super().add(type_, time, source, diagnosis=NEVER_SHOWN["unknown field"], **data)
        for line in data.get("lines", ()):
            line["worker"] = NEVER_SHOWN["unknown field in a line"]
        self[-1] |= {"id": f"{NEVER_SHOWN['event id']}-{len(self)}", "operator": NEVER_SHOWN["extension"]}
        return self

    def employer(self, policy_id):
        marks = marks_of(policy_id)
        self.policy(policy_id, name=marks.name).elect("25000", 2008, policy_id, aggregate_limit="30000")
        for year in range(2001, 2012):
            self.payroll(f"{year}-01-01", f"{year}-12-31", "5000000", policy_id)
            if year == YEAR_OF_ODD_CLASS[policy_id]:
                self[-1]["data"]["lines"].append({"class_code": marks.odd_class, "payroll": "1000"})
        self.claim(marks.claim, "2008-05-05", policy_id, paid=marks.paid, accident_id=marks.accident)
        # A void of no payment, so that each policy has an exception.
        self.void("never-made", "2008-06-06", marks.claim)
        return self.remit(marks.remitted, "2011-01-20", policy_id, marks.remittance)


def _rosters(book):
    book.roster("BUYER", "FELLOW", "FORMER", group_id="OURS", year=2010)
    book.roster("BUYER", "FELLOW", "FORMER", group_id="OURS", year=2011)
    book.roster("BUYER", "FELLOW", "SWITCHER", group_id="OURS", year=2012)
    book.roster("BUYER", "FELLOW", group_id="OURS", year=2013)
    for year in (2010, 2011, 2013):
        book.roster("SWITCHER", "STRANGER", group_id="RIVALS", year=year)
    retro = {"program": "retro", "maximum_ratio": "1.25"}
    book.roster("STAYER", "STRANGER", group_id="RIVALRETRO", year=2008, **retro)
    book.roster("STAYER", "QUITTER", group_id="POOL", year=2009, **retro)
    book.roster("STAYER", "QUITTER", group_id="POOL", year=2010, **retro)
    book.roster("STAYER", group_id="POOL", year=2012, **retro)


def write_into(ledger, folder):
    """Gives a moment when the mistakes were all known, and none was corrected."""
    # In place of Ohio's for 2010 and 2011 too, which lack tables that groups need.
    for year in (2005, 2010, 2011):
        ledger.load_plan(plan_like("illustrative-public", year))
    book = _MarkedBook()
    for policy_id in POLICIES:
        book.employer(policy_id)
    _rosters(book)
    for number in range(3):
        book.claim(f"fire-{number}", "2009-02-02", "FELLOW", paid="90001.01", accident_id="fire")
    book.into(ledger).bill("2010-01", invoice_date="2010-02-01")

    book.succeed("ELDEST", "BOUGHT", "2010-03-01").succeed("BOUGHT", "BUYER", "2011-03-01")
    book.succeed("ABSORBED", "PROMISED", "2011-03-01").succeed("PROMISED", "BUYER", "2012-10-01")
    book.succeed("LATECOMER", "BOUGHT", "2012-11-01").succeed("MISNAMED", "BUYER", "2011-03-01")
    book.succeed("SELLER", "MIDDLE", "2011-03-01").succeed("MIDDLE", "ULTIMATE", "2012-01-01")
    sale = book.succeed("UNSOLD", "BUYER", "2011-03-01")[-1]
    for policy_id in ("UNSOLD", "BOUGHT"):
        book.pay("100", "2011-04-04", marks_of(policy_id).claim, category="expense")
        book.claim(f"{marks_of(policy_id).claim}-2", "2010-02-02", policy_id, paid="250")
    book.into(ledger).bill("2011-04", invoice_date="2011-05-01")

    book.claim(MOVED_CLAIM, "2009-03-03", "BUYER", paid="6543.21").remit(
        "55", "2011-05-05", "BUYER", "cheque-that-moved"
    )
    misfiled = book.claim("claim-that-came", "2009-03-03", "STRANGER", accident_id=marks_of("STRANGER").accident)[-1]
    book.into(ledger)
    before_corrections = datetime.now(UTC).isoformat()

    book.add("event.retracted", event_id=sale["id"], policy_id="UNSOLD").succeed("MISNAMED", "STRANGER", "2011-03-01")
    book.claim(MOVED_CLAIM, "2009-03-03", "STRANGER")
    book.remit("55", "2011-05-05", "STRANGER", "cheque-that-moved")
    book.add("event.retracted", event_id=misfiled["id"], policy_id="STRANGER")
    book.claim("claim-that-came", "2009-03-03", "BUYER", paid="10")
    mistake = book.pay("20", "2009-04-04", "claim-that-came", payment_id="twice")[-1]
    book.add("event.retracted", event_id=mistake["id"], claim_id=marks_of("STRANGER").claim)
    book.pay("30", "2009-04-04", "claim-that-came", payment_id="shared")
    book.pay("30", "2009-04-04", "claim-that-came", payment_id="shared", source=NEVER_SHOWN["second source"])
    book.into(ledger)

    upload = folder / f"{NEVER_SHOWN['file']}.csv"
    upload.write_text("policy_id,period_start,period_end,class_code,payroll\nBUYER,2012-01-01,2012-03-31,9431,1000\n")
    assert ledger.import_file("payroll", upload).accepted
    return before_corrections
