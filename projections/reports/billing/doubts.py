"""Finds the accounts whose debt is in doubt, because a fact has gone missing or two facts contradict each other.

The formulas would read each of these as "nothing is owed", and reverse what was billed.
"""

from collections.abc import Collection, Iterable, Iterator
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, Table, exists, select, union

from compledger.events.codes import Code
from compledger.events.envelope import Event
from compledger.events.models import (
    ClaimReported,
    ClaimValued,
    PaymentMade,
    ProgramEnrolled,
    ReserveChanged,
    roster_key,
)
from compledger.events.notices import Notice
from compledger.journal import entries
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.billed import Billed, billed_accounts
from compledger.projections.reads.coverage import IS_RATED_RETRO, coverage_of, retro_programs
from compledger.projections.reads.deductibles import elections_of
from compledger.projections.reads.former_successions import activity_of, named_successors, was_ever_registered
from compledger.projections.reads.memberships import contests, listed_on, memberships_of
from compledger.projections.reads.policies import registered
from compledger.projections.reads.scope import ever_listed_on
from compledger.projections.reads.successions import lineage_of, without_effect
from compledger.rules.billing.deductible import election_in_force
from compledger.rules.billing.lines import DEDUCTIBLE, GROUP_RETRO, KINDS, RETRO, BillingAccount, LineKey
from compledger.rules.book.succession import Succession
from compledger.rules.dates import policy_year_end, policy_year_of, policy_year_start

_PROGRAM_NAMES = {RETRO: "a retro plan", GROUP_RETRO: "a retro group"}
_STATES_MONEY = (PaymentMade, ReserveChanged, ClaimValued)
_listing = views.memberships.c


class Doubt(NamedTuple):
    """Some accounts, and why the ledger cannot tell what they owe."""

    accounts: list[BillingAccount]
    reason: Notice


