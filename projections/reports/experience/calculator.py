"""Calculates policies' EMs from the views, on any as-of date."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.losses import pooled_losses
from compledger.projections.reads.memberships import PoolMembers, pool_members
from compledger.projections.reads.payroll import pooled_payroll
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.rating_inputs import RatingBatch, read_batch
from compledger.projections.reads.successions import lineage_of
from compledger.rules.book.membership import Membership
from compledger.rules.book.registration import Policy
from compledger.rules.experience.calculation import EmCalculation, Group, calculate
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.losses import Experience
from compledger.rules.experience.period import Period
from compledger.rules.experience.rating_years import RatingYear
from compledger.rules.plans.plan import Plan


class CalculationJob(NamedTuple):
    """Some policies of one employer type, read and ready to calculate with no connection."""

    batch: RatingBatch
    # By roster.
    groups: dict[str, Group]

    def calculations(self) -> Iterator[EmCalculation]:
        """Each policy's calculation, in the batch's order."""
        for inputs in self.batch.inputs():
            group = self.groups.get(inputs.membership.roster) if inputs.membership else None
            yield calculate(inputs, group)


class EmCalculator:
    """Calculates EMs for one policy year on one as-of date."""

    def __init__(self, connection: Connection, policy_year: int, as_of: date, plan: Plan | None = None) -> None:
        """`plan` takes the place of the ledger's own, for its employer type."""
        self._connection = connection
        self._policy_year = policy_year
        self._as_of = as_of
        self._trial_plan = plan
        self._plans = plans_in_force(connection)
        self._confinement = confinement_of(connection)
        # By roster and employer type, so that a pass over the book pools each group once.
        self._brief_groups: dict[tuple[str, str], Group] = {}

    def year(self, employer_type: str) -> RatingYear:
        """The plan and the period on which an employer type is rated."""
        plan = self._trial_plan
        if plan is None or plan.parameters.employer_type != employer_type:
            plan = self._plans.for_year(employer_type, self._policy_year)
        return RatingYear.on(plan, employer_type, self._policy_year, self._as_of)

    def calculation(self, policy: Policy) -> EmCalculation:
        """One policy's EM, with its group's payroll and claims."""
        [calculation] = self.calculations([policy])
        return calculation

    def calculations(self, policies: Sequence[Policy], *, brief: bool = False) -> list[EmCalculation]:
        """Some policies' EMs, in order of policy. `brief` leaves out each group's payroll and claims."""
        calculations = [calculation for job in self.jobs(policies, brief=brief) for calculation in job.calculations()]
        return sorted(calculations, key=lambda calculation: calculation.inputs.policy.policy_id)

    def jobs(self, policies: Sequence[Policy], *, brief: bool) -> list[CalculationJob]:
        """Reads what some policies are rated on: one job for each employer type among them."""
        jobs = []
        for employer_type in sorted({policy.employer_type for policy in policies}):
            of_type = [policy for policy in policies if policy.employer_type == employer_type]
            jobs.append(self._job(employer_type, of_type, brief))
        return jobs

    def _job(self, employer_type: str, policies: Sequence[Policy], brief: bool) -> CalculationJob:
        year = self.year(employer_type)
        batch = read_batch(self._connection, employer_type, policies, [year])
        pool = self._brief_group if brief else self.group
        groups = {
            membership.roster: pool(membership, employer_type)
            for membership in batch.memberships
            if year.plan and membership.pools_experience
        }
        return CalculationJob(batch, groups)

    def _brief_group(self, membership: Membership, employer_type: str) -> Group:
        pool_key = (membership.roster, employer_type)
        if pool_key not in self._brief_groups:
            group = self.group(membership, employer_type)
            self._brief_groups[pool_key] = group._replace(reported=(), experience=Experience({}, ()))
        return self._brief_groups[pool_key]

    def group(self, membership: Membership, employer_type: str) -> Group:
        """A roster's members of one employer type, pooled for this year, whichever year the roster is of."""
        connection = self._connection
        _, plan, period = self.year(employer_type)
        assert plan is not None
        members = pool_members(connection, membership.roster, employer_type, period.valued_on)
        lineage = lineage_of(connection, members.policy_ids).rating(self._policy_year, employer_type, self._as_of)
        lineage = lineage.pooling(self._policy_year, employer_type)
        remaining = [policy_id for policy_id in members.policy_ids if policy_id not in lineage.successions]
        with_predecessors = lineage.with_predecessors(remaining)

        reported = pooled_payroll(connection, with_predecessors, period)
        experience = Experience(period.payroll(reported), pooled_losses(connection, with_predecessors, period))
        warnings: list[Notice] = []
        if self._confinement.sees_pool(membership.group_id):
            succeeded = len(members.policy_ids) - len(remaining)
            warnings += _member_warnings(membership.shown_id, members, succeeded, employer_type, period)
        return Group(
            group_id=membership.group_id,
            shown_id=membership.shown_id,
            modification=modification_of(plan, experience),
            warnings=warnings,
            seen_classes=self._seen_classes(with_predecessors, period),
            member_count=len(remaining),
            reported=reported,
            experience=experience,
        )

    def _seen_classes(self, policy_ids: list[str], period: Period) -> frozenset[str] | None:
        if not self._confinement.confined:
            return None
        seen = list(filter(self._confinement.sees, policy_ids))
        return frozenset(stretch.class_code for stretch in pooled_payroll(self._connection, seen, period))


def _member_warnings(
    group_id: str, members: PoolMembers, succeeded: int, employer_type: str, period: Period
) -> Iterator[Notice]:
    """How many of a group's members do not count in its pool as one would expect, and why."""
    oddities = (
        (members.unregistered, Code.POLICY_NOT_REGISTERED, "are not registered and are left out"),
        (members.of_other_type, Code.MIXED_GROUP, f"are not {employer_type} employers and are pooled apart"),
        (
            members.known_later,
            Code.HISTORY_STARTS_LATER,
            f"have claims valued later than {period.valued_on}, when their history starts",
        ),
        (succeeded, Code.POLICY_SUCCEEDED, "have been succeeded, and their experience counts with their successors"),
    )
    for count, code, oddity in oddities:
        if count:
            yield Notice(code, f"{count} of group {group_id}'s members {oddity}.")
