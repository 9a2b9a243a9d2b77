"""A sentence for a person that carries a code for a program."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from compledger.events.codes import Code


class Notice(str):
    """An objection, a problem or a warning: its sentence, with the code of its cause.

    It is a str, so it prints, compares, hashes and serialises as its sentence alone. Formatting it, joining it or
    calling str() on it gives plain text without the code: `reworded` keeps the code.
    """

    __slots__ = ("code",)

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    @property
    def remedy(self) -> str:
        """What to do about the cause."""
        return self.code.remedy.replace("{field}", "the field")

    def reworded(self, text: str) -> Self:
        """The same cause in other words, such as with a policy's id in front."""
        return type(self)(self.code, text)

    def __reduce__(self) -> tuple[type[Self], tuple[Code, str]]:
        """Pickling and copying would otherwise call the constructor with the text alone."""
        return type(self), (self.code, str(self))

    @classmethod
    def __get_pydantic_core_schema__(cls, source_type: Any, handler: Any) -> Any:
        """To pydantic a notice is a plain string, in JSON and in JSON Schema."""
        from pydantic_core import core_schema

        return core_schema.no_info_wrap_validator_function(cls._validated, core_schema.str_schema())

    @classmethod
    def _validated(cls, value: object, validate_text: Callable[[object], str]) -> Self:
        """JSON holds only the sentence, so a warning that is read back from a saved study has lost its code."""
        if isinstance(value, cls):
            return value
        return cls(Code.SAVED_WITHOUT_CODE, validate_text(value))


# The type of a public result's notices. These fields were released as list[str], and a type checker would not take a
# list[Notice] for that.
if TYPE_CHECKING:
    Notices = list[Any]
else:
    Notices = list[Notice]
