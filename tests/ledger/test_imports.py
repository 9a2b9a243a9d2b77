"""What imports do to the ledger: repeats, corrections, undoing, history, reconciliation, and the ways in."""

import csv
import io
import re
import shlex
from collections import Counter
from decimal import Decimal
from itertools import permutations
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compledger import ImportMapping, Ledger, NotFound, Refused
from compledger.services.imports.revisions import Imports
from tests.support.books import FIXTURES, ROOT, Book, D, answers, kinds, shared_data
from tests.support.examples import examples
from tests.support.serving import hidden

SAMPLES = ROOT / "examples" / "spreadsheets"


def run(ledger, valued_on, good_rows=False, dry_run=False, **paid):
    """A claim's policy is its first letter."""
    rows = "".join(f"{key},{key[0]},2009-03-04,open,{amount},0\n" for key, amount in paid.items())
    Path("run.csv").write_text("claim_id,policy_id,injury_date,status,paid,outstanding\n" + rows)
    mapping = ImportMapping(constants={"valued_on": valued_on, "employer_type": "public"})
    return ledger.import_file("loss-run", "run.csv", mapping, good_rows=good_rows, dry_run=dry_run)


def paid(ledger, as_of=None):
    return {claim.claim_id: claim.paid for claim in ledger.claims(as_of=as_of)}


def test_the_guide_gives_the_first_books_ems(db, cli):
    Path("examples").symlink_to(ROOT / "examples")
    commands = re.findall(r"^compledger (.*)", (ROOT / "docs" / "spreadsheets.md").read_text(), re.MULTILINE)
    said = {command: cli(*shlex.split(command), "--format", "json").json for command in commands}
    assert said["em CITY --year 2011"][0]["em"] == "0.94"
    assert [row["em"] for row in said["em --year 2010"][1:]] == ["0.74"] * 3
    dry, real = (report for command, report in said.items() if "loss-run" in command)
    assert (dry["accepted"], dry["totals"], real["warnings"]) == (0, real["totals"], [])
    assert [(row["line"], row["incurred"]) for row in real["totals"] + real["reconciliation"][1:]] == [
        ("In the file", "262300.00"),
        ("Expense", "-800.00"),
        ("To import", "261500.00"),
        ("In the ledger", "261500.00"),
    ]
    assert [one["kind"] for one in said["import list"]] == ["payroll", "loss-run", "roster", "policies"]
    assert cli("em", "TWP1", "--year", 2010, "--format", "json").json[0]["published_em"] == "0.45"
    assert cli("statement", "CITY", "--format", "json").json[0]["deductibles"][0]["limit"] == "75000.00"
    assert cli("exceptions", "--format", "json").json == []
    cli("verify")


def test_a_dry_run_creates_nothing_and_errors_exit_with_1(cli):
    shown = cli("import", "payroll", SAMPLES / "payroll.csv", "--dry-run", "--save-mapping", "kept.toml").out
    assert re.search(r"payroll +70,200,000.00 +Gross Payroll", shown)
    assert 'payroll = "Gross Payroll"' in Path("kept.toml").read_text()
    assert not Path("compledger.db").exists()
    assert "--valued-on" in cli("import", "loss-run", SAMPLES / "loss-run.csv", status=1).err
    assert "There is no file" in cli("import", "roster", "nothing.csv", status=2).err


def test_valuations_in_any_order_give_one_ledger_and_a_triangle():
    runs = {
        "2009-12-31": {"A1": 100},
        "2010-12-31": {"A1": 150, "A2": 50},
        "2011-12-31": {"A1": 160, "A2": 60, "B1": 9},
    }
    said = []
    for order in permutations(runs):
        with Ledger(":memory:", create=True, on_warning=print) as ledger:
            for day in order:
                run(ledger, day, **runs[day])
            said.append((answers(ledger), ledger.policies()))
            assert [cell.value for cell in ledger.triangle(as_of="2011-12-31")] == [100, 200, 229]
            assert paid(ledger, "2009-12-30") == {"A1": None, "A2": None, "B1": None}
    assert said == said[:1] * 6


