"""What real producers put around an event. Each form is the same event as the plain one."""

import io
import json
from base64 import b64encode
from datetime import UTC, datetime
from pathlib import Path

import pytest
from cloudevents.core.bindings import kafka as sdk_kafka
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent
from cloudevents.v1 import conversion, http
from confluent_kafka import Producer

from compledger import Event, InvalidEvent, Ledger
from compledger.events.envelope import Message, decode, encode_binary
from compledger.events.jsonl import read_lines
from compledger.events.models import PaymentMade
from compledger.journal import door, entries
from compledger.journal.rejections import Rejection, record
from compledger.services.kafka import broker
from tests.support.books import PAYMENT, Book, D, changed
from tests.support.processes import as_bytes, drain

EVENT = PAYMENT | {"id": "pay"}
DATA = EVENT["data"]
ATTRIBUTES = {name: value for name, value in EVENT.items() if name != "data"}
STRUCTURED_TYPE = {"content-type": "application/cloudevents+json"}
# The strings "P1" and "C1", as Avro writes a record of them, and as Protobuf does after its message index.
AVRO = b"\x04P1\x04C1"
PROTOBUF = b"\x00\x0a\x02P1\x12\x02C1"


def registry(value, schema_id=7):
    return b"\0" + schema_id.to_bytes(4) + as_bytes(value)


def connect(payload, schema=None):
    return {"schema": schema, "payload": payload}


def in_base64(value, **attributes):
    return ATTRIBUTES | attributes | {"data_base64": b64encode(as_bytes(value)).decode()}


def ce_headers(write=str, **attributes):
    return [(f"ce_{name}", write(value).encode()) for name, value in (ATTRIBUTES | attributes).items()]


def struct(**fields):
    return {"type": "struct", "fields": [{"field": name, **schema} for name, schema in fields.items()]}


DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
DATE = {"type": "int32", "name": "org.apache.kafka.connect.data.Date"}
TIMESTAMP = {"type": "int64", "name": "org.apache.kafka.connect.data.Timestamp"}
# 41,250 cents is 00 A1 22. 2011 began 14,975 days after 1970 did, and March 4 is 62 days later.
TYPED_DATA = DATA | {"amount": "AKEi", "paid_on": 15_037}
DATA_SCHEMA = struct(amount=DECIMAL, paid_on=DATE)
SDK_EVENT = CloudEvent(ATTRIBUTES | {"time": datetime(2011, 1, 1, tzinfo=UTC)}, as_bytes(DATA))

STRUCTURED = {
    "the SDK's data_base64": JSONFormat().write(SDK_EVENT),
    "the older SDK's data_base64": conversion.to_structured(http.CloudEvent(ATTRIBUTES, as_bytes(DATA)))[1],
    "data_base64 beside a null": in_base64(DATA) | {"data": None},
    "an amount as a number": in_base64(DATA | {"amount": 412.5}),
    "prefix": registry(EVENT),
    "prefix with a line feed": registry(EVENT, 10),
    "prefix with a return": registry(EVENT, 13),
    "prefix that looks like UTF-32": registry(EVENT, 300),
    "prefix with a line feed inside": registry(EVENT, 0x0A41),
    "prefix that is not UTF-8": registry(EVENT, 100_001),
    "Connect": connect(EVENT, struct(id={"type": "string"})),
    "Connect with no schema": connect(EVENT),
    "Connect with text": connect(json.dumps(EVENT), {"type": "string"}),
    "Connect with bytes": connect(b64encode(as_bytes(EVENT)).decode(), {"type": "bytes"}),
    "Connect's types": connect(
        EVENT | {"time": 14_975 * 86_400_000, "data": TYPED_DATA}, struct(time=TIMESTAMP, data=DATA_SCHEMA)
    ),
    "Connect around the data": EVENT | {"data": connect(DATA)},
    "all three": registry(connect(json.dumps(in_base64(registry(connect(DATA)))))),
}
BINARY = {
    "prefix": (registry(DATA), ce_headers()),
    "Connect": (connect(TYPED_DATA, DATA_SCHEMA), ce_headers()),
    "Connect with text behind a prefix": (registry(connect(json.dumps(DATA))), ce_headers()),
    "a quoted id": (DATA, ce_headers(id='"pay"')),
    "all quoted": (DATA, ce_headers(json.dumps)),
    "wrapped headers": (DATA, ce_headers(lambda value: json.dumps(connect(value, {"type": "string"})))),
}
FORMS = {name: (value, []) for name, value in STRUCTURED.items()} | {f"binary: {k}": v for k, v in BINARY.items()}


def message(value, headers=(), place="here"):
    return Message(place, as_bytes(value), headers)


def read(value, headers=()):
    return decode(message(value, headers))[0]


