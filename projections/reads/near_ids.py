"""The ids in the book that a person may have meant by one that is not there.

Ids are found by probing an index for the ways to mistype one, so the work does not grow with the book. Only a search
of employers' names scans a table, a few times at most, in the database.

The answer tells of other employers' ids, so it is for the command line alone. A confined connection gets none.
"""

import re
import string
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from compledger.events.models import invoice_number
from compledger.journal.sql import one_of, storable
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.rules.words import folded

Subject = Literal["policy", "group", "claim", "invoice"]

MOST_SUGGESTED = 3
# The ways to mistype a text grow with its length, so a longer one is taken for a name or for nothing.
_LONGEST_ID = 48
_LONGEST_NAME = 200
# Any text shorter than this is the start of too many ids and a part of too many names.
_SHORTEST_FRAGMENT = 3
_MOST_LEADING_ZEROS = 12
_MOST_CASINGS = 8
_MOST_NAMES_READ = 200
_MOST_WORDS_DOUBTED = 4
_LEAST_NAME_LIKENESS = 0.85
_LAST_CHARACTER = "\U0010ffff"
_ID_CHARACTERS = frozenset(string.ascii_letters + string.digits + "-_./ ")
_DIGITS = re.compile("[0-9]+")


class NearId(NamedTuple):
    """An id to suggest. It has a `name` if the name is what matched."""

    id: str
    name: str | None = None


@dataclass(frozen=True)
class _Ids:
    """The ids of one subject, as far as they meet some conditions."""

    connection: Connection
    column: ColumnElement[str]
    conditions: tuple[ColumnElement[bool], ...] = ()

    def among(self, candidates: Iterable[str]) -> list[str]:
        query = select(self.column).where(one_of(self.column, set(candidates)), *self.conditions)
        return sorted(set(self.connection.scalars(query)))

    def starting_with(self, start: str, most: int) -> list[str]:
        # Not BETWEEN, in which PostgreSQL does not take the column's collation.
        in_range = (self.column >= start) & (self.column <= start + _LAST_CHARACTER)
        query = select(self.column).where(in_range, *self.conditions).distinct().order_by(self.column).limit(most)
        return list(self.connection.scalars(query))


def near_ids(
    connection: Connection, subject: Subject, typed: str, *, of_policy: str | None = None
) -> list[NearId] | None:
    """The few ids most like the one typed, best first, or None if that one exists. `of_policy` narrows claims."""
    if confinement_of(connection).confined:
        return []
    ids = _ids_of(connection, subject, of_policy)
    typed = storable(typed)
    if subject == "invoice":
        typed = invoice_number(typed[:_LONGEST_ID])
    if ids.among([typed]):
        return None
    typed = typed.strip()
    if not typed or len(typed) > _LONGEST_NAME:
        return []
    for matches in _best_matches_first(ids, subject, typed):
        if matches:
            return matches[:MOST_SUGGESTED]
    return []


def _ids_of(connection: Connection, subject: Subject, of_policy: str | None) -> _Ids:
    if subject == "claim" and of_policy is not None:
        return _Ids(connection, views.claims.c.claim_id, (views.claims.c.policy_id == storable(of_policy),))
    columns = {
        "policy": views.policies.c.policy_id,
        "group": views.groups.c.group_id,
        "claim": views.claims.c.claim_id,
        "invoice": views.invoices.c.number,
    }
    return _Ids(connection, columns[subject])


def _best_matches_first(ids: _Ids, subject: Subject, typed: str) -> Iterator[list[NearId]]:
    """What each way of matching finds, from the surest way to the loosest. A way is tried only when it is asked for."""
    if len(typed) <= _LONGEST_ID:
        yield _without_names(_in_any_case(ids, typed))
        yield _without_names(ids.among(_repunctuated(typed)))
        yield _without_names(ids.among(_with_other_zeros(typed)))
        if subject == "invoice":
            # As it may be quoted: "#35", "INV-000035".
            yield _without_names(ids.among(map(invoice_number, _DIGITS.findall(typed))))
        yield _without_names(_one_slip_away(ids, typed))
        if len(typed) >= _SHORTEST_FRAGMENT:
            yield _without_names(_completions(ids, typed))
    if len(typed) >= _SHORTEST_FRAGMENT or not typed.isascii():
        if subject == "policy":
            yield _by_name(typed, _employers_with_every_word(ids.connection, typed))
            yield _by_name(typed, _employers_with_all_words_but_one(ids.connection, typed))
        elif subject == "group":
            yield _by_name(typed, _named_groups(ids.connection))


def _without_names(matching_ids: Iterable[str]) -> list[NearId]:
    return [NearId(matching_id) for matching_id in matching_ids]


def _casings(typed: str) -> list[str]:
    return list(dict.fromkeys([typed, typed.upper(), typed.lower(), typed.title()]))