def test_a_correction_retracts_what_it_drops_for_its_own_policies_and_can_be_undone(ledger):
    day = "2011-12-31"
    run(ledger, day, A1=100, A2=200, B1=300)
    assert run(ledger, day, dry_run=True, A1=1).retracted == 3
    run(ledger, day, A1=1)
    assert (paid(ledger), kinds(ledger)) == ({"A1": 1, "B1": 300}, [])
    again = run(ledger, day, B1=300, A2=200, A1="100.00")
    assert (again.accepted, paid(ledger)["A1"], "Import 2 has corrected it" in again.warnings[0]) == (0, 1, True)
    ledger.undo_import(2)
    assert paid(ledger) == {"A1": 100, "A2": 200, "B1": 300}
    ledger.undo_import(1)
    assert (paid(ledger), ledger.policies(), kinds(ledger)) == ({}, [], [])
    assert run(ledger, day, A1=100, A2=200, B1=300).number == 3
    assert [bool(one.undone_at) for one in ledger.imports()] == [True, True, False]
    with pytest.raises(Refused, match="undone already"):
        ledger.undo_import(1)
    with pytest.raises(NotFound):
        ledger.undo_import(4)
    ledger.export(exported := io.BytesIO())
    with Ledger("copy.db", create=True) as copy:
        copy.restore(io.BytesIO(exported.getvalue()))
        copy.undo_import(3)
        assert (paid(copy), copy.verify().ok) == ({}, True)


FILES = st.tuples(
    st.sampled_from(["2010-12-31", "2011-12-31"]),
    st.dictionaries(st.sampled_from(["A1", "A2", "A3", "B1"]), st.integers(1, 3), min_size=1),
    st.booleans(),
)


@settings(max_examples=examples(25))
@given(st.lists(FILES | st.integers(0, 5), min_size=4, max_size=9))
def test_after_any_imports_and_undoings_the_ledger_is_that_of_the_imports_that_stand(steps):
    standing = {}
    with Ledger(":memory:", create=True) as ledger:
        for step in steps:
            if not isinstance(step, int):
                day, claims, damaged = step
                standing.setdefault(run(ledger, day, True, **claims, **{"A9": "?"} if damaged else {}).number, step)
            elif standing:
                ledger.undo_import(number := list(standing)[step % len(standing)])
                del standing[number]
            expected = {}
            for valuation in ("2010-12-31", "2011-12-31"):
                on_the_day = {}
                for _, claims, damaged in (one for one in standing.values() if one[0] == valuation):
                    covered = () if damaged else {key[0] for key in claims}
                    on_the_day = {key: value for key, value in on_the_day.items() if key[0] not in covered} | claims
                expected |= on_the_day
                assert {key: value for key, value in paid(ledger, valuation).items() if value} == expected
            assert set(paid(ledger)) == set(expected)


