"""JSON Schemas and the AsyncAPI document, generated from the models."""

import json
from typing import Any

import yaml
from pydantic import TypeAdapter

from compledger.events.envelope import CONTENT_TYPE, Attributes
from compledger.events.models import INPUT_MODELS, EventRetracted, Fact
from compledger.events.own import PUBLISHED_MODELS
from compledger.events.topics import DEFAULT_PREFIX, INPUT_TOPICS, OUTPUT_TOPICS, topic_name

_MODELS = (*INPUT_MODELS.values(), *PUBLISHED_MODELS)


def event_schema(model: type[Fact]) -> dict[str, Any]:
    """The schema of a whole event of one type, in structured mode."""
    envelope = TypeAdapter(Attributes).json_schema()
    data = model.model_json_schema(mode="serialization" if model in PUBLISHED_MODELS else "validation")
    definitions = data.pop("$defs", None)
    if model is EventRetracted:
        data["anyOf"] = [{"required": [key]} for key in ("claim_id", "policy_id", "group_id")]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": model.event_type,
        "description": data.pop("description"),
        "type": "object",
        "required": [*envelope["required"], "data"],
        "properties": envelope["properties"] | {"type": {"const": model.event_type}, "data": data},
    } | ({"$defs": definitions} if definitions else {})


def asyncapi() -> dict[str, Any]:
    channels, operations = {}, {}
    for topic in INPUT_TOPICS + OUTPUT_TOPICS:
        types = [
            model.event_type
            for model in _MODELS
            if (topic in INPUT_TOPICS if model is EventRetracted else model.topic == topic)
        ]
        channels[topic] = {
            "address": topic_name(DEFAULT_PREFIX, topic),
            "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in types},
        }
        action = "receive" if topic in INPUT_TOPICS else "send"
        operations[f"{action}_{topic}"] = {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
    messages = {
        model.event_type: {"name": model.event_type, "payload": {"$ref": f"./{model.event_type}.json"}}
        for model in _MODELS
    }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "compledger", "version": "1", "description": "CloudEvents 1.0 on Kafka."},
        "defaultContentType": CONTENT_TYPE,
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages},
    }


def schema_files() -> dict[str, str]:
    """The text of every generated file, by name."""
    files = {f"{model.event_type}.json": json.dumps(event_schema(model), indent=2) + "\n" for model in _MODELS}
    return files | {"asyncapi.yaml": yaml.safe_dump(asyncapi(), sort_keys=False)}
