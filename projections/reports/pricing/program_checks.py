"""Enrolments and successions that the rules would not allow, and claims from days with no coverage."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

from sqlalchemy import Connection, Table, select

from compledger.events.codes import Code
from compledger.events.models import CoverageLapsed, ProgramEnrolled, ProgramLeft
from compledger.events.notices import Notice
from compledger.journal.sql import chunks, one_of
from compledger.projections import views
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.projections.reports.pricing.election_checks import ElectionChecks
from compledger.rules.book.conditions import Conditions
from compledger.rules.book.registration import Policy
from compledger.rules.dates import NEVER
from compledger.rules.experience.cap import is_late_opt_out
from compledger.rules.experience.one_claim import is_late_withdrawal
from compledger.rules.findings import Finding
from compledger.rules.money import cents, dollars
from compledger.rules.pricing import retro
from compledger.rules.pricing.eligibility import DRUG_FREE_LEVELS, TITLES

_POLICIES_PER_CHECK = 2000


class ProgramChecks:
    """Finds the exceptions about programs and coverage on one as-of date. They depend on it, so no view holds them."""

    def __init__(self, connection: Connection, as_of: date) -> None:
        self._connection = connection
        self._as_of = as_of
        self._pricers: dict[int, Pricer] = {}

    def findings(self) -> Iterator[Finding]:
        """The findings on every policy that the reader may see, those on its deductible included."""
        connection = self._connection
        election_checks = ElectionChecks(connection, self._as_of, plans_in_force(connection), self._pricer_for)
        for policy_ids in self._policies_in(views.elections):
            policies = registered(connection, policy_ids)
            yield from election_checks.findings(policies, conditions_of(connection, policy_ids))
        for policy_ids in self._policies_in(views.conditions):
            conditions = conditions_of(connection, policy_ids)
            yield from self._enrolment_findings(registered(connection, conditions), conditions)
            yield from self._uncovered_claims(conditions)
            yield from self._successions_without_effect(policy_ids)
        yield from self._claims_before_coverage()

    def _policies_in(self, view: Table) -> Iterator[list[str]]:
        """The ids of the reader's policies that have rows in a view, some at a time."""
        selection = confinement_of(self._connection).selection
        query = select(view.c.policy_id).where(*selection.where(view.c.policy_id)).distinct()
        return chunks(self._connection.scalars(query).all(), _POLICIES_PER_CHECK)

    def _pricer_for(self, year: int) -> Pricer:
        """One pricer for each year, so that no group is pooled twice."""
        if year not in self._pricers:
            self._pricers[year] = Pricer(self._connection, year, self._as_of)
        return self._pricers[year]

    def _enrolment_findings(self, policies: list[Policy], conditions: Mapping[str, Conditions]) -> Iterator[Finding]:
        policies_by_year = defaultdict(list)
        for policy in policies:
            facts = conditions[policy.policy_id].facts
            years = {fact.policy_year for fact in facts if isinstance(fact, ProgramEnrolled | ProgramLeft)}
            for year in years:
                policies_by_year[year].append(policy)
        for year, of_year in policies_by_year.items():
            for account in self._pricer_for(year).accounts(of_year):
                policy_id = account.policy.policy_id
                for fault in _enrolment_faults(account):
                    yield Finding(fault.code, f"Policy {policy_id}, {year}: {fault}", policy_id, policy_year=year)

    def _uncovered_claims(self, conditions: Mapping[str, Conditions]) -> Iterator[Finding]:
        policy_ids = [policy_id for policy_id in conditions if _has_uncovered_days(conditions[policy_id])]
        claim = views.claims.c
        query = select(claim.policy_id, claim.claim_id, claim.injury_date).where(
            one_of(claim.policy_id, policy_ids), claim.reported_on <= self._as_of
        )
        for policy_id, claim_id, injury_date in self._connection.execute(query):
            if not conditions[policy_id].is_covered(injury_date):
                message = f"Claim {claim_id} was injured on {injury_date}, when policy {policy_id} had no coverage"
                yield Finding(Code.CLAIM_WITHOUT_COVERAGE, message, policy_id, claim_id)

    def _claims_before_coverage(self) -> Iterator[Finding]:
        claim = views.claims.c
        policy = views.policies.c
        selection = confinement_of(self._connection).selection
        query = (
            select(claim.policy_id, claim.claim_id, claim.injury_date)
            .join(views.policies, policy.policy_id == claim.policy_id)
            .where(claim.injury_date < policy.covered_from, claim.reported_on <= self._as_of)
            .where(*selection.where(claim.policy_id))
        )
        for policy_id, claim_id, injury_date in self._connection.execute(query):
            message = f"Claim {claim_id} was injured on {injury_date}, before policy {policy_id}'s coverage began"
            yield Finding(Code.CLAIM_WITHOUT_COVERAGE, message, policy_id, claim_id)

    def _successions_without_effect(self, policy_ids: list[str]) -> Iterator[Finding]:
        lineage = lineage_of(self._connection, policy_ids)
        query = select(views.successions).where(one_of(views.successions.c.policy_id, policy_ids))
        for succession in self._connection.execute(query):
            if succession.policy_id not in lineage.successions:
                message = (
                    f"Policy {succession.successor_id} has not taken over from {succession.policy_id}: "
                    "it is not registered, is of the other employer type, or is succeeded by it in turn"
                )
                yield Finding(Code.SUCCESSION_WITHOUT_EFFECT, message, succession.policy_id)