class Doubts:
    """The doubts in the whole book on one day. Each search starts from the few facts that are out of the ordinary."""

    def __init__(self, connection: Connection, through: date) -> None:
        self._connection = connection
        self._through = through
        self._month = f"{through:%Y-%m}"

    def __iter__(self) -> Iterator[Doubt]:
        yield from self._two_programs()
        yield from self._retro_carried_over_without_a_plan()
        yield from self._registrations_missing()
        yield from self._members_not_registered()
        yield from self._histories_starting_later()
        yield from self._claims_adrift()
        for succession in without_effect(self._connection):
            yield self._succession_lost(succession)
        yield from self._retro_terms_missing()
        yield from self._members_contested()

    def _billed(self, policy_ids: Collection[str], kinds: Collection[str] = KINDS) -> dict[BillingAccount, Billed]:
        """Some policies' accounts that have a billed balance."""
        accounts = billed_accounts(self._connection, policy_ids, kinds, self._month)
        return {account: billed for account, billed in accounts.items() if billed.balances()}

    def _two_programs(self) -> Iterator[Doubt]:
        """No injury may be under two programs (4123-17-72(M), -73(D)(5)), whichever system has billed it."""
        condition = views.conditions.c
        enrolled = select(condition.policy_id).where(condition.type == ProgramEnrolled.event_type)
        policy_ids = set(self._connection.scalars(union(enrolled, _listed_on_retro_rosters(_listing.policy_id))))
        programs = retro_programs(self._connection, policy_ids, self._through)
        elections = elections_of(self._connection, policy_ids)
        late_rosters = _listed_on_retro_rosters(_listing.policy_id, _listing.policy_year).where(views.groups.c.is_late)
        filed_late = {(policy_id, year) for policy_id, year in self._connection.execute(late_rosters)}
        carried_over = self._carried_over(views.carryovers)
        for policy in registered(self._connection, policy_ids):
            policy_id = policy.policy_id
            for year, retro_kinds in sorted(programs[policy_id].items()):
                claimants = {kind: _PROGRAM_NAMES[kind] for kind in retro_kinds}
                election = election_in_force(elections[policy_id], year)
                if election and election.policy_year == year:
                    claimants[DEDUCTIBLE] = "a deductible elected for that year"
                elif election and (policy_id, year) in filed_late:
                    claimants[DEDUCTIBLE] = "a deductible that had renewed before that roster was filed"
                elif (policy_id, year) in carried_over:
                    claimants[DEDUCTIBLE] = "a deductible that a former system billed"
                if len(claimants) > 1 and policy_year_start(year, policy.employer_type) <= self._through:
                    names = " and ".join(claimants.values())
                    text = f"Policy {policy_id} has {names}, and one injury cannot be billed under two programs"
                    accounts = [BillingAccount(policy_id, kind, year) for kind in claimants]
                    yield Doubt(accounts, Notice(Code.TWO_PROGRAMS_FOR_ONE_INJURY, text))

    def _carried_over(self, view: Table) -> set[tuple[str, int]]:
        """Each policy and year for which a former system has billed or refunded anything."""
        query = select(view.c.policy_id, view.c.policy_year).where(view.c.billed != 0)
        return {(policy_id, year) for policy_id, year in self._connection.execute(query)}

    def _retro_carried_over_without_a_plan(self) -> Iterator[Doubt]:
        """A former system billed retro, so its plan or roster is missing, or the figure is under the wrong policy."""
        carried_over = self._carried_over(views.retro_carryovers)
        policy_ids = {policy_id for policy_id, _year in carried_over}
        lineage = lineage_of(self._connection, policy_ids)
        programs = retro_programs(self._connection, lineage.with_predecessors(policy_ids), self._through)
        for policy_id, year in sorted(carried_over):
            if year in programs[policy_id]:
                continue
            accounts = [BillingAccount(policy_id, RETRO, year)]
            accounts += (account for account in self._billed([policy_id]) if account.policy_year == year)
            if election_in_force(elections_of(self._connection, [policy_id])[policy_id], year):
                accounts.append(BillingAccount(policy_id, DEDUCTIBLE, year))
            for sale in lineage.predecessors(policy_id):
                accounts += (
                    BillingAccount(sale.policy_id, kind, year) for kind in programs[sale.policy_id].get(year, ())
                )
            text = f"A former system billed policy {policy_id} for retro in {year}, when it has no retro plan or group"
            yield Doubt(accounts, Notice(Code.RETRO_CARRIED_OVER_WITHOUT_PLAN, text))

    def _waiting(self, stream: str, *codes: Code) -> list[str]:
        """The keys of a stream whose events wait for a parent."""
        finding = views.findings.c
        query = select(finding.owner).where(one_of(finding.kind, [code.value for code in codes]))
        owners = (owner.partition(":") for owner in self._connection.scalars(query))
        return sorted(key for of_stream, _, key in owners if of_stream == stream)

    def _registrations_missing(self) -> Iterator[Doubt]:
        for policy_id in self._waiting("policy", Code.POLICY_NOT_REGISTERED):
            accounts = list(self._billed([policy_id]))
            if was_ever_registered(self._connection, policy_id):
                accounts += self._inherited_from(policy_id)
            text = f"Billing has rested on policy {policy_id}, which is no longer registered"
            yield Doubt(accounts, Notice(Code.POLICY_NOT_REGISTERED, text))

    def _members_not_registered(self) -> Iterator[Doubt]:
        """A retro group that has been billed lists an unknown policy, which may be a member's id mistyped."""
        is_registered = exists().where(views.policies.c.policy_id == _listing.policy_id)
        query = _listed_on_retro_rosters(_listing.roster, _listing.policy_year, _listing.policy_id).where(
            ~is_registered
        )
        for roster, year, policy_id in sorted(self._connection.execute(query)):
            billed = self._billed(ever_listed_on(self._connection, {roster}), [GROUP_RETRO])
            if any(account.policy_year == year for account in billed):
                text = f"The roster lists policy {policy_id}, which is not registered"
                yield Doubt([BillingAccount(policy_id, GROUP_RETRO, year)], Notice(Code.POLICY_NOT_REGISTERED, text))

    def _histories_starting_later(self) -> Iterator[Doubt]:
        policy = views.policies.c
        policy_ids = self._connection.scalars(select(policy.policy_id).where(policy.known_from > self._through)).all()
        for account in self._billed(policy_ids):
            text = f"Policy {account.policy_id}'s history starts after {self._through}"
            yield Doubt([account], Notice(Code.HISTORY_STARTS_LATER, text))

    def _claims_adrift(self) -> Iterator[Doubt]:
        """Claims that have money on them, were once on a policy, and are now on none."""
        claim_ids = self._waiting("claim", Code.CLAIM_NOT_REPORTED, Code.POLICY_NOT_REGISTERED)
        mention = views.claim_mentions.c
        once_placed = select(mention.claim_id).join(views.policies, views.policies.c.policy_id == mention.policy_id)
        claim_ids = sorted(set(self._connection.scalars(once_placed.where(one_of(mention.claim_id, claim_ids)))))
        for claim_id, events, retracted in entries.read_streams(self._connection, "claim", claim_ids).by_key():
            if any(isinstance(event.data, _STATES_MONEY) for event in events):
                yield Doubt(list(self._accounts_with(claim_id, events + retracted)), _adrift(claim_id, events))

    def _accounts_with(self, claim_id: str, events: Iterable[Event]) -> Iterator[BillingAccount]:
        """The retro accounts that a claim's reports placed it in, and the deductible accounts that have billed it."""
        for report in (event.data for event in events if isinstance(event.data, ClaimReported)):
            liable_ids = lineage_of(self._connection, [report.policy_id]).with_successors(report.policy_id)
            coverage = coverage_of(self._connection, liable_ids)
            if policy := coverage.policy_covering(report.policy_id, report.injury_date):
                year = policy_year_of(report.injury_date, policy.employer_type)
                programs = retro_programs(self._connection, [policy.policy_id], self._through)[policy.policy_id]
                yield from (BillingAccount(policy.policy_id, kind, year) for kind in programs.get(year, ()))
            for account, billed in self._billed(liable_ids, [DEDUCTIBLE]).items():
                if billed.to(billed.items).get(LineKey("claim", claim_id)):
                    yield account

    def _succession_lost(self, succession: Succession) -> Doubt:
        """The accounts that were billed on the strength of an earlier succession, which this one has replaced."""
        policy_id = succession.policy_id
        lineage = lineage_of(self._connection, [policy_id]).by(self._through)
        accounts = [
            account
            for account, billed in self._billed(lineage.with_predecessors([policy_id])).items()
            if set(billed.balances()).difference(lineage.with_successors(account.policy_id))
        ]
        accounts += self._inherited_from(policy_id, but_for=succession)
        text = (
            f"Policy {policy_id} was billed as taken over, "
            f"and its succession by {succession.successor_id} has no effect"
        )
        return Doubt(accounts, Notice(Code.SUCCESSION_WITHOUT_EFFECT, text))

    def _inherited_from(self, policy_id: str, but_for: Succession | None = None) -> Iterator[BillingAccount]:
        """The billed accounts of all ever named as a policy's successor, where they had its claims or payroll."""
        takeovers = named_successors(self._connection, policy_id, but_for)
        billed = self._billed(takeovers) if takeovers else {}
        if not billed:
            return
        activity = activity_of(self._connection, policy_id)
        employer_types = {policy.policy_id: policy.employer_type for policy in registered(self._connection, takeovers)}
        for account in billed:
            if employer_type := employer_types.get(account.policy_id):
                first_day = max(takeovers[account.policy_id], policy_year_start(account.policy_year, employer_type))
                last_day = policy_year_end(account.policy_year, employer_type)
                spans = activity.injuries if account.kind == DEDUCTIBLE else [*activity.injuries, *activity.payroll]
                if any(max(span.first_day, first_day) <= min(span.last_day, last_day) for span in spans):
                    yield account

    def _retro_terms_missing(self) -> Iterator[Doubt]:
        group = views.groups.c
        lacks_ratio = (group.program == "retro") & group.maximum_ratio.is_(None)
        query = select(group.group_id, group.policy_year, group.drops_retro_terms)
        query = query.where(lacks_ratio | group.drops_retro_terms | group.drops_retracted_terms)
        for group_id, year, drops_retro_terms in self._connection.execute(query.order_by(group.roster)).all():
            member_ids = memberships_of(self._connection, listed_on(self._connection, group_id, year), year)
            accounts = [account for account in self._billed(member_ids, [GROUP_RETRO]) if account.policy_year == year]
            if drops_retro_terms:
                accounts += [
                    BillingAccount(policy.policy_id, GROUP_RETRO, year)
                    for policy in registered(self._connection, member_ids)
                    if policy_year_start(year, policy.employer_type) <= self._through
                ]
            text = f"Group {group_id}'s roster no longer gives both its program and its maximum_ratio"
            yield Doubt(accounts, Notice(Code.RETRO_TERMS_DROPPED, text))

    def _members_contested(self) -> Iterator[Doubt]:
        """A policy on two rosters is in neither. That cannot undo its share, nor take it out after the deadline."""
        all_contests = contests(self._connection)
        billed = self._billed({contest.policy_id for contest in all_contests}, [GROUP_RETRO])
        group = views.groups.c
        for policy_id, year, group_ids in all_contests:
            of_contest = one_of(group.roster, [roster_key(year, group_id) for group_id in group_ids])
            retro_ids = set(self._connection.scalars(select(group.group_id).where(of_contest, IS_RATED_RETRO)))
            late_ids = set(self._connection.scalars(select(group.group_id).where(of_contest, group.is_late)))
            is_drawn_out_late = bool(late_ids and retro_ids - late_ids)
            if BillingAccount(policy_id, GROUP_RETRO, year) not in billed and not is_drawn_out_late:
                continue
            listed = {listed_id for group_id in retro_ids for listed_id in listed_on(self._connection, group_id, year)}
            ever_listed = ever_listed_on(self._connection, {roster_key(year, group_id) for group_id in retro_ids})
            programs = retro_programs(self._connection, ever_listed, self._through)
            taken_off = [one for one in ever_listed - listed if GROUP_RETRO not in programs[one].get(year, ())]
            member_ids = [policy_id, *memberships_of(self._connection, listed, year)]
            member_ids += (
                account.policy_id for account in self._billed(taken_off, [GROUP_RETRO]) if account.policy_year == year
            )
            text = f"Policy {policy_id} was in a retro group, and is now on the rosters of {' and '.join(group_ids)}"
            accounts = [BillingAccount(member_id, GROUP_RETRO, year) for member_id in member_ids]
            yield Doubt(accounts, Notice(Code.ON_TWO_ROSTERS, text))


def _listed_on_retro_rosters(*columns: ColumnElement[Any]) -> Select[*tuple[Any, ...]]:
    return select(*columns).join(views.groups, views.groups.c.roster == _listing.roster).where(IS_RATED_RETRO)


def _adrift(claim_id: str, events: Iterable[Event]) -> Notice:
    reports = [event for event in events if isinstance(event.data, ClaimReported)]
    if not reports:
        text = f"Claim {claim_id}'s report is retracted, and its payments or reserves are not"
        return Notice(Code.CLAIM_NOT_REPORTED, text)
    report = max(reports).data
    assert isinstance(report, ClaimReported)
    text = f"Claim {claim_id} is now reported against policy {report.policy_id}, which is not registered"
    return Notice(Code.POLICY_NOT_REGISTERED, text)
