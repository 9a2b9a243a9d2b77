"""When two employers' claims share an id, an import and a billing run both say so."""

import pytest

from tests.support.books import Book, amounts

HEADER = "claim_id,policy_id,injury_date,kind,status,paid_medical,paid_indemnity,valued_on\n"


def loss_run(folder, policy_id, valued_on, *claim_ids):
    path = folder / f"{policy_id}-{valued_on}.csv"
    rows = [f"{claim_id},{policy_id},2010-01-02,lost_time,open,40,0,{valued_on}\n" for claim_id in claim_ids]
    path.write_text(HEADER + "".join(rows))
    return path


def about_ids(report):
    return [warning for warning in report.warnings if "already another policy's" in warning]


@pytest.mark.parametrize("registered", [["CITY", "TOWN"], ["TOWN"]], ids=["registered", "waiting"])
def test_an_import_names_the_claims_that_it_takes_from_another_policy(ledger, tmp_path, registered):
    book = Book()
    for policy_id in registered:
        book.policy(policy_id)
    book.into(ledger)
    assert about_ids(ledger.import_file("loss-run", loss_run(tmp_path, "CITY", "2011-03-31", "7", "8"))) == []
    assert about_ids(ledger.import_file("loss-run", loss_run(tmp_path, "CITY", "2011-06-30", "7", "8"))) == []

    towns = loss_run(tmp_path, "TOWN", "2011-12-31", "7", "9")
    [foreseen] = about_ids(ledger.import_file("loss-run", towns, dry_run=True))
    [warning] = about_ids(ledger.import_file("loss-run", towns))
    named = "1 claim id is already another policy's: 7 (policy CITY in the ledger, TOWN in this file). "
    assert foreseen.startswith(named)
    assert "undo" not in foreseen
    assert warning.startswith(named)
    assert "`compledger import undo 3`, and make the ids distinct" in warning
    assert [claim.claim_id for claim in ledger.claims("TOWN")] == ["7", "9"]


def test_a_billing_run_warns_only_when_a_line_moves_for_a_claim_that_two_sources_state(ledger):
    book = Book().policy().policy("TOWN").elect("10000").elect("10000", policy_id="TOWN")
    book.claim(source="north").pay("9000", "2011-01-20", payment_id="1", source="north").claim("C2", paid="5")
    assert book.into(ledger).bill("2011-01").warnings == []

    book.claim(policy_id="TOWN", source="south").pay("50", "2011-01-20", payment_id="1", source="south")
    book.pay("7", "2011-02-02", "C2").into(ledger)
    for run in (ledger.bill("2011-02", dry_run=True), ledger.bill("2011-02")):
        # The city is credited 9,000, and billed 7.
        assert amounts(run) == {"CITY": "-8993.00", "TOWN": "50.00"}
        [warning] = run.warnings
        assert "1 claim on which one source has replaced another's event: C1." in warning
        assert "`compledger exceptions`" in warning

    assert book.pay("1", "2011-03-02", "C2").into(ledger).bill("2011-03").warnings == []