def retro_objections(account: Account, choice: retro.Choice, applied_on: date | None) -> Iterator[Notice]:
    """What stands against an employer's having a retro plan of its own. There must be a plan."""
    yield from account.applicant.objections("retro", applied_on)
    rows = retro.rows_for(account.applicant.plan, choice, account.hazard_group)
    premium = account.standard_premium
    if not rows or premium is None:
        return
    threshold = retro.premium_threshold(rows)
    if premium < cents(threshold):
        text = f"its premium of {dollars(premium):,} is below the {threshold:,} required"
        yield Notice(Code.PREMIUM_BELOW_RETRO_MINIMUM, account.applicant.plan.citing(text, "4123-17-42(B)(5)"))


def _has_uncovered_days(conditions: Conditions) -> bool:
    return conditions.ends_on < NEVER or any(conditions.of(CoverageLapsed))


def _enrolment_faults(account: Account) -> Iterator[Notice]:
    """What is wrong with one policy's programs for a year. Each notice has the code of an exception."""
    if account.plan is None:
        text = f"no plan for {account.policy.employer_type} employers covers its programs"
        yield Notice(Code.PROGRAM_NOT_ALLOWED, text)
        return
    yield from _conflicts(account)
    for program, enrolment in account.enrolments.items():
        if objections := list(_enrolment_objections(account, program, enrolment)):
            outcome = "is billed as elected, but" if program == "retro" else "does not apply:"
            yield Notice(Code.PROGRAM_NOT_ALLOWED, f"{TITLES[program]} {outcome} {'; '.join(objections)}")
    yield from _notices_without_effect(account)


def _conflicts(account: Account) -> Iterator[Notice]:
    """The conflicts of an enrolment that qualifies with a program that has effect, each pair once.

    A conflict in which no enrolment has a part is said of the election, or of the roster.
    """
    # The drug-free discount yields in any conflict, so it stands in no other program's way.
    prevailing = [program for program in account.programs if program not in DRUG_FREE_LEVELS]
    pairs = {tuple(sorted((program, other))) for program in account.qualified for other in prevailing}
    # An employer whose capped EM is the lower is meant to stay enrolled: 4123-17-71(E)(1)(b).
    pairs.discard(("em_cap", "one_claim"))
    for program, other in sorted(pairs):
        yield from account.applicant.conflicts(program, [other])


def _enrolment_objections(account: Account, program: str, enrolment: ProgramEnrolled) -> Iterator[Notice]:
    if enrolment.maximum_ratio is not None:
        choice = retro.Choice(enrolment.maximum_ratio, enrolment.per_claim_limit)
        yield from retro_objections(account, choice, enrolment.applied_on)
    else:
        yield from account.enrolment_objections(program, enrolment)


def _notices_without_effect(account: Account) -> Iterator[Notice]:
    """The `program.left` events that end nothing. Those about a deductible or retro are found as they are stored."""
    plan = account.applicant.plan
    if is_late_opt_out(account.applicant):
        text = "it opted out of the EM cap too late"
        yield Notice(Code.NOTICE_WITHOUT_EFFECT, plan.citing(text, "4123-17-03(G)(2), (H)(2)"))
    if is_late_withdrawal(account.applicant):
        yield Notice(Code.NOTICE_WITHOUT_EFFECT, "it withdrew from the One Claim Program after the year had ended")