def test_an_import_that_fails_part_way_leaves_nothing(ledger, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(Imports, "record", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(ledger, "2011-12-31", A1=1)
    assert ledger.status().events == 0
    assert run(ledger, "2011-12-31", A1=1).accepted == 5


def test_history_starts_only_for_a_policy_with_no_transactions_by_then(ledger):
    book = Book().policy("A").policy("B").policy("C").claim("A0", "2009-01-01", "A", paid="7")
    book.pay("5", "2009-06-01", "B1").claim("C0", "2012-01-01", "C", paid="1").into(ledger)
    report = run(ledger, "2011-12-31", A1=10, B1=20, C1=30)
    assert paid(ledger, "2010-01-01") == {"A0": 7, "A1": 0, "B1": 5, "C1": None}
    assert [(row["line"], row["claims"], row["paid"]) for row in report.reconciliation] == [
        ("To import", 3, 60),
        ("Claims that are not in the file", 1, 7),
        ("In the ledger", 4, 67),
    ]


def test_claims_wait_for_a_policy_and_the_report_says_so(ledger):
    report = ledger.import_file(
        "loss-run", SAMPLES / "loss-run.csv", ImportMapping(constants={"valued_on": "2010-06-30"})
    )
    assert "2 policies are not registered" in report.warnings[0]
    assert [(row["line"], row["incurred"]) for row in report.reconciliation[1:]] == [
        ("Claims that wait for their policy", -261500),
        ("In the ledger", 0),
    ]
    ledger.import_file("payroll", SAMPLES / "payroll.csv")
    assert ledger.worksheet("CITY", 2011).em == D("0.94")
    Book().policy(name="Its real name").into(ledger)
    assert ledger.policy("CITY").name == "Its real name"


def test_the_first_bill_after_a_snapshot_warns_unless_something_is_carried_over(ledger, warned):
    book = Book().policy("A").elect("1000", 2009, "A").policy("B").elect("1000", 2009, "B")
    book.add("deductible.carried_over", policy_id="B", policy_year=2009, billed="0").into(ledger)
    assert "Nothing was carried over for A," in run(ledger, "2011-12-31", A1=600, B1=600).warnings[0]
    assert "Nothing was carried over for A," in ledger.bill("2011-12", dry_run=True).warnings[0]
    assert len(ledger.bill("2011-12").warnings) == 1
    assert run(ledger, "2012-01-31", A1=700).warnings == ledger.bill("2012-01").warnings == []


def test_corrected_payroll_and_policies_replace_and_a_later_event_is_warned_of(ledger):
    def take(kind, text):
        Path("in.csv").write_text(text)
        return ledger.import_file(kind, "in.csv")

    for since in ("2005-01-01", "2001-01-01"):
        take("policies", f"policy_id,name,employer_type,effective_on\nCITY,Total Care,public,{since}\n")
        assert str(ledger.policy("CITY").effective_on) == since
    for amount, expected in ((1000, D("10.30")), (2000, D("20.60"))):
        assert take("payroll", f"Policy,Year,Class,Wages\nCITY,2009,9431,{amount}\n").warnings == []
        assert ledger.worksheet("CITY", 2011).expected_losses == expected
    Book().payroll("2009-01-01", "2009-12-31", "1").into(ledger)
    assert "says otherwise" in take("payroll", "Policy,Year,Class,Wages\nCITY,2009,9431,3000\n").warnings[0]


def test_five_published_loss_runs_reconcile_to_the_ledger():
    path = shared_data("example_loss_runs.csv")
    file = {}
    with path.open() as text:
        for row in csv.DictReader(text):
            sums, amount = file.setdefault(row["evaluation_date"], Counter()), lambda name, row=row: Decimal(row[name])
            sums["In the file"] += amount("reserve_amount")
            sums["Rows left out"] -= amount("reserve_amount") * (not row["policy_number"])
            sums["Expense"] -= amount("X4_exp_reserve")
            sums["Recoveries"] -= amount("payment_no_reserve_a")
    with Ledger("book.db", create=True, today="2013-12-31") as ledger:
        mapping = ImportMapping.read(FIXTURES / "stacked-loss-runs.toml")
        assert ledger.import_file("loss-run", path, mapping, dry_run=True).events == 0
        report = ledger.import_file("loss-run", path, mapping, good_rows=True)
        assert (report.rows, report.rejected, len(file)) == (11_104, 3, 5)
        for day, sums in file.items():
            rows = [row for row in report.totals + report.reconciliation if str(row["valued_on"]) == day]
            lines = Counter({row["line"]: row["incurred"] for row in rows})
            for line in ("In the file", "Rows left out", "Expense", "Recoveries"):
                assert abs(lines[line] - sums[line]) <= D("0.005")
            assert abs(lines["Rounding"]) < 2
            in_ledger = sum(claim.incurred or 0 for claim in ledger.claims(as_of=day))
            assert lines["In the ledger"] == in_ledger == lines.total() - lines["To import"] - in_ledger
        assert len(ledger.triangle(as_of="2013-06-30")) == 21


def test_the_api_imports_lists_and_undoes(server):
    api = server.api(name="clerk")
    files = {"file": ("=new.csv", b"Member\nCITY\n"), "mapping": ("m.toml", b'[columns]\npolicy_id = "Member"')}
    form = {"kind": "roster", "group_id": "NEW", "policy_year": "2011"}
    assert api.post("/api/v1/imports", data=form | {"dry_run": "true"}, files=files).json()["accepted"] == 0
    assert api.post("/api/v1/imports", data=form, files=files).json()["accepted"] == 1
    [listed] = api.get("/api/v1/imports").json()
    assert (listed["file"], listed["imported_by"][:5]) == ("=new.csv", "clerk")
    assert api.post("/api/v1/imports/undo?number=1").json() == {"number": 1, "retracted": 1, "restored": 0}
    assert api.post("/api/v1/imports", data=form | {"policy_year": "soon"}, files=files).status_code == 422


def test_an_upload_is_only_its_senders_to_import(server):
    ours, theirs = server.console(), server.console()
    form = {"kind": "roster", "csrf": hidden(ours.get("/imports"), "csrf")}
    files = {"file": ("<b>.csv", b"Group,Year,Policy\n<script>,2011,CITY\nG,2011,1E+9\n")}
    report = ours.post("/imports", data=form, files=files, follow_redirects=True)
    assert ("<script>" in report.text, "&lt;script&gt;" in report.text, "lost digits" in report.text) == (
        False,
        True,
        True,
    )
    assert theirs.get(report.url).status_code == 404
    ours.post("/imports/run", data=form | {"upload": hidden(report, "upload"), "good_rows": "true"})
    assert [(one.rows, one.left_out) for one in server.ledger.imports()] == [(2, 1)]