def counts(intake):
    return intake.accepted, intake.duplicates, intake.rejected


@pytest.mark.parametrize("name", FORMS)
def test_each_form_counts_once_and_the_plain_event_is_its_duplicate(memory, name):
    Book().policy().claim().into(memory)
    assert counts(memory.ingest_messages([message(*FORMS[name]), message(EVENT)], "test")) == (1, 1, 0)
    assert memory.claim("C1").paid == D("412.50")
    assert json.loads(memory.events(claim_id="C1")[-1].body)["data"].keys() == DATA.keys()


@pytest.mark.parametrize("name", STRUCTURED)
def test_a_file_can_hold_each_form_on_any_line(name):
    line = as_bytes(STRUCTURED[name])
    messages = list(read_lines(io.BytesIO(line + b"\n" + line), "file"))
    assert [one.place for one in messages] == ["file:1", "file:2"]
    assert [decode(one)[0] for one in messages] == [read(EVENT)] * 2


def test_stray_zeros_do_not_swallow_the_next_line():
    lines = [b"{}", b"\0\0", as_bytes(EVENT), b"\0"]
    assert [one.value for one in read_lines(io.BytesIO(b"\n".join(lines)), "file")] == lines


@pytest.mark.parametrize(
    "extra", [{"payload": DATA | {"amount": "1"}, "schema": None}, {"data_base64": in_base64({})["data_base64"]}]
)
def test_a_valid_event_is_never_taken_for_a_wrapper(extra):
    for sent in (EVENT | extra, changed(EVENT, **extra)):
        event, body = decode(message(sent))
        assert (event.data.amount, body) == (D("412.50"), json.dumps(sent))
    assert read(DATA | extra, ce_headers()).data.amount == D("412.50")


@pytest.mark.parametrize(
    ("value", "headers", "field", "reason"),
    [
        (registry(AVRO), [], "", "Avro or Protobuf, by its Schema Registry prefix (schema id 7)"),
        (registry(PROTOBUF, 100_001), ce_headers(), "", "Avro or Protobuf"),
        (b"Obj\x01" + AVRO, [], "", "not JSON but Avro:"),
        (AVRO, [*ce_headers(), ("content-type", b"application/avro")], "", "not JSON but Avro:"),
        (PROTOBUF, [("content-type", b"application/cloudevents+protobuf")], "", "not JSON but Protobuf:"),
        (in_base64(AVRO, datacontenttype="application/avro"), [], "data_base64", "not JSON but Avro:"),
        (in_base64(registry(AVRO)), [], "data_base64", "Avro or Protobuf"),
        (in_base64("plain words"), [], "data_base64", "does not hold JSON"),
        (in_base64([1]), [], "data_base64", "must hold a JSON object"),
        (ATTRIBUTES | {"data_base64": "{}"}, [], "data_base64", "is not base64"),
        (ATTRIBUTES | {"data_base64": 5}, [], "data_base64", "is not base64"),
        (in_base64(json.dumps(DATA) + ', "id": "other"'), [], "data_base64", "does not hold JSON"),
        (in_base64('{"amount": 1, "amount": 2}'), [], "", "duplicate key"),
        (in_base64(json.dumps(DATA).replace('"412.50"', "0.100000000000000000001")), [], "data.amount", "two decimals"),
        (registry(b'{"id":'), [], "", "not valid JSON: EOF"),
        ("[", [], "", "a whole event on each line"),
        (connect(None), [], "payload", "must be a JSON object"),
        (connect(changed(EVENT, amount="x")), [], "data.amount", "not a decimal number"),
        (
            connect(DATA | {"amount": "1234"}, struct(amount=DECIMAL | {"parameters": {}})),
            ce_headers(),
            "schema",
            "scale",
        ),
        (json.dumps(EVENT).encode("utf-16-be"), [], "", "not valid JSON"),
    ],
)
def test_what_holds_no_event_is_refused_by_field_and_reason(value, headers, field, reason):
    with pytest.raises(InvalidEvent) as refused:
        read(value, headers)
    assert refused.value.field == field
    assert reason in refused.value.reason


def test_connects_decimal_is_read_by_its_schema_even_if_it_looks_like_an_amount():
    # "1234" in base64 is D7 6D F8, which with a sign is -2,658,824.
    assert read(connect(TYPED_DATA | {"amount": "1234"}, DATA_SCHEMA), ce_headers()).data.amount == D("-26588.24")


def test_an_id_with_quotes_of_its_own_survives_publishing_in_binary_mode():
    event = Event.of(PaymentMade(**DATA), source="test", id='"pay"', time="2011-01-01T00:00:00Z")
    assert read(*encode_binary(event)) == event


