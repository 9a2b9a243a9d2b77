"""The programs that an employer could choose for a year: the EM under each, and what stands against it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.models import ProgramEnrolled
from compledger.events.notices import Notice
from compledger.projections.reads.rating_inputs import one_claim_history
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.what_if import WhatIf, suppose
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.projections.reports.pricing.election_checks import election_objections, size_objections
from compledger.projections.reports.pricing.group_retro import GroupTerms, group_terms
from compledger.projections.reports.pricing.program_checks import retro_objections
from compledger.projections.reports.pricing.roster_examination import reasons_against
from compledger.rules.billing import deductible
from compledger.rules.billing.deductible import Election, YearAccount
from compledger.rules.experience.calculation import EmCalculation, calculate
from compledger.rules.experience.one_claim import one_claim_terms
from compledger.rules.money import Cents, cents
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing import retro
from compledger.rules.pricing.premium import Choices
from compledger.rules.pricing.retro import RetroClaim

# The `program` of the alternative that is to be in none.
NO_PROGRAM = "none"
_GROUP_TITLES = {"experience": "Group rating", "retro": "Group retro"}
_NOT_ON_ROSTER = Notice(
    Code.NOT_ON_ROSTER, "it is on no such roster: a sponsor must list it. Name a group to compare with"
)


def _no_cost(claims: list[RetroClaim]) -> Cents:
    return 0


class Alternative(NamedTuple):
    """One way in which an employer could be rated for a year."""

    title: str
    program: str
    # The EM that it would have. None for a group program when there is no group to rate it in.
    calculation: EmCalculation | None
    choices: Choices = Choices()
    objections: Sequence[Notice] = ()
    # What a year's claims would add to the premium, or take off it. It may raise MissingFigure.
    cost_of: Callable[[list[RetroClaim]], Fraction | Cents] = _no_cost
    # False if its figures would only be those of having no program.
    is_quoted: bool = True
    # The table that the plan lacks for the whole program.
    missing_table: Notice | None = None


class Alternatives:
    """Lists the alternatives to one account. There must be a plan."""

    def __init__(self, connection: Connection, calculator: EmCalculator, actual: Account, as_of: date) -> None:
        self._connection = connection
        self._calculator = calculator
        self._actual = actual
        self._as_of = as_of
        self._year = actual.policy_year
        self._applicant = actual.applicant
        self._plan = actual.applicant.plan
        # A deductible's size is measured against this.
        self._earlier = Pricer(connection, self._year - 2, as_of).account(actual.policy)

    def all(self, other_group_id: str | None) -> Iterator[Alternative]:
        """Each program outside a group, and then those in the policy's own group and in another that it might join."""
        alone = self._supposing(WhatIf(leave_group=True))
        yield Alternative("No program", NO_PROGRAM, alone)
        yield from self._deductibles(alone)
        yield from self._drug_free_levels(alone)
        yield self._one_claim(alone)
        yield from self._retro_plans(alone)
        yield from self._groups(other_group_id)

    def _supposing(self, what_if: WhatIf) -> EmCalculation:
        """The EM with a supposition made, and without the One Claim Program, which is an alternative of its own."""
        actual = self._actual.calculation
        without_one_claim = actual._replace(inputs=actual.inputs._replace(one_claim=None))
        return suppose(self._connection, self._calculator, without_one_claim, what_if).calculation

    def _rated_as(self, calculation: EmCalculation) -> Account:
        """The policy's account with another EM, and with no deductible."""
        return replace(self._actual, calculation=calculation, election=None)

    def _deductibles(self, calculation: EmCalculation) -> Iterator[Alternative]:
        account = self._rated_as(calculation)
        programs = _programs_in_em(account)
        for level in self._plan.parameters.deductible_levels:
            election = Election(self._year, cents(level), stop_loss=False, aggregate_limit=None)
            yield self._deductible(f"{level:,} deductible", election, account, programs)
            if level >= self._plan.parameters.large_deductible_from:
                with_stop_loss = election._replace(stop_loss=True)
                yield self._deductible(f"{level:,} deductible with stop-loss", with_stop_loss, account, programs)

    def _deductible(self, title: str, election: Election, account: Account, programs: list[str]) -> Alternative:
        return Alternative(
            title=title,
            program=deductible.program_of(election, self._plan),
            calculation=account.calculation,
            choices=Choices(in_group=account.calculation.group is not None, election=election),
            objections=[
                *election_objections(self._applicant, election, programs),
                *size_objections(account, self._earlier, election),
            ],
            cost_of=partial(_deductible_cost, self._plan, election),
        )

    def _drug_free_levels(self, calculation: EmCalculation) -> Iterator[Alternative]:
        programs = _programs_in_em(self._rated_as(calculation))
        for level in ("basic", "advanced"):
            program = f"drug_free_{level}"
            yield Alternative(
                title=f"Drug-Free Safety, {level}",
                program=program,
                calculation=calculation,
                choices=Choices(in_group=calculation.group is not None, drug_free=program),
                objections=[*self._applicant.objections(program), *self._applicant.conflicts(program, programs)],
            )

    def _one_claim(self, alone: EmCalculation) -> Alternative:
        """The One Claim Program, for the claim that the employer has designated or else for its largest."""
        unquoted = Alternative("One Claim Program", "one_claim", alone, is_quoted=False)
        inputs = alone.inputs
        if not inputs.losses:
            objection = Notice(Code.ONE_CLAIM_OUTSIDE_EXPERIENCE, "it has no claim in its experience period")
            return unquoted._replace(objections=[objection])

        policy_id = inputs.policy.policy_id
        enrolment = inputs.conditions.enrolled("one_claim", self._year)
        if enrolment is None:
            largest = max(inputs.losses, key=lambda loss: loss.incurred)
            enrolment = ProgramEnrolled(
                policy_id=policy_id, policy_year=self._year, program="one_claim", claim_id=largest.claim_id
            )
        lineage = lineage_of(self._connection, [policy_id])
        year = self._calculator.year(inputs.policy.employer_type)
        history = one_claim_history(self._connection, inputs.policy, inputs.conditions, lineage, year)
        terms = one_claim_terms(self._applicant, enrolment, history)._replace(withdrew_on=None)
        calculation = calculate(inputs._replace(one_claim=terms), group=None)
        objections = calculation.rating.one_claim_objections or terms.objections
        return unquoted._replace(calculation=calculation, objections=objections, is_quoted=not objections)

    def _retro_plans(self, alone: EmCalculation) -> Iterator[Alternative]:
        calculation = self._without_cap(alone)
        if not self._plan.retro:
            yield Alternative(
                title="Retro",
                program="retro",
                calculation=calculation,
                objections=list(self._applicant.objections("retro")),
                is_quoted=False,
                missing_table=self._plan.lacks("retro factors", "retro"),
            )
        account = self._rated_as(calculation)
        choices = dict.fromkeys(retro.Choice(row.maximum_ratio, row.per_claim_limit) for row in self._plan.retro)
        for choice in choices:
            limit = "no claim limit" if choice.per_claim_limit is None else f"{choice.per_claim_limit:,} a claim"
            yield Alternative(
                title=f"Retro, maximum {choice.maximum_ratio}, {limit}",
                program="retro",
                calculation=calculation,
                choices=Choices(retro=choice),
                objections=list(retro_objections(account, choice, applied_on=None)),
                cost_of=partial(_retro_cost, self._plan, account, choice),
            )

    def _without_cap(self, alone: EmCalculation) -> EmCalculation:
        """The EM under a retro plan, which loses the cap if the plan says that the two conflict."""
        cap_terms = alone.inputs.cap_terms
        objections = (*cap_terms.objections, *self._applicant.conflicts("em_cap", ["retro"]))
        return calculate(alone.inputs._replace(cap_terms=cap_terms._replace(objections=objections)), group=None)

    def _groups(self, other_group_id: str | None) -> Iterator[Alternative]:
        """The policy in each group, and a closed alternative for each group program that those do not offer."""
        own_membership = self._actual.calculation.inputs.membership
        group_ids = [own_membership.group_id] if own_membership else []
        if other_group_id and other_group_id not in group_ids:
            group_ids.append(other_group_id)
        compared_programs = set()
        for group_id in group_ids:
            calculation = self._supposing(WhatIf(join_group=group_id))
            membership = calculation.inputs.membership
            assert membership is not None
            compared_programs.add(membership.program)
            policy_id = self._actual.policy.policy_id
            objections = reasons_against(self._connection, group_id, self._year, self._as_of, policy_id)
            if membership.pools_experience:
                yield from self._experience_group(membership.shown_id, calculation, objections)
            else:
                cost_of = self._group_retro_cost(group_id, calculation)
                title = f"Retro group {membership.shown_id}"
                yield Alternative(title, "group_retro", calculation, objections=objections, cost_of=cost_of)
        for program, title in _GROUP_TITLES.items():
            if program not in compared_programs:
                yield Alternative(title, f"group_{program}", calculation=None, objections=[_NOT_ON_ROSTER])

    def _experience_group(
        self, shown_id: str, calculation: EmCalculation, objections: list[Notice]
    ) -> Iterator[Alternative]:
        """The group alone, with each deductible that can be combined with it, and with each drug-free level."""
        title = f"Group {shown_id}"
        yield Alternative(title, "group_experience", calculation, Choices(in_group=True), objections)
        programs = _programs_in_em(self._rated_as(calculation))
        deductibles = [
            alternative
            for alternative in self._deductibles(calculation)
            if not any(self._applicant.conflicts(alternative.program, programs))
        ]
        for added in (*deductibles, *self._drug_free_levels(calculation)):
            yield added._replace(title=f"{title}, {added.title}", objections=[*objections, *added.objections])

    def _group_retro_cost(self, group_id: str, calculation: EmCalculation) -> Callable[[list[RetroClaim]], Fraction]:
        """A member's cost, as if the whole group had the same losses for each dollar of premium as it has."""
        own_premium = self._rated_as(calculation).standard_premium or Fraction()

        # This rates every member, so it is done once, and only if there is a past year to cost.
        @cache
        def terms() -> GroupTerms:
            return group_terms(self._connection, group_id, self._actual.policy, self._year, self._as_of)

        def cost_of(claims: list[RetroClaim]) -> Fraction:
            return retro.own_share(self._plan, terms().standard_premium, terms().maximum_ratio, own_premium, claims)

        return cost_of


def _programs_in_em(account: Account) -> list[str]:
    """The programs that set an account's EM, with which a deductible or a discount may conflict."""
    return [program for program in account.programs if program in ("group_experience", "em_cap")]


def _deductible_cost(plan: Plan, election: Election, claims: list[RetroClaim]) -> Cents:
    """What the employer would reimburse, once all that is incurred had been paid."""
    account = YearAccount(
        policy_year=election.policy_year,
        per_claim=election.per_claim,
        limit=deductible.aggregate_limit(election, plan),
        net_paid={str(number): claim.incurred for number, claim in enumerate(claims)},
        carried_over=0,
    )
    return account.owed()


def _retro_cost(plan: Plan, account: Account, choice: retro.Choice, claims: list[RetroClaim]) -> Fraction:
    """What the employer would be billed above its minimum premium, by the final settlement."""
    terms = retro.terms(plan, choice, account.hazard_group, account.standard_premium or Fraction())
    limited_losses = terms.limited_losses(claims, with_reserves=True)
    return terms.premium(limited_losses) - terms.minimum
