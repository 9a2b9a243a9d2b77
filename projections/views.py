"""The views. All of them follow from the journal, so they are rebuilt and never migrated.

Money is in cents and a modifier in hundredths. A table's first column is the key whose processor owns the row.
"""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Any, Generic, NamedTuple, TypeVar

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Connection,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    case,
    cast,
    delete,
    func,
    or_,
    select,
)

from compledger.events.named_rows import from_fields
from compledger.journal.sql import Day, Key, insert_rows, one_of, stored_rows
from compledger.journal.tables import view_state

# Raise this when a view's shape, a rule's result or the name of a kind of stale key changes. A ledger then rebuilds its
# views when it is next opened.
VERSION = 5

metadata = MetaData()
# The place of the column that holds a row's owner, in every view.
_OWNER = 0


def _view(name: str, /, *, key: dict[str, Any], index: Sequence[str] = (), **other_columns: Any) -> Table:
    """A view's table: the columns of its primary key, and then the others, each given as a name and a type."""
    table = Table(f"view_{name}", metadata, sqlite_with_rowid=False)
    for column_name, column_type in key.items():
        table.append_column(Column(column_name, column_type, primary_key=True, autoincrement=False))
    for column_name, column_type in other_columns.items():
        table.append_column(Column(column_name, column_type))
    if index:
        leading_column = index[0]
        table.append_constraint(Index(f"view_{name}_by_{leading_column}", *index))
    return table


_POLICY_YEAR = {"policy_id": Key, "policy_year": Integer}

# The event that adopted each of the user's own plans.
plans = _view("plans", key={"employer_type": Key, "policy_year": Integer}, event_id=Key)

# Only registered policies. `known_from` is the day on which a policy's history starts. For `covered_from`, see
# rules.book.coverage.Coverage.
policies = _view(
    "policies", key={"policy_id": Key}, name=Text, employer_type=Key, effective_on=Day, known_from=Day, covered_from=Day
)
# The id and name as search compares them. Neither database folds the case of letters beyond ASCII.
names = _view("names", key={"policy_id": Key}, folded=Text)
elections = _view("elections", key=_POLICY_YEAR, per_claim=BigInteger, stop_loss=Boolean, aggregate_limit=BigInteger)
# What a former system billed.
carryovers = _view("carryovers", key=_POLICY_YEAR, billed=BigInteger)
retro_carryovers = _view("retro_carryovers", key=_POLICY_YEAR, billed=BigInteger)
published_ems = _view("published_ems", key=_POLICY_YEAR, em=Integer)
# The facts of rules.book.conditions.Conditions, as JSON. Few policies have any.
conditions = _view("conditions", key={"policy_id": Key, "number": Integer}, index=["type"], type=Key, body=Text)
successions = _view(
    "successions",
    key={"policy_id": Key},
    index=["successor_id"],
    successor_id=Key,
    effective_on=Day,
    debtor_in_possession=Boolean,
)
# The columns of rules.book.payroll.Span.
payroll = _view(
    "payroll",
    key={"policy_id": Key, "first_day": Day, "last_day": Day, "class_code": Key, "counts_from": Day},
    counts_until=Day,
    last_until=Day,
    covered_until=Day,
    report_days=Integer,
    payroll=BigInteger,
)

# Only claims whose policy is registered. `net_paid` and `outstanding` are the sums of all of a claim's movements. Most
# claims stopped moving long ago, and on any date from `last_moved` these spare a query from adding them up.
claims = _view(
    "claims",
    key={"claim_id": Key},
    policy_id=Key,
    injury_date=Day,
    reported_on=Day,
    kind=Text,
    accident_id=Key,
    last_moved=Day,
    net_paid=BigInteger,
    outstanding=BigInteger,
)
# This index covers the query for a policy's losses. An index row of PostgreSQL's holds 2,704 bytes and an id up to
# 1,024, so no index there may have three ids.
_LOSSES = ("policy_id", "injury_date", "claim_id", "kind", "last_moved", "net_paid", "outstanding")
Index("view_claims_by_policy_id", *claims.c[_LOSSES]).ddl_if(dialect="postgresql")
Index("view_claims_by_policy_id", *claims.c[_LOSSES], claims.c.accident_id).ddl_if(dialect="sqlite")
# The columns of rules.book.claim_value.Movement, and the two that place it in a triangle.
movements = _view(
    "movements",
    key={"claim_id": Key, "day": Day},
    status=Integer,
    paid_medical=BigInteger,
    paid_indemnity=BigInteger,
    paid_expense=BigInteger,
    recovered=BigInteger,
    outstanding_medical=BigInteger,
    outstanding_indemnity=BigInteger,
    outstanding_expense=BigInteger,
    accident_year=Integer,
    known_from=Day,
)
# The whole book's movements by day, from which a triangle on any date is a short sum.
development = _view(
    "development",
    key={"accident_year": Integer, "known_from": Day, "day": Day},
    movements=BigInteger,
    net_paid=BigInteger,
    outstanding=BigInteger,
)

# `roster` is a group's policy year and id: see events.models.roster_key.
groups = _view(
    "groups",
    key={"roster": Key},
    policy_year=Integer,
    group_id=Key,
    program=Text,
    name=Text,
    sponsor=Text,
    filed_on=Day,
    maximum_ratio=Integer,
    # Whether the roster leaves out the retro terms that an earlier filing gives, and one that is retracted gave.
    drops_retro_terms=Boolean,
    drops_retracted_terms=Boolean,
    is_late=Boolean,
)
memberships = _view(
    "memberships", key={"roster": Key, "policy_id": Key}, index=["policy_id", "policy_year"], policy_year=Integer
)