def test_an_event_journaled_with_the_quotes_of_its_header_is_still_its_duplicate(ledger):
    ledger.ingest([EVENT | {"id": '"pay"'}])
    again = message(DATA, ce_headers(id='"pay"'))
    assert door.unaccounted(ledger.database, [again]) == []
    assert counts(ledger.ingest_messages([again, message(DATA | {"amount": "1"}, again.headers)], "test")) == (0, 1, 1)
    with ledger.database.read() as connection:
        assert not entries.find(connection, [("test", "pay")])


def test_a_form_that_was_once_rejected_is_accounted_for_and_can_be_taken_in_now(ledger):
    sent = message(in_base64(DATA))
    assert door.unaccounted(ledger.database, [sent]) == ["here"]
    with ledger.database.write() as connection:
        record(connection, [Rejection("here", "data", "is required", len(sent.value), sent.value, ())])
    assert door.unaccounted(ledger.database, [sent]) == []
    assert counts(ledger.ingest_messages([sent], "replay")) == (1, 0, 0)


def test_an_exported_rejection_has_no_wrapper_and_can_be_repaired(ledger, cli):
    wrong = DATA | {"amount": "412.5O"}
    forms = [
        message(registry(AVRO, 300)),
        message(registry(EVENT | {"data": wrong}, 10)),
        message(in_base64(wrong)),
        message(connect(json.dumps(EVENT | {"data": wrong}))),
        message(registry(connect(wrong)), ce_headers(json.dumps)),
    ]
    assert counts(ledger.ingest_messages(forms, "test")) == (0, 0, 5)
    assert "as JSON" in cli("rejected", "--export", "repair.jsonl", "--format", "json").json[0]["remedy"]
    Path("repair.jsonl").write_bytes(Path("repair.jsonl").read_bytes().replace(b"412.5O", b"412.50"))
    assert counts(ledger.ingest_files("repair.jsonl")) == (1, 3, 1)
    assert counts(ledger.ingest([EVENT])) == (0, 1, 0)


def over_http(api, value, headers):
    named = {name.replace("_", "-"): text for name, text in headers}
    return api.post("/api/v1/events", content=as_bytes(value), headers=named or STRUCTURED_TYPE)


def test_every_form_over_http(server):
    api = server.api("publisher")
    assert over_http(api, EVENT, []).json()["accepted"] == 1
    forms = FORMS | {"escapes": (DATA, ce_headers(id=r'"p\a%79"'))}
    # Only Kafka Connect wraps a header.
    del forms["binary: wrapped headers"]
    for name, form in forms.items():
        assert over_http(api, *form).json()["duplicates"] == 1, name
    batch = [in_base64(DATA), connect(EVENT)]
    assert api.post("/api/v1/events", json=batch).json()["duplicates"] == 2
    # Percent-encoded quotes are part of the id.
    assert over_http(api, DATA, ce_headers(id="%22other%22")).json()["accepted"] == 1
    assert server.ledger.events(claim_id="C1")[-1].event_id == '"other"'
    assert over_http(api, registry(changed(EVENT, amount="x")), []).status_code == 200
    for headers, status, name in (
        ([*ce_headers(), ("content-type", "application/x-protobuf")], 400, "Protobuf"),
        ([("content-type", "application/cloudevents+avro")], 415, "Avro"),
    ):
        refused = over_http(api, AVRO, headers)
        assert refused.status_code == status
        assert f"not JSON but {name}" in refused.json()["detail"]


def test_every_form_from_confluent_kafka_and_from_publish(kafka, db, cli):
    broker.ensure_topics(kafka)
    from_sdk = [sdk_kafka.to_binary_event(SDK_EVENT), sdk_kafka.to_structured_event(SDK_EVENT)]
    forms = [*FORMS.values(), *((one.value, list(one.headers.items())) for one in from_sdk), (registry(AVRO), [])]
    producer = Producer({"bootstrap.servers": kafka.kafka, "compression.type": "zstd", "enable.idempotence": True})
    for value, headers in forms:
        producer.produce(f"{kafka.topic_prefix}.payments", as_bytes(value), b"C1", headers=headers)
    assert producer.flush(60) == 0
    producer.close()
    Path("forms.jsonl").write_bytes(b"\n".join(map(as_bytes, STRUCTURED.values())))
    cli("publish", "forms.jsonl", Book().policy().claim().file())
    cli("publish", "forms.jsonl", "--binary")
    drain()
    with Ledger() as ledger:
        assert [one.type for one in ledger.events(claim_id="C1")].count("payment.made") == 1
        assert ledger.claim("C1").paid == D("412.50")
        [(*_, rejection)] = ledger.rejections()
        assert "Avro" in rejection.reason
    assert cli("replay", "--check", "--format", "json").json["messages"] == len(forms) + 2 * len(STRUCTURED) + 2
