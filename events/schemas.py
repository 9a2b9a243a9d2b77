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
    if model in PUBLISHED_MODELS:
        data = model.model_json_schema(mode="serialization")
    else:
        data = model.model_json_schema(mode="validation")
    definitions = data.pop("$defs", None)
    description = data.pop("description")
    if model is EventRetracted:
        data["anyOf"] = [{"required": [field]} for field in ("claim_id", "policy_id", "group_id")]
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": model.event_type,
        "description": description,
        "type": "object",
        "required": [*envelope["required"], "data"],
        "properties": envelope["properties"] | {"type": {"const": model.event_type}, "data": data},
    }
    if definitions:
        schema["$defs"] = definitions
    return schema


def asyncapi() -> dict[str, Any]:
    """The AsyncAPI document: each topic, and the event types that it carries."""
    channels = {}
    operations = {}
    for topic in INPUT_TOPICS + OUTPUT_TOPICS:
        event_types = [model.event_type for model in _MODELS if _is_carried_on(topic, model)]
        channels[topic] = {
            "address": topic_name(DEFAULT_PREFIX, topic),
            "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in event_types},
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


def _is_carried_on(topic: str, model: type[Fact]) -> bool:
    if model is EventRetracted:
        # A retraction can follow its event on any input topic.
        return topic in INPUT_TOPICS
    return model.topic == topic


def schema_files() -> dict[str, str]:
    """The text of every generated file, by name."""
    files = {}
    for model in _MODELS:
        files[f"{model.event_type}.json"] = json.dumps(event_schema(model), indent=2) + "\n"
    files["asyncapi.yaml"] = yaml.safe_dump(asyncapi(), sort_keys=False)
    return files
