"""Elections, enrolments and successions that the rules would not allow, and claims from days with no coverage."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from fractions import Fraction

from sqlalchemy import Connection, select

from compledger.events.models import CoverageLapsed, ProgramEnrolled, ProgramLeft
from compledger.journal.sql import chunks, one_of
from compledger.projections import views
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.deductibles import elections_of
from compledger.projections.reads.memberships import group_programs
from compledger.projections.reads.payroll import all_reported
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.pricing.premiums import Account, Pricer
from compledger.rules.billing import deductible
from compledger.rules.billing.deductible import Election
from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.payroll import Stretch
from compledger.rules.book.registration import Policy
from compledger.rules.dates import NEVER, policy_year_start
from compledger.rules.experience.cap import is_late_opt_out
from compledger.rules.experience.formulas import formula_of
from compledger.rules.findings import Finding
from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing import exposure, retro
from compledger.rules.pricing.eligibility import TITLES, Applicant, conflicts, conflicts_of
from compledger.rules.pricing.premium import Choices


def election_objections(applicant: Applicant, election: Election, programs: Collection[str]) -> Iterator[str]:
    yield from deductible.objections(election, applicant.plan, programs)
    # The plan's levels say whether a deductible is offered at all.
    if (program := deductible.program_of(election, applicant.plan)) in applicant.plan.program_rows:
        yield from applicant.objections(program, applicant.conditions.elected_on(applicant.policy_year))


def size_objections(account: Account, earlier: Account, election: Election) -> Iterator[str]:
    """`earlier` is of the last policy year that was full on the deadline. Failing that, the year's own is estimated."""
    plan, full = account.working.inputs.plan, bool(earlier.payroll.reported) and earlier.standard_premium is not None
    full = full and earlier.working.inputs.policy.effective_on <= earlier.working.inputs.applicant.year_starts
    measured = earlier if full else account
    credit = account.price(Choices(election=election), account.working.rating.em).credit
    basis = f"its premium for {measured.working.inputs.policy_year}"
    assert plan is not None
    yield from deductible.size_objections(election, plan, measured.standard_premium or None, basis, credit)


def retro_objections(account: Account, choice: retro.Choice, applied_on: date | None) -> Iterator[str]:
    applicant, premium = account.working.inputs.applicant, account.standard_premium
    yield from applicant.objections("retro", applied_on)
    rows = retro.rows_for(applicant.plan, choice, account.hazard_group)
    if rows and premium is not None and premium < cents(rows[0].premium_from):
        yield f"its premium of {dollars(premium):,} is below the {rows[0].premium_from:,} required (4123-17-42(B)(5))"


