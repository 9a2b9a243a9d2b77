"""The views. All of them follow from the journal, so they are rebuilt and never migrated.

Money is in cents and a modifier in hundredths. A table's first column is the key whose processor owns the row.
"""

from collections.abc import Collection
from datetime import date
from typing import Any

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

from compledger.journal.sql import Day, Key, insert_rows, one_of, stored_rows
from compledger.journal.tables import view_state

# Raise this when a view's shape or a rule's result changes. A ledger then rebuilds its views when it is next opened.
VERSION = 4

metadata = MetaData()


def _view(name: str, key: dict[str, Any], index: tuple[str, ...] = (), /, **columns: Any) -> Table:
    return Table(
        f"view_{name}",
        metadata,
        *(Column(column, kind, primary_key=True, autoincrement=False) for column, kind in key.items()),
        *(Column(column, kind) for column, kind in columns.items()),
        *([Index(f"view_{name}_by_{index[0]}", *index)] if index else []),
        sqlite_with_rowid=False,
    )


_POLICY_YEAR = {"policy_id": Key, "policy_year": Integer}

plans = _view("plans", {"employer_type": Key, "policy_year": Integer}, event_id=Key)

policies = _view("policies", {"policy_id": Key}, name=Text, employer_type=Key, effective_on=Day, known_from=Day)
# The id and name as search compares them. Neither database folds the case of letters beyond ASCII.
names = _view("names", {"policy_id": Key}, folded=Text)
elections = _view("elections", _POLICY_YEAR, per_claim=BigInteger, stop_loss=Boolean, aggregate_limit=BigInteger)
carryovers = _view("carryovers", _POLICY_YEAR, billed=BigInteger)
published_ems = _view("published_ems", _POLICY_YEAR, em=Integer)
# The facts of rules.conditions.Conditions, as JSON. Few policies have any.
conditions = _view("conditions", {"policy_id": Key, "number": Integer}, ("type",), type=Key, body=Text)
successions = _view(
    "successions",
    {"policy_id": Key},
    ("successor_id",),
    successor_id=Key,
    effective_on=Day,
    debtor_in_possession=Boolean,
)
# The columns of rules.payroll.Span.
payroll = _view(
    "payroll",
    {"policy_id": Key, "first_day": Day, "last_day": Day, "class_code": Key, "counts_from": Day},
    counts_until=Day,
    last_until=Day,
    covered_until=Day,
    report_days=Integer,
    payroll=BigInteger,
)

# Only claims whose policy is registered. The last three are the sums of its movements and the day of the last one:
# most claims stopped moving long ago, and on any later date these spare a query from adding them up.
claims = _view(
    "claims",
    {"claim_id": Key},
    policy_id=Key,
    injury_date=Day,
    reported_on=Day,
    kind=Text,
    accident_id=Key,
    last_moved=Day,
    net_paid=BigInteger,
    outstanding=BigInteger,
)
# It covers the query for a policy's losses. An index row of PostgreSQL's holds 2,704 bytes and an id up to 1,024, so no
# index there may have three ids.
_LOSSES = ("policy_id", "injury_date", "claim_id", "kind", "last_moved", "net_paid", "outstanding")
Index("view_claims_by_policy_id", *claims.c[_LOSSES]).ddl_if(dialect="postgresql")
Index("view_claims_by_policy_id", *claims.c[_LOSSES], claims.c.accident_id).ddl_if(dialect="sqlite")
# The columns of rules.claim_value.Movement, and the two that place it in a triangle.
movements = _view(
    "movements",
    {"claim_id": Key, "day": Day},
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
    {"accident_year": Integer, "known_from": Day, "day": Day},
    movements=BigInteger,
    net_paid=BigInteger,
    outstanding=BigInteger,
)

# `roster` is a group's policy year and id.
groups = _view(
    "groups",
    {"roster": Key},
    policy_year=Integer,
    group_id=Key,
    program=Text,
    name=Text,
    sponsor=Text,
    filed_on=Day,
    maximum_ratio=Integer,
)
memberships = _view("memberships", {"roster": Key, "policy_id": Key}, ("policy_id", "policy_year"), policy_year=Integer)

# Every policy that an event of a claim, a roster or a succession ever named, retracted or corrected since or not.
claim_mentions = _view("claim_mentions", {"claim_id": Key, "policy_id": Key}, ("policy_id",))
roster_mentions = _view("roster_mentions", {"roster": Key, "policy_id": Key}, ("policy_id",))
succession_mentions = _view("succession_mentions", {"policy_id": Key, "successor_id": Key}, ("successor_id",))

invoices = _view(
    "invoices",
    {"number": Key},
    ("policy_id",),
    policy_id=Key,
    month=Key,
    invoice_date=Day,
    due_on=Day,
    amount=BigInteger,
)
invoice_lines = _view(
    "invoice_lines",
    {"number": Key, "line": Integer},
    ("policy_id",),
    kind=Key,
    policy_id=Key,
    policy_year=Integer,
    item=Key,
    claim_id=Key,
    amount=BigInteger,
)
remittances = _view(
    "remittances",
    {"remittance_id": Key},
    ("policy_id",),
    policy_id=Key,
    received_on=Day,
    amount=BigInteger,
    invoice_number=Key,
)

# As of the business date. A member's `em` is its pool's, and `share` is what it adds to that pool.
ratings = _view(
    "ratings",
    _POLICY_YEAR,
    employer_type=Key,
    status=Text,
    plan=Text,
    individual_em=BigInteger,
    em=BigInteger,
    roster=Key,
    share=Text,
)
pools = _view("pools", {"roster": Key, "employer_type": Key}, shares=Text)
group_ratings = _view("group_ratings", {"roster": Key, "employer_type": Key}, group_em=BigInteger, em=BigInteger)

# The columns of rules.findings.Finding. `owner` is a stream and its key.
findings = _view(
    "findings",
    {"owner": Key, "number": Integer},
    kind=Text,
    message=Text,
    policy_id=Key,
    claim_id=Key,
    group_id=Key,
    policy_year=Integer,
    first_day=Day,
    until=Day,
)
failures = _view("failures", {"kind": Key, "key": Key}, error=Text)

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
    """A figure of a row of `claims` on a day, or NULL if it had not been reported. `or_if` counts more movements."""
    counted = or_(movements.c.day <= day, *or_if)
    so_far = select(cast(func.sum(each), BigInteger)).where(movements.c.claim_id == claims.c.claim_id, counted)
    return case((claims.c.last_moved <= day, in_all), else_=so_far.scalar_subquery())


# A row in its stored form: see journal.sql.as_stored.
ViewRow = tuple[Any, ...]


def replace_rows(
    connection: Connection,
    table: Table,
    owners: Collection[str],
    rows: Collection[ViewRow],
    *where: ColumnElement[bool],
) -> tuple[Collection[ViewRow], Collection[ViewRow]]:
    """Makes `rows` all that these owners have in a view. Returns the rows that went and the rows that came."""
    owner = table.c[0]
    old = set(stored_rows(connection, select(table).where(one_of(owner, owners), *where)))
    if not old:
        insert_rows(connection, table, rows)
        return (), rows
    gone, came = old.difference(rows), [row for row in rows if row not in old]
    rewritten = {row[0] for row in gone}
    if rewritten:
        connection.execute(delete(table).where(one_of(owner, rewritten), *where))
    insert_rows(connection, table, [row for row in rows if row[0] in rewritten or row not in old])
    return gone, came
