"""The programs that an employer could choose for a year: the EM under each, and what stands against it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.one_claim_supposed import enrolment_of, in_one_claim
from compledger.projections.reports.experience.what_if import WhatIf, suppose
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.projections.reports.pricing.election_checks import election_objections, size_objections
from compledger.projections.reports.pricing.group_retro import group_terms
from compledger.projections.reports.pricing.program_checks import retro_objections
from compledger.projections.reports.pricing.retro import StandardPremium, billed_premium
from compledger.projections.reports.pricing.roster_examination import reasons_against
from compledger.rules.billing import deductible
from compledger.rules.billing.deductible import Election
from compledger.rules.billing.lines import RETRO
from compledger.rules.book.membership import Membership
from compledger.rules.experience.calculation import EmCalculation, calculate
from compledger.rules.money import Cents, cents, dollars, half_up
from compledger.rules.pricing import retro
from compledger.rules.pricing.eligibility import DRUG_FREE_LEVELS
from compledger.rules.pricing.loss_sharing import DeductibleSharing, GroupRetroSharing, LossSharing, RetroSharing
from compledger.rules.pricing.premium import Choices

# The `program` of the alternative that is to be in none.
NO_PROGRAM = "none"
_GROUP_TITLES = {"experience": "Group rating", "retro": "Group retro"}
_NOT_ON_ROSTER = Notice(
    Code.NOT_ON_ROSTER, "it is on no such roster: a sponsor must list it. Name a group to compare with"
)


class Alternative(NamedTuple):
    """One way in which an employer could be rated for a year."""

    title: str
    program: str
    # The EM that it would have. None for a group program when there is no group to rate it in.
    calculation: EmCalculation | None
    choices: Choices = Choices()
    objections: Sequence[Notice] = ()
    # Gives the terms on which claims add to the premium, if they do. It may raise MissingFigure.
    sharing: Callable[[], LossSharing] | None = None
    # False if its figures would only be those of having no program.
    is_quoted: bool = True
    # The table that the plan lacks for the whole program.
    missing_table: Notice | None = None
    # The programs that go with `program`, other than a group.
    beside: Sequence[str] = ()
    # Gives the other members of a retro group, whose claims it would share. It may raise MissingFigure.
    fellows: Callable[[], Sequence[Account]] | None = None
    # Gives the standard premium that retro would be billed on, whose EM need not be the computed one.
    billed_on: Callable[[], StandardPremium] | None = None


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
        yield from self._deductibles_and_discounts(alone)
        one_claim = self._one_claim(alone)
        yield one_claim
        if "one_claim" in self._actual.programs and one_claim.calculation:
            yield from self._joined(one_claim, self._deductibles(one_claim.calculation))
        yield from self._retro_plans(alone)
        yield from self._groups(other_group_id)

    def _supposing(self, what_if: WhatIf) -> EmCalculation:
        """The EM with a supposition made, and without One Claim or retro, which are alternatives of their own."""
        actual = self._actual.calculation
        cap_terms = actual.inputs.cap_terms
        without_retro = tuple(found for found in cap_terms.objections if found.code != Code.PROGRAM_CONFLICT)
        inputs = actual.inputs._replace(one_claim=None, cap_terms=cap_terms._replace(objections=without_retro))
        return suppose(self._connection, self._calculator, actual._replace(inputs=inputs), what_if).calculation

    def _rated_as(self, calculation: EmCalculation) -> Account:
        """The policy's account with another EM, and with no deductible."""
        return replace(self._actual, calculation=calculation, election=None)

    def _deductibles_and_discounts(self, calculation: EmCalculation) -> Iterator[Alternative]:
        """Each deductible and each drug-free level. An employer that has a level may keep it with a deductible."""
        deductibles = list(self._deductibles(calculation))
        yield from deductibles
        for drug_free in self._drug_free_levels(calculation):
            yield drug_free
            if drug_free.program in self._actual.programs:
                yield from self._joined(drug_free, deductibles)

    def _joined(self, kept: Alternative, deductibles: Iterable[Alternative]) -> Iterator[Alternative]:
        """A program that the employer is in, with each deductible that can be combined with it."""
        for added in deductibles:
            if not self._plan.excludes(kept.program, added.program, self._year):
                yield added._replace(
                    title=f"{added.title}, {kept.title}",
                    choices=added.choices._replace(drug_free=kept.choices.drug_free),
                    objections=[*added.objections, *kept.objections],
                    beside=[kept.program],
                )

    def _deductibles(self, calculation: EmCalculation) -> Iterator[Alternative]:
        account = self._rated_as(calculation)
        programs = _programs_in_em(account)
        for election in self._elections():
            yield self._deductible(election, account, programs)

    def _elections(self) -> list[Election]:
        """The plan's levels, and the employer's own terms if they are not among those."""
        elections = []
        for level in self._plan.parameters.deductible_levels:
            election = Election(self._year, cents(level), stop_loss=False, aggregate_limit=None)
            elections.append(election)
            if level >= self._plan.parameters.large_deductible_from:
                elections.append(election._replace(stop_loss=True))
        if self._own_election and self._own_election not in elections:
            elections.append(self._own_election)
        return elections

    @property
    def _own_election(self) -> Election | None:
        """The employer's deductible, as if it had been elected for this year."""
        if self._actual.election is None:
            return None
        return self._actual.election._replace(policy_year=self._year)

    def _deductible(self, election: Election, account: Account, programs: list[str]) -> Alternative:
        return Alternative(
            title=_title_of(election),
            program=deductible.program_of(election, self._plan),
            calculation=account.calculation,
            choices=Choices(in_group=account.calculation.group is not None, election=election),
            objections=[
                *election_objections(self._applicant, election, programs),
                *size_objections(account, self._earlier, election),
            ],
            sharing=partial(DeductibleSharing, election.per_claim, deductible.aggregate_limit(election, self._plan)),
        )

    def _drug_free_levels(self, calculation: EmCalculation) -> Iterator[Alternative]:
        programs = _programs_in_em(self._rated_as(calculation))
        for program in DRUG_FREE_LEVELS:
            level = program.removeprefix("drug_free_")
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

        largest = max(inputs.losses, key=lambda loss: loss.incurred)
        enrolment = inputs.conditions.enrolled("one_claim", self._year) or enrolment_of(inputs, largest.claim_id)
        calculation = in_one_claim(self._connection, self._calculator, inputs, enrolment)
        assert calculation.inputs.one_claim is not None
        objections = calculation.rating.one_claim_objections or calculation.inputs.one_claim.objections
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
        billed_on = cache(partial(billed_premium, self._connection, RETRO, account))
        choices = dict.fromkeys(retro.Choice(row.maximum_ratio, row.per_claim_limit) for row in self._plan.retro)
        for choice in choices:
            limit = "no claim limit" if choice.per_claim_limit is None else f"{choice.per_claim_limit:,} a claim"
            yield Alternative(
                title=f"Retro, maximum {choice.maximum_ratio}, {limit}",
                program="retro",
                calculation=calculation,
                choices=Choices(retro=choice),
                objections=list(retro_objections(account, choice, applied_on=None)),
                sharing=partial(_retro_sharing, billed_on, choice),
                billed_on=billed_on,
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
                yield self._retro_group(membership, calculation, objections)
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
        for added in self._deductibles_and_discounts(calculation):
            election = added.choices.election
            is_excluded = election is not None and any(self._applicant.conflicts(added.program, programs))
            if not is_excluded or election == self._own_election:
                yield added._replace(title=f"{title}, {added.title}", objections=[*objections, *added.objections])

    def _retro_group(self, membership: Membership, calculation: EmCalculation, objections: list[Notice]) -> Alternative:
        account = self._rated_as(calculation)
        # Pricing every member is slow, so it is done once.
        terms = cache(partial(group_terms, self._connection, membership.group_id, account, self._as_of))

        def sharing() -> GroupRetroSharing:
            group = terms()
            return GroupRetroSharing(self._plan, group.standard_premium, group.maximum_ratio, half_up(group.own.amount))

        return Alternative(
            title=f"Retro group {membership.shown_id}",
            program="group_retro",
            calculation=calculation,
            objections=objections,
            sharing=sharing,
            fellows=lambda: terms().fellows,
            billed_on=lambda: terms().own,
        )


def _programs_in_em(account: Account) -> list[str]:
    """The programs that set an account's EM, with which a deductible or a discount may conflict."""
    return [program for program in account.programs if program in ("group_experience", "em_cap")]


def _title_of(election: Election) -> str:
    title = f"{_amount(election.per_claim)} deductible"
    if election.stop_loss:
        title += " with stop-loss"
    if election.aggregate_limit is not None:
        title += f", at most {_amount(election.aggregate_limit)} a year"
    return title


def _amount(amount: Cents) -> str:
    return f"{dollars(amount):,}".removesuffix(".00")


def _retro_sharing(billed_on: Callable[[], StandardPremium], choice: retro.Choice) -> RetroSharing:
    account, _em, standard = billed_on()
    return RetroSharing(retro.terms(account.applicant.plan, choice, account.hazard_group, standard))