# Every policy that an event of a claim, a roster or a succession ever named, retracted or corrected since or not.
claim_mentions = _view("claim_mentions", key={"claim_id": Key, "policy_id": Key}, index=["policy_id"])
roster_mentions = _view("roster_mentions", key={"roster": Key, "policy_id": Key}, index=["policy_id"])
succession_mentions = _view("succession_mentions", key={"policy_id": Key, "successor_id": Key}, index=["successor_id"])

invoices = _view(
    "invoices",
    key={"number": Key},
    index=["policy_id"],
    policy_id=Key,
    month=Key,
    invoice_date=Day,
    due_on=Day,
    amount=BigInteger,
)
# Only lines with an amount. `kind` is what a line bills: a deductible, retro or group retro.
invoice_lines = _view(
    "invoice_lines",
    key={"number": Key, "line": Integer},
    index=["policy_id"],
    kind=Key,
    policy_id=Key,
    policy_year=Integer,
    item=Key,
    claim_id=Key,
    amount=BigInteger,
)
remittances = _view(
    "remittances",
    key={"remittance_id": Key},
    index=["policy_id"],
    policy_id=Key,
    received_on=Day,
    amount=BigInteger,
    invoice_number=Key,
)

# As of the business date. A member's `em` is its pool's, and `share` is what it adds to that pool.
ratings = _view(
    "ratings",
    key=_POLICY_YEAR,
    employer_type=Key,
    status=Text,
    plan=Text,
    individual_em=BigInteger,
    em=BigInteger,
    roster=Key,
    share=Text,
)
# The sum of the members' shares.
pools = _view("pools", key={"roster": Key, "employer_type": Key}, shares=Text)
group_ratings = _view("group_ratings", key={"roster": Key, "employer_type": Key}, group_em=BigInteger, em=BigInteger)

# The columns of rules.findings.Finding. `owner` is a stream and its key.
findings = _view(
    "findings",
    key={"owner": Key, "number": Integer},
    kind=Text,
    message=Text,
    policy_id=Key,
    claim_id=Key,
    group_id=Key,
    policy_year=Integer,
    first_day=Day,
    until=Day,
)
# The stale keys that are set aside, each with its kind and the error that its processor raised.
failures = _view("failures", key={"kind": Key, "key": Key}, error=Text)

# The figures of a movement that count as loss. Expense is in none of them.
paid = movements.c.paid_medical + movements.c.paid_indemnity
net_paid = paid - movements.c.recovered
outstanding = movements.c.outstanding_medical + movements.c.outstanding_indemnity


_AS_OF = select(view_state.c.as_of)


def as_of(connection: Connection) -> date:
    """The business date that the views were last brought to."""
    day: date = connection.execute(_AS_OF).scalar_one()
    return day


def summed(
    day: date, in_all: ColumnElement[int], each: ColumnElement[int], *or_if: ColumnElement[bool]
) -> ColumnElement[int]:
    """A figure of a row of `claims` on a day, or NULL if the claim had not been reported.

    `in_all` is the figure's column in `claims`, and `each` is the same figure of one movement. A movement after the day
    counts too if it meets a condition of `or_if`.
    """
    is_counted = or_(movements.c.day <= day, *or_if)
    so_far = select(cast(func.sum(each), BigInteger)).where(movements.c.claim_id == claims.c.claim_id, is_counted)
    return case((claims.c.last_moved <= day, in_all), else_=so_far.scalar_subquery())


# A row in its stored form, with each date as its day number: see journal.sql.as_stored.
ViewRow = tuple[Any, ...]
_Row = TypeVar("_Row", bound=ViewRow)
_NamedRow = TypeVar("_NamedRow", bound=ViewRow)


class Changes(NamedTuple, Generic[_Row]):
    """The rows that left a view and those that entered it. An altered row is in both, as it was and as it is."""

    gone: Collection[_Row]
    came: Collection[_Row]

    def named(self, row_type: type[_NamedRow]) -> "Changes[_NamedRow]":
        """The same rows as a NamedTuple whose fields are the view's columns, in order."""
        name = from_fields(row_type)
        return Changes(gone=list(map(name, self.gone)), came=list(map(name, self.came)))

    @property
    def gone_and_came(self) -> list[_Row]:
        return [*self.gone, *self.came]


def replace_rows(
    connection: Connection,
    table: Table,
    owners: Collection[str],
    rows: Collection[ViewRow],
    *where: ColumnElement[bool],
) -> Changes[ViewRow]:
    """Makes `rows` all that these owners have in a view, or in the part of it that `where` picks out.

    Only an owner that loses a row has its rows written again. `Changes.named` gives the result's rows their fields.
    """
    owner_column = table.c[_OWNER]
    old_rows = set(stored_rows(connection, select(table).where(one_of(owner_column, owners), *where)))
    if not old_rows:
        insert_rows(connection, table, rows)
        return Changes(gone=(), came=rows)

    gone = old_rows.difference(rows)
    came = [row for row in rows if row not in old_rows]
    rewritten_owners = {row[_OWNER] for row in gone}
    if rewritten_owners:
        connection.execute(delete(table).where(one_of(owner_column, rewritten_owners), *where))
    insert_rows(connection, table, [row for row in rows if row[_OWNER] in rewritten_owners or row not in old_rows])
    return Changes(gone, came)
