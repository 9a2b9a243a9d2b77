import json
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from pydantic import ValidationError

from compledger import Event, InvalidEvent
from compledger.events.conflicts import difference
from compledger.events.envelope import Message, decode, encode, encode_binary
from compledger.events.models import PaymentMade
from tests.support.books import PAYMENT, changed, event
from tests.support.processes import as_bytes

TEXT = json.dumps(PAYMENT)


def read(value, headers=()):
    return decode(Message("here", as_bytes(value), headers))[0]


def payroll(**data):
    period = {"period_start": "2011-01-01", "period_end": "2011-12-31"}
    return event("payroll.reported", {"policy_id": "P", **period, "lines": [], **data})


def roster(**data):
    return event("roster.filed", {"group_id": "G", "policy_year": 2011, "members": ["A", "B"], **data})


BAD = {
    "null value": (None, "", "empty"),
    "empty value": (b"", "", "empty"),
    "JSON null": (b"null", "", "must be a JSON object"),
    "array": (b"[1]", "", "must be a JSON object"),
    "cut short": (TEXT[:-9], "", "not valid JSON"),
    "not UTF-8": (TEXT.encode().replace(b"C1", b"C\xff"), "", "not UTF-8"),
    "lone surrogate": (TEXT.replace("C1", "\\ud800"), "", "not valid JSON"),
    "repeated key": (TEXT.replace('"amount"', '"amount": "1", "amount"'), "", "duplicate key"),
    "NaN": (TEXT.replace('"412.50"', "NaN"), "", "not valid JSON"),
    "1e999": (TEXT.replace('"412.50"', "1e999"), "data.amount", "out of range"),
    "absurd exponent": (TEXT.replace('"412.50"', "1e99999999999999999999"), "", "not valid JSON"),
    "tiny": (TEXT.replace('"412.50"', "1e-999999"), "data.amount", "more than two decimals"),
    "very deep": (b"[" * 100_000, "", "not valid JSON"),
    "deep": (TEXT.replace('"data"', f'"x": {"[" * 64}{"]" * 64}, "data"'), "", "nested more than 64"),
    "too large": (changed(PAYMENT, note="x" * 1_000_000), "", "the limit is 1,000,000"),
    "NUL in an id": (changed(PAYMENT, claim_id="C\0"), "data.claim_id", "control character"),
    "NUL in a name": (roster(name="a\0"), "data.name", "NUL"),
    "long id": (PAYMENT | {"id": "x" * 257}, "id", "at most 256"),
    "empty id": (PAYMENT | {"id": ""}, "id", "at least 1"),
    "numeric id": (changed(PAYMENT, claim_id=7), "data.claim_id", "string"),
    "third decimal": (changed(PAYMENT, amount="1.005"), "data.amount", "more than two decimals"),
    "dollar sign": (changed(PAYMENT, amount="$5"), "data.amount", "not a decimal number"),
    "other digits": (changed(PAYMENT, amount="١٢"), "data.amount", "not a decimal number"),
    "true as money": (changed(PAYMENT, amount=True), "data.amount", "not a decimal number"),
    "null as money": (changed(PAYMENT, amount=None), "data.amount", "not a decimal number"),
    "year 9999": (changed(PAYMENT, paid_on="9999-01-01"), "data.paid_on", "1900 to 2199"),
    "February 30": (changed(PAYMENT, paid_on="2011-02-30"), "data.paid_on", "not a day of the calendar"),
    "date with time": (changed(PAYMENT, paid_on="2011-02-03T00:00:00"), "data.paid_on", "YYYY-MM-DD"),
    "category": (changed(PAYMENT, category="dental"), "data.category", "'medical'"),
    "no offset": (PAYMENT | {"time": "2011-03-04T15:00:00"}, "time", "no offset"),
    "time as a number": (PAYMENT | {"time": 1299250800}, "time", "not a timestamp"),
    "hour 25": (PAYMENT | {"time": "2011-03-04T25:00:00Z"}, "time", "not a time of day"),
    "no time": ({k: v for k, v in PAYMENT.items() if k != "time"}, "time", "required"),
    "no data": (PAYMENT | {"data": None}, "data", "required"),
    "version": (PAYMENT | {"specversion": "0.3"}, "specversion", "1.0"),
    "misspelt type": (PAYMENT | {"type": "payment.mad"}, "type", "did you mean payment.made"),
    "own type": (PAYMENT | {"type": "invoice.issued"}, "type", "ledger's own"),
    "own source": (PAYMENT | {"source": "urn:compledger:ledger"}, "source", "ledger's own"),
    "period backwards": (payroll(period_end="2010-12-31"), "data.period_end", "before period_start"),
    "negative payroll": (payroll(lines=[{"class_code": "1", "payroll": -1}]), "data.lines.0.payroll", "negative"),
    "numeric class": (payroll(lines=[{"class_code": 5, "payroll": 1}]), "data.lines.0.class_code", "string"),
    "huge roster": (roster(members=["x"] * 20_001), "data.members", "at most 20000"),
    "year as text": (roster(policy_year="2011"), "data.policy_year", "integer"),
    "keyless retraction": (event("event.retracted", {"event_id": "1"}), "data", "claim_id"),
    "odd category": (
        event("claim.valued", {"claim_id": "C", "valued_on": "2011-01-01", "paid": {"den\0tal": 1}}),
        "data.paid.den\\x00tal",
        "'medical'",
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_message_is_refused_by_field_and_reason(name):
    value, field, reason = BAD[name]
    with pytest.raises(InvalidEvent) as refused:
        read(value)
    assert refused.value.field == field
    assert reason in refused.value.reason


def test_money_never_passes_through_a_float():
    assert read(TEXT.replace('"412.50"', "99999999999.99")).data.amount == Decimal("99999999999.99")
    # A float would read this as 0.10.
    with pytest.raises(InvalidEvent, match="more than two decimals"):
        read(TEXT.replace('"412.50"', "0.1000000000000000000000000000000001"))
    with pytest.raises(ValidationError, match="float"):
        PaymentMade(**PAYMENT["data"] | {"amount": 412.5})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (PAYMENT, TEXT.replace('"412.50"', "412.5")),
        (PAYMENT, json.dumps(PAYMENT, indent=3, sort_keys=True)),
        (PAYMENT, PAYMENT | {"time": "2010-12-31T19:00:00.000-05:00"}),
        (PAYMENT, changed(PAYMENT, note="unknown fields are ignored") | {"traceparent": "x"}),
        (roster(), roster(members=["B", "A"], program="experience", name=None)),
    ],
)
def test_the_same_meaning_written_differently_is_no_conflict(first, second):
    assert difference(read(first), read(second)) is None


