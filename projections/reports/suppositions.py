"""The base of the classes in which a caller says what to suppose."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from compledger.events.errors import UsageError
from compledger.events.faults import invalid


class Suppositions(BaseModel):
    """What a caller supposes. It cannot be changed once made, and a name that it does not know is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Suppositions from what a person typed. A fault in it is a `UsageError`."""
        try:
            return cls(**given)
        except ValidationError as error:
            raise UsageError(str(invalid(error))) from None
