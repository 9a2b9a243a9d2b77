"""The table that gives each type of event in a stream its step, so that none can be accepted and then ignored."""

from collections.abc import Collection, Mapping
from typing import NoReturn, TypeVar

from compledger.events.facts import Fact
from compledger.events.models import INPUT_MODELS
from compledger.events.own import JOURNALED_MODELS

_Step = TypeVar("_Step")


class MissingStep(Exception):
    """A type of event has nothing to process it. The fault is in the code, and not in the event."""


def _journaled_models() -> list[type[Fact]]:
    """The model of every type of event that the journal can hold."""
    return [*INPUT_MODELS.values(), *JOURNALED_MODELS]


def require_steps(stream: str, models_with_a_step: Collection[type[Fact]]) -> None:
    """Raises MissingStep if a stream can hold a type of event that is not among these."""
    for model in _journaled_models():
        if model.stream == stream and model not in models_with_a_step:
            raise _missing_step(stream, model)


def require_processors(streams_with_a_processor: Collection[str]) -> None:
    """Raises MissingStep if the journal can hold an event of a stream that is not among these."""
    for model in _journaled_models():
        if model.stream not in streams_with_a_processor:
            raise MissingStep(f"{model.event_type} is of the {model.stream} stream, which has no processor")


class StepTable(dict[type[Fact], _Step]):
    """The step for each model of one stream.

    A table that leaves a model out cannot be made, so its module fails when it is imported. Looking up any other model
    raises too, and a processor then sets that key aside.
    """

    def __init__(self, stream: str, steps: Mapping[type[Fact], _Step]) -> None:
        require_steps(stream, steps)
        super().__init__(steps)
        self.stream = stream

    def __missing__(self, model: type[Fact]) -> NoReturn:
        raise _missing_step(self.stream, model)


def _missing_step(stream: str, model: type[Fact]) -> MissingStep:
    return MissingStep(f"{model.event_type} has no step among those of the {stream} stream")
