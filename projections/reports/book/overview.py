"""What to look at first in a whole book: search, the modifiers that move most, stop-losses in reach, late invoices."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple, get_args

from sqlalchemy import ColumnElement, Connection, FromClause, func, select

from compledger.events.fields import EmployerType
from compledger.events.marks import AsId, AsProse, AsSigned, AsWord, Label
from compledger.journal.sql import chunks, one_of, storable
from compledger.projections import views
from compledger.projections.reads.deductibles import POLICIES_AT_ONCE, Deductibles, deductibles
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.projections.reads.selection import Selection
from compledger.projections.reads.settlements import settled
from compledger.projections.reports.experience.groups import group_years
from compledger.rules.dates import policy_year_of
from compledger.rules.experience.rating_years import first_projected_year
from compledger.rules.money import dollars, rounded
from compledger.rules.words import folded

MOST_MATCHES = 500
MOST_MOVERS = 100
# The share of its limit that a year must have used to be listed.
NEAR_STOP_LOSS = Fraction(1, 2)

_MATCH_ORDER = ("policy", "group", "claim")
_LAST_CHARACTER = "\U0010ffff"
_ACCOUNTS_AT_ONCE = 2000


@dataclass(frozen=True)
class Match:
    """Something that a search found. `kind` says whether `id` is a policy's, a group's or a claim's."""

    kind: AsWord[Literal["policy", "group", "claim"]]
    id: str
    name: AsProse[str | None]


@dataclass(frozen=True)
class Mover:
    """A policy whose projected EM differs from the year before's. `previous_em` is the published one, if any."""

    policy_id: str
    name: AsProse[str]
    policy_year: int
    previous_em: Annotated[Decimal, Label("Year before")]
    em: Annotated[Decimal, Label("Projected EM")]
    change: AsSigned[Decimal]


@dataclass(frozen=True)
class StopLossUse:
    """How much of one policy year's aggregate limit is used. `percent_used` is rounded down, so 100 means reached."""

    policy_id: str
    name: AsProse[str]
    policy_year: int
    limit: Decimal
    owed: Decimal
    left: Decimal
    percent_used: Annotated[Decimal, Label("% used")]


@dataclass(frozen=True)
class OverdueInvoice:
    """An invoice that is past its due date, with what is still unpaid of it."""

    number: Annotated[AsId[str], Label("Invoice")]
    policy_id: str
    name: AsProse[str | None]
    due_on: date
    days_overdue: int
    amount: Decimal
    unpaid: Decimal


def search(connection: Connection, text: str, selection: Selection) -> list[Match]:
    """Policies and groups that have every word in their id or name, and claims whose id starts with the text.

    Whatever has the text for its whole id comes first.
    """
    text = storable(text.strip())
    folded_text = folded(text)
    selection = selection.first(MOST_MATCHES)
    matches = [
        *_matching_policies(connection, text, selection),
        *_matching_groups(connection, text),
        *_matching_claims(connection, text, selection),
    ]
    return sorted(
        matches, key=lambda match: (folded(match.id) != folded_text, _MATCH_ORDER.index(match.kind), match.id)
    )


def _matching_policies(connection: Connection, text: str, selection: Selection) -> list[Match]:
    name = views.names.c
    has_each_word = [name.folded.contains(word, autoescape=True) for word in folded(text).split()]
    matching = select(name.policy_id).where(*has_each_word)
    policy_ids = set(connection.scalars(selection.of(matching, name.policy_id, name.policy_id)))
    # The policy with that very id is found even if it lies beyond the limit.
    exact = matching.where(name.policy_id == text, *selection.where(name.policy_id))
    policy_ids.update(connection.scalars(exact))
    return [Match("policy", policy.policy_id, policy.name) for policy in registered(connection, policy_ids)]


def _matching_groups(connection: Connection, text: str) -> Iterator[Match]:
    words = folded(text).split()
    latest_of_each_group = {group.group_id: group for group in group_years(connection)}
    for group in latest_of_each_group.values():
        searched = folded(f"{group.group_id} {group.name or ''} {group.sponsor or ''}")
        if all(word in searched for word in words):
            yield Match("group", group.group_id, group.name)


def _matching_claims(connection: Connection, text: str, selection: Selection) -> Iterator[Match]:
    if not text:
        return
    claim = views.claims.c
    for prefix in {text, text.upper()}:
        # A range and not LIKE, so that both databases use the index.
        starts_with_prefix = (claim.claim_id >= prefix, claim.claim_id <= prefix + _LAST_CHARACTER)
        matching = select(claim.claim_id, claim.policy_id).where(*starts_with_prefix)
        for claim_id, policy_id in connection.execute(selection.of(matching, claim.claim_id, claim.policy_id)):
            yield Match("claim", claim_id, f"A claim of {policy_id}")


class _Move(NamedTuple):
    """A policy's EM for a year and for the year before, in hundredths."""

    policy_id: str
    policy_year: int
    previous_em: int
    em: int

    @property
    def change(self) -> int:
        return self.em - self.previous_em


def movers(connection: Connection, selection: Selection) -> list[Mover]:
    """The largest changes from a year's modifier to the first projected one, as of the views' date."""
    plans = plans_in_force(connection)
    as_of = views.as_of(connection)
    moves: list[_Move] = []
    for employer_type in get_args(EmployerType):
        year = first_projected_year(plans, employer_type, as_of).policy_year
        moves.extend(_largest_moves(connection, employer_type, year, selection))
    moves.sort(key=lambda move: (-abs(move.change), move.policy_id))
    largest = moves[:MOST_MOVERS]
    names = _policy_names(connection, [move.policy_id for move in largest])
    return [
        Mover(
            policy_id=move.policy_id,
            name=names[move.policy_id],
            policy_year=move.policy_year,
            previous_em=dollars(move.previous_em),
            em=dollars(move.em),
            change=dollars(move.change),
        )
        for move in largest
    ]