@pytest.mark.parametrize(
    ("other", "field"),
    [
        (changed(PAYMENT, amount="412.51"), "data.amount"),
        (PAYMENT | {"time": "2011-01-01T00:00:00.000000001Z"}, "time"),
        (roster(), "type"),
    ],
)
def test_a_conflict_names_the_field(other, field):
    assert difference(read(PAYMENT), read(other)).field == field


def test_binary_mode_is_the_same_event():
    headers = [(f"ce_{name}", PAYMENT[name].encode()) for name in ("specversion", "id", "source", "type", "time")]
    assert read(PAYMENT["data"], [*headers, ("content-type", b"application/json")]) == read(PAYMENT)
    assert read(PAYMENT, [("Content-Type", b"application/cloudevents+json; charset=utf-8"), ("ce_id", b"9")]).id == "1"
    with pytest.raises(InvalidEvent, match="time: is required"):
        read(PAYMENT["data"], headers[:-1])
    with pytest.raises(InvalidEvent, match="not valid JSON"):
        read(json.dumps(PAYMENT["data"]) + ', "time": "2011-01-01T00:00:00Z"', headers[:-1])


def test_a_typed_event_comes_back_from_both_modes():
    data = PaymentMade(
        payment_id="P", claim_id="Ç/1", paid_on=date(2011, 3, 4), category="medical", amount=Decimal(5), x=1
    )
    typed = Event.of(data, source='a "b"', id="é", time=datetime(2011, 3, 4, tzinfo=UTC))
    assert read(encode(typed)) == read(*encode_binary(typed)) == typed
