"""No type of event can be accepted and then ignored."""

import runpy
from datetime import date

import pytest

from compledger.events.envelope import Event
from compledger.events.models import (
    INPUT_MODELS,
    ClaimFact,
    ClaimReported,
    EventRetracted,
    Fact,
    PolicyFact,
    RemittanceReceived,
    RosterFact,
)
from compledger.events.own import Invoice
from compledger.projections.processing import accounts, engine, retractions
from compledger.rules.book import claim_value, policy, rosters
from compledger.rules.book.step_table import MissingStep
from compledger.rules.plans.plan import Plans


def new_model(base, stream=None):
    """A type of event that somebody has modelled, and given no step."""
    model = type("Invented", (base,), {"__module__": __name__})
    model.event_type = "thing.invented"
    model.stream = stream or base.stream
    return model


def import_afresh(module):
    """Runs a module's code in a namespace of its own, which leaves the imported module as it is."""
    runpy.run_path(module.__file__)


@pytest.mark.parametrize(("stream", "rule"), [("claim", claim_value), ("policy", policy), ("roster", rosters)])
def test_every_type_of_event_in_a_stream_has_a_step(stream, rule):
    assert set(rule._STEPS) == {model for model in INPUT_MODELS.values() if model.stream == stream}


@pytest.mark.parametrize(
    ("base", "module"),
    [
        (ClaimFact, claim_value),
        (PolicyFact, policy),
        (RosterFact, rosters),
        (RemittanceReceived, accounts),
        (Invoice, accounts),
        (EventRetracted, retractions),
    ],
)
def test_a_type_of_event_without_a_step_fails_at_import(base, module, monkeypatch):
    import_afresh(module)
    monkeypatch.setitem(INPUT_MODELS, "thing.invented", new_model(base))
    with pytest.raises(MissingStep, match=f"thing.invented has no step among those of the {base.stream} stream"):
        import_afresh(module)


def test_a_stream_without_a_processor_fails_at_import(monkeypatch):
    import_afresh(engine)
    monkeypatch.setitem(INPUT_MODELS, "thing.invented", new_model(Fact, stream="inventions"))
    with pytest.raises(MissingStep, match="the inventions stream, which has no processor"):
        import_afresh(engine)


def test_an_event_without_a_step_raises_and_is_not_skipped():
    def alone(fact):
        return [Event(2, "test", "2", fact)]

    report = ClaimReported(claim_id="C1", policy_id="CITY", injury_date=date(2011, 1, 10), kind="lost_time")
    with pytest.raises(MissingStep):
        claim_value.value_claim("C1", [Event(1, "test", "1", report), *alone(new_model(ClaimFact)(claim_id="C1"))])
    with pytest.raises(MissingStep):
        policy.policy_facts(alone(new_model(PolicyFact)(policy_id="CITY")), Plans([]))
    with pytest.raises(MissingStep):
        rosters.roster(alone(new_model(RosterFact)(group_id="G", policy_year=2011)), Plans([]), set)
