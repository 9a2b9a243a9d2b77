"""Reads payroll from its view, with one statement for a whole set of policies."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date
from itertools import starmap
from typing import Any

from sqlalchemy import Connection, Select, select

from compledger.journal.sql import one_of, stored_rows, total
from compledger.projections import views
from compledger.projections.reads import coverage_ends
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.successions import lineage_of, parties_to
from compledger.projections.views import ViewRow
from compledger.rules.book.payroll import Span, Stretch, with_inherited
from compledger.rules.book.succession import Lineage
from compledger.rules.dates import ALWAYS, NEVER
from compledger.rules.experience.period import Period


def _stretch_query(
    connection: Connection, policy_ids: Collection[str], as_of: date, first_day: date, last_day: date
) -> Select[*tuple[Any, ...]]:
    """A stretch's fields but its payroll, for those that touch a window or could be carried on into it."""
    span = views.payroll.c
    is_last = span.last_until > as_of
    covered_until = coverage_ends.covered_until(connection, policy_ids)
    query = select(
        span.first_day, span.last_day, span.class_code, span.report_days, is_last.label("is_last"), covered_until
    )
    return query.where(
        one_of(span.policy_id, policy_ids),
        span.first_day <= last_day,
        span.counts_from <= as_of,
        span.counts_until > as_of,
        (span.last_day >= first_day) | is_last,
    )


def payroll_rows(
    connection: Connection, policy_ids: Collection[str], as_of: date, first_day: date, last_day: date
) -> list[ViewRow]:
    """The stretches that bear on a window, as stored: those are quick to send to another process."""
    span = views.payroll.c
    query = _stretch_query(connection, policy_ids, as_of, first_day, last_day)
    return stored_rows(connection, query.add_columns(span.payroll, span.policy_id))


def stretches_by_policy(rows: Iterable[ViewRow]) -> dict[str, list[Stretch]]:
    """Names the columns of `payroll_rows`."""
    by_policy = defaultdict(list)
    day = date.fromordinal
    for first_day, last_day, class_code, report_days, is_last, covered_until, payroll, policy_id in rows:
        stretch = Stretch(day(first_day), day(last_day), class_code, report_days, is_last, day(covered_until), payroll)
        by_policy[policy_id].append(stretch)
    return by_policy


def all_reported(connection: Connection, policy_ids: Collection[str], as_of: date) -> dict[str, list[Stretch]]:
    """By policy, all the payroll that counts on an as-of date. A policy with none has an empty list."""
    return stretches_by_policy(payroll_rows(connection, policy_ids, as_of, ALWAYS, NEVER))


def pooled_payroll(connection: Connection, policy_ids: Collection[str], period: Period) -> list[Stretch]:
    """Some policies' payroll added up. Members mostly report for the same days, so a large group is a few rows."""
    takeovers = _takeovers_among(connection, policy_ids, period.as_of) if period.projected else Lineage()
    parties = parties_to(takeovers.successions.values())
    others = [policy_id for policy_id in policy_ids if policy_id not in parties]
    query = _stretch_query(connection, others, period.as_of, period.first_day, period.last_day)
    summed = query.group_by(*query.selected_columns).add_columns(total(views.payroll.c.payroll))
    stretches = list(starmap(Stretch, connection.execute(summed).all()))
    if parties:
        reported = stretches_by_policy(payroll_rows(connection, parties, period.as_of, period.first_day, NEVER))
        conditions = conditions_of(connection, parties)
        for heir in sorted(parties.difference(takeovers.successions)):
            stretches += with_inherited(heir, takeovers.predecessors(heir), reported, conditions)
    return stretches


def _takeovers_among(connection: Connection, policy_ids: Collection[str], as_of: date) -> Lineage:
    """The successions by which some of these policies have taken over others of them."""
    among = set(policy_ids)
    sales = lineage_of(connection, among).by(as_of).successions.values()
    return Lineage(sale for sale in sales if sale.policy_id in among and sale.successor_id in among)


def pooled_spans(connection: Connection, policy_ids: Collection[str], period: Period) -> list[Span]:
    """Some policies' payroll added up, in a form that serves every as-of date up to the period's."""
    span = views.payroll.c
    alike = [span[name] for name in Span._fields if name != "payroll"]
    query = (
        select(*alike, total(span.payroll))
        .where(one_of(span.policy_id, policy_ids), span.first_day <= period.last_day, span.counts_from <= period.as_of)
        .group_by(*alike)
    )
    return list(starmap(Span, connection.execute(query).all()))