def _in_any_case(ids: _Ids, typed: str) -> list[str]:
    """The ids that differ only in case. It walks the index a letter at a time, as folding every id would not use it."""
    starts = [""]
    for character in typed:
        casings = sorted({character, character.upper(), character.lower()})
        starts = [start + casing for start in starts for casing in casings]
        if len(casings) > 1:
            starts = [start for start in starts if ids.starting_with(start, most=1)][:_MOST_CASINGS]
    return ids.among(starts)


def _repunctuated(typed: str) -> Iterator[str]:
    """The id with another separator between its parts, or none."""
    for casing in _casings(typed):
        parts = re.split("[-_./ ]+", casing)
        for separator in ("", "-", "_", ".", "/", " "):
            yield separator.join(parts)


def _with_other_zeros(typed: str) -> Iterator[str]:
    """The id with more or fewer zeros before one of its numbers. A spreadsheet drops them."""
    for casing in _casings(typed):
        for number in _DIGITS.finditer(casing):
            before = casing[: number.start()]
            after = casing[number.end() :]
            bare_number = number.group().lstrip("0") or "0"
            for zeros in range(_MOST_LEADING_ZEROS + 1):
                yield before + "0" * zeros + bare_number + after


def _one_slip_away(ids: _Ids, typed: str) -> list[str]:
    """The ids with two neighbours swapped, which is the surer sign; then with one character more, fewer or wrong."""
    if len(typed) < 2:
        return []
    casings = _casings(typed)
    swapped = ids.among(slip for casing in casings for slip in _swaps(casing))
    edited = ids.among(slip for casing in casings for slip in _edits(casing))
    # Among ids that are numbered in order, those that start alike are the nearest.
    edited.sort(key=lambda candidate: _first_difference(candidate, typed), reverse=True)
    return list(dict.fromkeys(swapped + edited))


def _first_difference(candidate: str, typed: str) -> int:
    for place, (character, typed_character) in enumerate(zip(candidate.lower(), typed.lower(), strict=False)):
        if character != typed_character:
            return place
    return min(len(candidate), len(typed))


def _swaps(text: str) -> Iterator[str]:
    for place in range(len(text) - 1):
        yield text[:place] + text[place + 1] + text[place] + text[place + 2 :]


def _edits(text: str) -> Iterator[str]:
    for place in range(len(text) + 1):
        before = text[:place]
        rest = text[place:]
        after = text[place + 1 :]
        yield before + after
        for character in _ID_CHARACTERS:
            yield before + character + rest
            yield before + character + after


def _completions(ids: _Ids, typed: str) -> list[str]:
    """The ids that start with what was typed, unless there are too many for that to be of help."""
    completions = {
        completion for casing in _casings(typed) for completion in ids.starting_with(casing, MOST_SUGGESTED + 1)
    }
    return sorted(completions) if len(completions) <= MOST_SUGGESTED else []


def _employers_with_every_word(connection: Connection, typed: str) -> list[NearId]:
    # The whole phrase is looked for apart, so that a crowd of names with the same words cannot push it out.
    phrase = folded(typed)
    return _employers_containing(connection, [phrase]) or _employers_containing(connection, phrase.split())


def _employers_with_all_words_but_one(connection: Connection, typed: str) -> list[NearId]:
    """A name with one word mistyped still has its others. The longest words are the likeliest to be wrong."""
    words = set(folded(typed).split())
    if len(words) < 2:
        return []
    employers = []
    longest_first = sorted(sorted(words), key=len, reverse=True)
    for doubted_word in longest_first[:_MOST_WORDS_DOUBTED]:
        employers += _employers_containing(connection, words - {doubted_word})
    return employers


def _employers_containing(connection: Connection, fragments: Iterable[str]) -> list[NearId]:
    searched = views.names.c
    policy = views.policies.c
    has_fragments = [searched.folded.contains(fragment, autoescape=True) for fragment in fragments]
    policy_ids = connection.scalars(select(searched.policy_id).where(*has_fragments).limit(_MOST_NAMES_READ)).all()
    employers = connection.execute(select(policy.policy_id, policy.name).where(one_of(policy.policy_id, policy_ids)))
    return [NearId(employer.policy_id, employer.name) for employer in employers]


def _named_groups(connection: Connection) -> list[NearId]:
    """Every group that has a name. A book has few groups beside its policies."""
    group = views.groups.c
    rosters = connection.execute(select(group.group_id, group.name).where(group.name.is_not(None)).distinct())
    return [NearId(roster.group_id, roster.name) for roster in rosters]


def _by_name(typed: str, candidates: Iterable[NearId]) -> list[NearId]:
    """The candidates of that very name; else those whose name has every word typed or is nearly it, best first."""
    wanted = folded(typed)
    likenesses = {}
    for candidate in sorted(set(candidates)):
        name = folded(candidate.name or "")
        likeness = SequenceMatcher(None, name, wanted).ratio()
        if likeness >= _LEAST_NAME_LIKENESS or all(word in name for word in wanted.split()):
            likenesses[candidate] = likeness
    same_name = [candidate for candidate, likeness in likenesses.items() if likeness == 1]
    return same_name or sorted(likenesses, key=likenesses.__getitem__, reverse=True)