class ProgramChecks:
    def __init__(self, connection: Connection, as_of: date) -> None:
        self._connection, self._as_of, self._plans = connection, as_of, plans_in_force(connection)
        self._pricers: dict[int, Pricer] = {}

    def findings(self) -> Iterator[Finding]:
        selection = confinement_of(self._connection).selection
        for table, check in ((views.elections, self._elections), (views.conditions, self._conditions)):
            to_check = select(table.c.policy_id).where(*selection.where(table.c.policy_id)).distinct()
            for keys in chunks(self._connection.scalars(to_check).all(), 2000):
                yield from check(registered(self._connection, keys), conditions_of(self._connection, keys))

    def _accounts(self, year: int, policies: list[Policy]) -> list[Account]:
        if year not in self._pricers:
            self._pricers[year] = Pricer(self._connection, year, self._as_of)
        return self._pricers[year].accounts(policies)

    def _elections(self, policies: list[Policy], said: dict[str, Conditions]) -> Iterator[Finding]:
        connection, keys = self._connection, [policy.policy_id for policy in policies]
        elections, groups = elections_of(connection, keys), group_programs(connection, keys)
        payroll = all_reported(connection, keys, self._as_of)
        reasons: dict[tuple[str, int], list[str]] = defaultdict(list)
        to_size: dict[int, dict[Policy, Election]] = defaultdict(dict)
        for policy in policies:
            key, kind, conditions = policy.policy_id, policy.employer_type, said.get(policy.policy_id, NONE_SAID)
            # An election renews, so it is checked again in each later year in which something could be against it.
            years = {*(election.policy_year for election in elections[key]), *groups[key]}
            years |= {one.policy_year for one in conditions.of(ProgramEnrolled)}
            years |= set(range(min(years), self._as_of.year + 2)) if conditions.facts else set()
            for year in years:
                election, plan = deductible.election_in_force(elections[key], year), self._plans.for_year(kind, year)
                if election is None or (
                    election.policy_year < year and conditions.ends_on <= policy_year_start(year, kind)
                ):
                    continue
                if plan is None:
                    if election.policy_year == year or year in groups[key]:
                        reasons[key, year].append(f"no plan for {kind} employers covers that year")
                    continue
                programs = [*conditions.programs(year, self._as_of), *[f"group_{groups[key].get(year)}"]]
                applicant = Applicant(plan, year, self._as_of, policy.effective_on, conditions)
                reasons[key, year] += election_objections(applicant, election, programs)
                if election.policy_year == year and _could_be_too_large(plan, election, payroll[key]):
                    to_size[year][policy] = election
        for year, theirs in to_size.items():
            for account, earlier in zip(*(self._accounts(one, list(theirs)) for one in (year, year - 2)), strict=True):
                policy = account.working.inputs.policy
                reasons[policy.policy_id, year] += size_objections(account, earlier, theirs[policy])
        for (key, year), against in reasons.items():
            if against:
                message = f"Policy {key}'s deductible for {year} is billed as elected, but {'; '.join(against)}"
                yield Finding("election_not_allowed", message, key, policy_year=year)

    def _conditions(self, policies: list[Policy], said: dict[str, Conditions]) -> Iterator[Finding]:
        by_year = defaultdict(list)
        for policy in policies:
            conditions = said[policy.policy_id]
            for year in {one.policy_year for one in conditions.facts if isinstance(one, ProgramEnrolled | ProgramLeft)}:
                by_year[year].append(policy)
        for year, theirs in by_year.items():
            for account in self._accounts(year, theirs):
                key = account.working.inputs.policy.policy_id
                for kind, text in _enrolments(account):
                    yield Finding(kind, f"Policy {key}, {year}: {text}", key, policy_year=year)
        yield from self._uncovered_claims(said)
        lineage = lineage_of(self._connection, said)
        for one in self._connection.execute(
            select(views.successions).where(one_of(views.successions.c.policy_id, said))
        ):
            if one.policy_id not in lineage.successions:
                message = (
                    f"Policy {one.successor_id} has not taken over from {one.policy_id}: it is not registered, "
                    "is of the other employer type, or is succeeded by it in turn"
                )
                yield Finding("succession_without_effect", message, one.policy_id)

    def _uncovered_claims(self, said: dict[str, Conditions]) -> Iterator[Finding]:
        claim = views.claims.c
        keys = [key for key, one in said.items() if one.ends_on < NEVER or any(one.of(CoverageLapsed))]
        theirs = select(claim.policy_id, claim.claim_id, claim.injury_date).where(one_of(claim.policy_id, keys))
        for key, claim_id, injured in self._connection.execute(theirs.where(claim.reported_on <= self._as_of)):
            if not said[key].is_covered(injured):
                message = f"Claim {claim_id} was injured on {injured}, when policy {key} had no coverage"
                yield Finding("claim_without_coverage", message, key, claim_id)


def _could_be_too_large(plan: Plan, election: Election, reported: list[Stretch]) -> bool:
    """False if it is within its limit at the lowest EM there is. That spares pooling the groups of most employers."""
    share = deductible.premium_share(election, plan)
    payroll = exposure.reported_in(reported, election.policy_year - 2, plan.parameters.employer_type)
    if not reported or election.stop_loss or share is None:
        return bool(reported)
    lowest = formula_of(plan).lowest_modifier(plan)
    return election.per_claim > sum(exposure.at_base_rates(plan, payroll)[0].values()) * lowest * Fraction(share)


def _enrolments(account: Account) -> Iterator[tuple[str, str]]:
    working = account.working
    year, conditions = working.inputs.policy_year, working.inputs.conditions
    if working.inputs.plan is None:
        yield "program_not_allowed", f"no plan for {working.inputs.policy.employer_type} employers covers its programs"
        return
    applicant, enrolled = working.inputs.applicant, conditions.programs(year, working.inputs.period.as_of)
    for one, other in conflicts(working.inputs.plan, account.programs):
        # The rest are said of the election, or of the roster.
        if {one, other} & enrolled.keys():
            yield from (("program_conflict", text) for text in conflicts_of(working.inputs.plan, one, [other]))
    reasons: list[str]
    for name, terms in enrolled.items():
        if name == "one_claim":
            reasons, outcome = list(working.rating.one_claim_objections), "does not apply"
        elif terms.maximum_ratio is not None:
            choice = retro.Choice(terms.maximum_ratio, terms.per_claim_limit)
            reasons, outcome = list(retro_objections(account, choice, terms.applied_on)), "is billed as elected, but"
        else:
            reasons, outcome = list(applicant.objections(name, terms.applied_on)), "does not apply"
        if reasons:
            yield "program_not_allowed", f"{TITLES[name]} {outcome}{':' * (name != 'retro')} {'; '.join(reasons)}"
    if is_late_opt_out(applicant):
        yield "notice_without_effect", "it opted out of the EM cap too late (4123-17-03(G)(2), (H)(2))"
    if conditions.left("deductible", year) and not conditions.deductible_removed_on(
        year, working.inputs.policy.employer_type
    ):
        text = (
            "only the fund can end a deductible in mid-year, on 30 days' notice of the second half (4123-17-72(I), (N))"
        )
        yield "notice_without_effect", text
