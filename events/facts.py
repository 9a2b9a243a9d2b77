"""What the data of all event types have in common."""

from collections.abc import Callable, Hashable
from operator import attrgetter
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from compledger.events.fields import Id


class Record(BaseModel):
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
    identity: ClassVar[Callable[["Fact"], Hashable]]

    def message_key(self) -> str:
        return str(getattr(self, self.key_field))

    def stream_key(self) -> str:
        return self.__dict__[self.key_field]  # type: ignore[no-any-return]

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        cls.identity = attrgetter("__class__", *cls.same_when)

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads, in a form that ignores how they were written."""
        return {name: getattr(self, name) for name in type(self).model_fields}


class PolicyFact(Fact):
    topic = "policies"
    stream = "policy"
    key_field = "policy_id"

    policy_id: Id
