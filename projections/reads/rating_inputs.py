"""Reads from the views all that some policies are rated on."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.losses import loss_rows, losses_by_policy, pooled_losses
from compledger.projections.reads.memberships import group_programs, memberships_of
from compledger.projections.reads.payroll import payroll_rows, pooled_payroll, stretches_by_policy
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import published_ems
from compledger.projections.reads.selection import Selection
from compledger.projections.reads.successions import lineage_of
from compledger.projections.views import ViewRow
from compledger.rules.book.conditions import Conditions
from compledger.rules.book.membership import Membership
from compledger.rules.book.registration import Policy
from compledger.rules.book.succession import Lineage
from compledger.rules.experience.inputs import RatingInputs, YearFacts, rating_inputs
from compledger.rules.experience.losses import Experience
from compledger.rules.experience.one_claim import EarlierYear, OneClaimHistory, years_enrolled_before
from compledger.rules.experience.rating_years import RatingYear


class _StoredYear(NamedTuple):
    # With no payroll or losses yet.
    facts: YearFacts
    loss_rows: list[ViewRow]


class RatingBatch(NamedTuple):
    """What some policies of one employer type are rated on, for one year or several.

    Payroll and claims are still as stored, so that another process can do the work of unpacking and rating them.
    """

    policies: Sequence[Policy]
    payroll_rows: list[ViewRow]
    stored_years: list[_StoredYear]

    @property
    def policy_years(self) -> list[int]:
        """The policy years that the batch rates."""
        return [stored.facts.year.policy_year for stored in self.stored_years]

    @property
    def memberships(self) -> set[Membership]:
        """The groups that any of the policies is listed in."""
        return {membership for stored in self.stored_years for membership in stored.facts.memberships.values()}

    def inputs(self) -> Iterator[RatingInputs]:
        """Each policy's inputs, year by year."""
        payroll = stretches_by_policy(self.payroll_rows)
        for stored in self.stored_years:
            facts = stored.facts._replace(payroll=payroll, losses=losses_by_policy(stored.loss_rows))
            for policy in self.policies:
                yield rating_inputs(facts, policy)


def read_batch(
    connection: Connection, employer_type: str, policies: Sequence[Policy], years: Sequence[RatingYear]
) -> RatingBatch:
    """The years must share an as-of date. What does not depend on the year is read once."""
    policy_ids = [policy.policy_id for policy in policies]
    lineage = lineage_of(connection, policy_ids)
    with_predecessors = set(lineage.with_predecessors(policy_ids))
    conditions = conditions_of(connection, with_predecessors)

    def read_year(year: RatingYear) -> _StoredYear:
        one_claim_histories = {
            policy.policy_id: one_claim_history(connection, policy, conditions[policy.policy_id], lineage, year)
            for policy in policies
            if policy.policy_id in conditions and conditions[policy.policy_id].enrolled("one_claim", year.policy_year)
        }
        facts = YearFacts(
            year=year,
            lineage=lineage.rating(year.policy_year, employer_type, year.period.as_of),
            payroll={},
            losses={},
            last_published=published_ems(connection, with_predecessors, year.policy_year - 1),
            memberships=memberships_of(connection, policy_ids, year.policy_year),
            conditions=conditions,
            one_claim_histories=one_claim_histories,
        )
        return _StoredYear(facts, loss_rows(connection, with_predecessors, year.period))

    [as_of] = {year.period.as_of for year in years}
    first_day = min(year.period.first_day for year in years)
    last_day = max(year.period.last_day for year in years)
    if lineage.successions and any(year.period.projected for year in years):
        # A successor's report for days after the period still ends the carrying on of its predecessors' payroll.
        last_day = max(last_day, as_of)
    payroll = payroll_rows(connection, with_predecessors, as_of, first_day, last_day)
    return RatingBatch(policies, payroll, [read_year(year) for year in years])


def one_claim_history(
    connection: Connection, policy: Policy, conditions: Conditions, lineage: Lineage, year: RatingYear
) -> OneClaimHistory:
    """What the One Claim Program asks about a policy's past and its predecessors' claims."""
    policy_id = policy.policy_id
    as_of = year.period.as_of
    earlier_years = []
    for policy_year in years_enrolled_before(conditions, year.policy_year):
        earlier = RatingYear.of(plans_in_force(connection), policy.employer_type, policy_year, as_of)
        family = lineage.rating(policy_year, policy.employer_type, as_of).with_predecessors([policy_id])
        payroll = earlier.period.payroll(pooled_payroll(connection, family, earlier.period))
        experience = Experience(payroll, pooled_losses(connection, family, earlier.period))
        earlier_years.append(EarlierYear(earlier, experience, _denied_claims(connection, family, earlier)))
    programs = group_programs(connection, [policy_id])[policy_id]
    return OneClaimHistory(
        group_years={policy_year for policy_year, program in programs.items() if program == "experience"},
        denied_claims=_denied_claims(connection, lineage.with_predecessors([policy_id]), year),
        earlier_years=earlier_years,
        retro_group_years={policy_year for policy_year, program in programs.items() if program == "retro"},
    )


def _denied_claims(connection: Connection, policy_ids: Collection[str], year: RatingYear) -> set[str]:
    claims = loss_run(connection, year.period.valued_on, Selection(list(policy_ids)))
    return {claim.claim_id for claim in claims if claim.status == "denied"}