def _largest_moves(connection: Connection, employer_type: str, year: int, selection: Selection) -> Iterator[_Move]:
    rating = views.ratings.c
    em = _charged_em(views.ratings)
    previous_em = _em_of_year(rating.policy_id, year - 1)
    query = (
        select(rating.policy_id, previous_em.label("previous_em"), em.label("charged_em"))
        .where(rating.policy_year == year, rating.employer_type == employer_type, *selection.where(rating.policy_id))
        .order_by(func.abs(em - previous_em).desc().nulls_last(), rating.policy_id)
        .limit(MOST_MOVERS)
    )
    for row in connection.execute(query):
        are_both_known = row.previous_em is not None and row.charged_em is not None
        if are_both_known and row.previous_em != row.charged_em:
            yield _Move(policy_id=row.policy_id, policy_year=year, previous_em=row.previous_em, em=row.charged_em)


def _charged_em(ratings: FromClause) -> ColumnElement[Any]:
    """The EM that a row of the ratings is charged at: the policy's own, or else its pool's."""
    rating = ratings.c
    pool = views.group_ratings.c
    pooled_em = select(pool.em).where(pool.roster == rating.roster, pool.employer_type == rating.employer_type)
    return func.coalesce(rating.em, pooled_em.scalar_subquery())


def _em_of_year(policy_id: ColumnElement[str], year: int) -> ColumnElement[Any]:
    """A policy's EM for another year: the published one, or else the ledger's own."""
    published = views.published_ems.c
    published_em = select(published.em).where(published.policy_id == policy_id, published.policy_year == year)
    ratings = views.ratings.alias("other_year")
    computed_em = select(_charged_em(ratings)).where(ratings.c.policy_id == policy_id, ratings.c.policy_year == year)
    return func.coalesce(published_em.scalar_subquery(), computed_em.scalar_subquery())


def _policy_names(connection: Connection, policy_ids: Collection[str]) -> dict[str, str]:
    policy = views.policies.c
    query = select(policy.policy_id, policy.name).where(one_of(policy.policy_id, policy_ids))
    return dict(connection.execute(query).all())


def near_stop_loss(connection: Connection, as_of: date, selection: Selection) -> list[StopLossUse]:
    """The limits in reach, in the policy year in force and the one before. Within a year, the most used come first."""
    election = views.elections.c
    has_limit = election.stop_loss | election.aggregate_limit.is_not(None)
    policy_ids = connection.scalars(select(election.policy_id).where(has_limit, *selection.where(election.policy_id)))
    uses: list[StopLossUse] = []
    for batch in chunks(sorted(set(policy_ids)), POLICIES_AT_ONCE):
        for position in deductibles(connection, batch, as_of).values():
            uses.extend(_limits_in_reach(position, as_of))
    return sorted(uses, key=lambda use: (-use.policy_year, -use.percent_used, use.policy_id))


def _limits_in_reach(position: Deductibles, as_of: date) -> Iterator[StopLossUse]:
    policy = position.policy
    if policy is None or position.unknown_on(as_of):
        return
    year_in_force = policy_year_of(as_of, policy.employer_type)
    for year in (year_in_force, year_in_force - 1):
        account = position.account(year)
        owed = account.owed()
        if account.limit and owed >= account.limit * NEAR_STOP_LOSS:
            yield StopLossUse(
                policy_id=policy.policy_id,
                name=policy.name,
                policy_year=year,
                limit=dollars(account.limit),
                owed=dollars(owed),
                left=dollars(account.limit - owed),
                percent_used=rounded(owed * 100 // account.limit, 0),
            )


def overdue_invoices(connection: Connection, as_of: date, selection: Selection) -> list[OverdueInvoice]:
    """The invoices overdue on a date, settled as on each policy's statement. The longest overdue come first."""
    invoice = views.invoices.c
    may_be_overdue = (
        select(invoice.policy_id)
        .where(invoice.invoice_date <= as_of, *selection.where(invoice.policy_id))
        .group_by(invoice.policy_id)
        .having(func.max(invoice.amount) > 0, func.min(invoice.due_on) < as_of)
    )
    overdue: list[OverdueInvoice] = []
    for policy_ids in chunks(connection.scalars(may_be_overdue).all(), _ACCOUNTS_AT_ONCE):
        overdue.extend(_overdue_invoices_of(connection, policy_ids, as_of))
    return sorted(overdue, key=lambda late: (-late.days_overdue, -late.unpaid, late.number))


def _overdue_invoices_of(connection: Connection, policy_ids: list[str], as_of: date) -> Iterator[OverdueInvoice]:
    names = _policy_names(connection, policy_ids)
    accounts = settled(connection, policy_ids, as_of)
    for policy_id in policy_ids:
        unpaid = accounts[policy_id].settlement.unpaid
        for charge in accounts[policy_id].charges:
            if unpaid[charge.number] and charge.due_on < as_of:
                yield OverdueInvoice(
                    number=charge.number,
                    policy_id=policy_id,
                    name=names.get(policy_id),
                    due_on=charge.due_on,
                    days_overdue=(as_of - charge.due_on).days,
                    amount=dollars(charge.amount),
                    unpaid=dollars(unpaid[charge.number]),
                )
