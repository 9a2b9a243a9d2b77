"""Whether a ledger is only the demo's, which decides whether the next demo may delete it."""

from compledger import Ledger, bundled_plan
from compledger.services.demo.book import is_untouched_demo
from compledger.services.operations.intake import as_message
from tests.support.books import event


def register(ledger, policy_id, way):
    terms = {"policy_id": policy_id, "name": policy_id, "employer_type": "private", "effective_on": "2010-01-01"}
    message = as_message(event("policy.registered", terms, id=policy_id), policy_id)
    assert ledger.ingest_messages([message], way).accepted == 1


def opened_by(actor):
    return Ledger("demo.db", create=True, actor=actor)


def test_plans_and_bills_leave_a_demo_untouched_whoever_runs_them():
    with opened_by("first") as ledger:
        assert not is_untouched_demo(ledger)
        ledger.load_plan(bundled_plan("illustrative-private"))
        assert not is_untouched_demo(ledger)
        register(ledger, "INVENTED", "demo")
        assert is_untouched_demo(ledger)
        ledger.bill("2011-01")
    with opened_by("second") as ledger:
        ledger.load_plan(bundled_plan("illustrative-public"))
    with opened_by("third") as ledger:
        ledger.bill("2011-02")
    with opened_by("fourth") as ledger:
        assert is_untouched_demo(ledger)


def test_an_origin_that_only_starts_like_the_demos_is_a_users():
    with opened_by("first") as ledger:
        register(ledger, "INVENTED", "demo")
        register(ledger, "REAL", "demo by hand")
        assert not is_untouched_demo(ledger)
