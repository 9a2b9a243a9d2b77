"""Suggests near ids when a command is given one that the ledger lacks.

It works from the ids that the command was given, and never from an error's words. The HTTP API and the console make
no such suggestions, since a confined token may not learn of other ids.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import SequenceMatcher
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from compledger.events.errors import LedgerError, NotFound
from compledger.services.cli.terminal import note

if TYPE_CHECKING:
    from compledger.projections.reads.near_ids import NearId, Subject
    from compledger.services.ledger import Ledger

# A roster can name thousands of unknown policies, and each takes a search.
_MOST_UNKNOWN_IDS = 5
_LEAST_NAME_LIKENESS = 0.7


class _TypedId(NamedTuple):
    subject: "Subject"
    text: str
    # For a claim that has to be one policy's.
    of_policy: str | None = None


class _UnknownId(NamedTuple):
    typed: _TypedId
    # The ids to suggest, as they are printed.
    near: list[str]


@contextmanager
def suggesting(
    ledger: "Ledger",
    *,
    policy: str | None = None,
    group: str | None = None,
    claims: Iterable[str] = (),
    invoice: str | None = None,
) -> Iterator[None]:
    """Adds "Did you mean" to a NotFound raised inside, for each of these ids that is unknown and has near ones."""
    try:
        yield
    except NotFound as error:
        typed_ids = [_TypedId("claim", claim_id, of_policy=policy) for claim_id in claims]
        if policy is not None:
            typed_ids.insert(0, _TypedId("policy", policy))
        if group is not None:
            typed_ids.append(_TypedId("group", group))
        if invoice is not None:
            typed_ids.append(_TypedId("invoice", invoice))
        unknown_ids = _unknown_among(ledger, typed_ids)
        for unknown in unknown_ids:
            if unknown.near:
                # With several unknown, the error names only one of them.
                error.add_note(_question(unknown.near) if len(unknown_ids) == 1 else _full_hint(unknown))
        raise


def hint_at_unknown(
    ledger: "Ledger", *, policies: Iterable[str | None] = (), group: str | None = None, already_told: bool = False
) -> None:
    """Prints the near ids of those that are unknown, for a command that gives an answer all the same.

    `already_told` is for a command that has just said which id is unknown.
    """
    typed_ids = [_TypedId("policy", policy_id) for policy_id in policies if policy_id is not None]
    if group is not None:
        typed_ids.insert(0, _TypedId("group", group))
    for unknown in _unknown_among(ledger, typed_ids):
        if unknown.near:
            note(_question(unknown.near) if already_told else _full_hint(unknown))


def suggest_name(error: LedgerError, typed: str, names: Iterable[str]) -> None:
    """Adds to an error the likest of a few names, such as the plans'. Names that are equally like are all given."""
    likenesses = {name: SequenceMatcher(None, typed.lower(), name.lower()).ratio() for name in names}
    best = max(likenesses.values(), default=0)
    if best >= _LEAST_NAME_LIKENESS and typed not in likenesses:
        likest = [name for name, likeness in likenesses.items() if likeness == best]
        error.add_note(_question(likest))


def _unknown_among(ledger: "Ledger", typed_ids: Sequence[_TypedId]) -> list[_UnknownId]:
    from compledger.projections.reads.near_ids import near_ids

    def unknown_ids() -> Iterator[_UnknownId]:
        for typed in dict.fromkeys(typed_ids):
            near = near_ids(connection, typed.subject, typed.text, of_policy=typed.of_policy)
            if near is not None:
                yield _UnknownId(typed, [_as_printed(near_id) for near_id in near])

    if not typed_ids:
        return []
    try:
        with ledger.database.read() as connection:
            return list(islice(unknown_ids(), _MOST_UNKNOWN_IDS))
    except LedgerError:
        # A hint that cannot be had must not take the place of the answer or the error.
        return []


def _as_printed(near_id: "NearId") -> str:
    return f"{near_id.id} ({near_id.name})" if near_id.name else near_id.id


def _full_hint(unknown: _UnknownId) -> str:
    """The question, after a sentence that says which id it is about."""
    typed = unknown.typed
    owner = "The ledger" if typed.of_policy is None else "That policy"
    return f"{owner} has no {typed.subject} {typed.text!r}. {_question(unknown.near)}"


def _question(choices: Sequence[str]) -> str:
    *earlier, last = choices
    if earlier:
        return f"Did you mean {', '.join(earlier)} or {last}?"
    return f"Did you mean {last}?"
