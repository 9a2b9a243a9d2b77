"""What the data of all event types have in common."""

from collections.abc import Callable, Hashable
from operator import attrgetter
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from compledger.events.fields import Id


class Record(BaseModel):
    """An event's data, or a part of it. It cannot be changed, and it keeps the fields that it does not know."""

    model_config = ConfigDict(frozen=True, extra="allow")


class Fact(Record):
    """What an event states."""

    event_type: ClassVar[str]
    topic: ClassVar[str]
    # The journal files an event under (stream, stream_key), and one processor reads all that share them.
    stream: ClassVar[str]
    key_field: ClassVar[str]
    # Two events of one stream key and type state the same thing when equal in these fields.
    same_when: ClassVar[tuple[str, ...]] = ()
    # Gives the type and the values of `same_when`. Of the facts with one identity, the latest stands.
    identity: ClassVar[Callable[["Fact"], Hashable]]

    def message_key(self) -> str:
        """The Kafka key, which keeps the events about one thing in one partition."""
        return str(getattr(self, self.key_field))

    def stream_key(self) -> str:
        """The key that the journal files the event under, within its stream."""
        return self.__dict__[self.key_field]  # type: ignore[no-any-return]

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        cls.identity = attrgetter("__class__", *cls.same_when)

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads, in a form that ignores how they were written."""
        return {name: getattr(self, name) for name in type(self).model_fields}


class PolicyFact(Fact):
    """A fact about one policy."""

    topic = "policies"
    stream = "policy"
    key_field = "policy_id"

    policy_id: Id
