"""Every program that an employer could choose for a year, with what its own past claims would have cost under each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial
from typing import Any

from sqlalchemy import Connection

from compledger.events.models import ProgramEnrolled
from compledger.projections.reads.policies import one_policy
from compledger.projections.reads.rating_inputs import one_claim_histories
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import modifier, plan_warnings
from compledger.projections.reports.experience.what_if import WhatIf, suppose
from compledger.projections.reports.pricing import program_checks, roster_check
from compledger.projections.reports.pricing.premiums import Pricer, accounts_of
from compledger.projections.reports.pricing.retro import claims_by_year, group_terms
from compledger.rules.billing import deductible
from compledger.rules.billing.deductible import Election, YearAccount
from compledger.rules.dates import policy_year_end
from compledger.rules.experience.calculation import EmCalculation, calculate
from compledger.rules.experience.one_claim import one_claim_terms
from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing import retro
from compledger.rules.pricing.eligibility import conflicts_of
from compledger.rules.pricing.exposure import reported_in
from compledger.rules.pricing.premium import Choices
from compledger.rules.pricing.retro import RetroClaim
from compledger.rules.words import some_of

PAST_YEARS = 5
_Cost = Callable[[list[RetroClaim]], Fraction | int]


@dataclass(frozen=True)
class Option:
    """`total` is premium and assessments. Each cost is that plus what a past year's claims would add, or take off."""

    option: str
    program: str
    group_id: str | None
    per_claim: Decimal | None
    stop_loss: bool
    current: bool
    available: bool
    reasons: list[str]
    deadline: date | None
    em: Decimal | None
    premium: Decimal | None
    total: Decimal | None
    average_cost: Decimal | None = None
    best_year: int | None = None
    best_cost: Decimal | None = None
    worst_year: int | None = None
    worst_cost: Decimal | None = None
    problems: list[str] = field(default_factory=list)


def compare(
    connection: Connection, policy_id: str, year: int, as_of: date, group_id: str | None, warnings: list[str]
) -> list[Option]:
    """The open options come first, cheapest on average first. `group_id` is a group that it might join."""
    comparison = _Comparison(connection, policy_id, year, as_of, warnings)
    options = list(comparison.options(group_id))
    if passed := sorted({one.deadline for one in options if one.available and one.deadline and one.deadline < as_of}):
        warnings.append(f"Deadlines have passed ({some_of(passed)}). Options are shown as they stood on them.")
    return sorted(options, key=lambda one: (not one.available, (c := one.average_cost or one.total) is None, c or 0))


class _Comparison:
    def __init__(self, connection: Connection, policy_id: str, year: int, as_of: date, warnings: list[str]) -> None:
        self._connection, self._year, self._as_of = connection, year, as_of
        self._policy, self._rater = one_policy(connection, policy_id), EmCalculator(connection, year, as_of)
        [self._actual] = accounts_of(connection, [self._rater.calculation(self._policy)])
        [self._earlier] = Pricer(connection, year - 2, as_of).accounts([self._policy])
        plan = self._actual.working.inputs.plan
        if plan is None:
            raise MissingFigure(modifier(self._actual.working).problems[0])
        self._plan, self._applicant = plan, self._actual.working.inputs.applicant
        warnings += [*plan_warnings(plan, year), *filter(None, [self._actual.payroll.estimate_basis])]
        self._past = self._past_years(warnings)

    def _past_years(self, warnings: list[str]) -> dict[int, list[RetroClaim]]:
        kind = self._policy.employer_type
        try:
            claims = claims_by_year(self._connection, [self._policy], self._as_of)
        except MissingFigure as missing:
            warnings.append(f"{missing}.")
            return {}
        ended = (
            year for year in range(self._year - 1, self._year - 12, -1) if policy_year_end(year, kind) <= self._as_of
        )
        years = [year for year in ended if year in claims or reported_in(self._actual.reported, year, kind)][
            :PAST_YEARS
        ]
        warnings.append(
            f"Costs use the claims of policy years {years[-1]} to {years[0]}, as incurred on {self._as_of}. They are "
            "not developed or scaled to today's payroll, so the latest years are likely to be low."
            if years
            else "No earlier policy year has payroll or claims, so only premiums are compared."
        )
        return {year: claims.get(year, []) for year in years}

    def _supposing(self, what_if: WhatIf) -> EmCalculation:
        working = self._actual.working
        working = working._replace(inputs=working.inputs._replace(one_claim=None))
        return suppose(self._connection, self._rater, working, what_if)[0]

    def _option(
        self,
        title: str,
        program: str,
        working: EmCalculation,
        choices: Choices,
        reasons: list[str],
        cost: _Cost | None = lambda _: 0,
    ) -> Option:
        priced, election = self._actual.price(choices, working.rating.em), choices.election
        group_id = working.inputs.membership.shown_id if working.inputs.membership else None
        others = {*self._actual.programs} - {"em_cap", "medical_only", "salary_continuation", "safety_council"}
        ours = {program, *([f"group_{working.inputs.membership.program}"] if working.inputs.membership else [])} - {
            "none"
        }
        now = self._actual.choices([])
        current = (
            ours == others
            and working.inputs.membership == self._actual.working.inputs.membership
            and choices.retro == now.retro
        )
        option = Option(
            option=title,
            program=program,
            group_id=group_id,
            per_claim=dollars(election.per_claim) if election else None,
            stop_loss=bool(election and election.stop_loss),
            current=current and (election and election[1:3]) == (now.election and now.election[1:3]),
            available=not reasons,
            reasons=reasons,
            deadline=self._applicant.deadline(program),
            em=working.rating.em,
            premium=dollars(priced.premium),
            total=dollars(priced.total),
            problems=[*priced.problems, *(modifier(working).problems if working.rating.em is None else ())],
        )
        if priced.total is None or cost is None or not self._past:
            return option
        try:
            costs = {year: priced.total + cost(claims) for year, claims in self._past.items()}
        except MissingFigure as missing:
            return replace(option, problems=[str(missing)])
        best, worst = (pick(costs, key=costs.__getitem__) for pick in (min, max))
        average = dollars(sum(costs.values(), Fraction()) / len(costs))
        ends = dollars(costs[best]), dollars(costs[worst])
        return replace(
            option, average_cost=average, best_year=best, best_cost=ends[0], worst_year=worst, worst_cost=ends[1]
        )

    def options(self, group_id: str | None) -> Iterator[Option]:
        alone, member = self._supposing(WhatIf(leave_group=True)), self._actual.working.inputs.membership
        yield self._option("No program", "none", alone, Choices(), [])
        yield from self._with_discounts("", alone, [])
        yield self._one_claim(alone)
        yield from self._retro(alone)
        programs = {"experience": "Group rating", "retro": "Group retro"}
        for key in dict.fromkeys(filter(None, (member and member.group_id, group_id))):
            working = self._supposing(WhatIf(join_group=key))
            assert working.inputs.membership is not None
            programs.pop(working.inputs.membership.program, None)
            yield from self._group(key, working)
        for program, title in programs.items():
            reasons = ["it is on no such roster: a sponsor must list it. Name a group to compare with"]
            nothing = Option(
                title, f"group_{program}", None, None, False, False, False, reasons, None, None, None, None
            )
            yield replace(nothing, deadline=self._applicant.deadline(nothing.program))

    def _with_discounts(self, prefix: str, working: EmCalculation, against: list[str]) -> Iterator[Option]:
        base, plan = Choices(in_group=working.group is not None), self._plan
        account = replace(self._actual, working=working, election=None)
        inside = [name for name in account.programs if name in ("group_experience", "em_cap")]
        for level in plan.parameters.deductible_levels:
            for stop_loss in (False, True)[: 1 + (level >= plan.parameters.large_deductible_from)]:
                election = Election(self._year, cents(level), stop_loss, None)
                program = deductible.program_of(election, plan)
                if prefix and any(conflicts_of(plan, program, inside)):
                    continue
                reasons = [*against, *program_checks.election_objections(self._applicant, election, inside)]
                reasons += program_checks.size_objections(account, self._earlier, election)
                title = f"{prefix}{level:,} deductible{' with stop-loss' * stop_loss}"
                choices, cost = base._replace(election=election), partial(self._deductible_cost, election)
                yield self._option(title, program, working, choices, reasons, cost)
        for name in ("basic", "advanced"):
            program = f"drug_free_{name}"
            reasons = [*against, *self._applicant.objections(program), *conflicts_of(plan, program, inside)]
            title = f"{prefix}Drug-Free Safety, {name}"
            yield self._option(title, program, working, base._replace(drug_free=program), reasons)

    def _deductible_cost(self, election: Election, claims: list[RetroClaim]) -> int:
        incurred = {str(number): claim.net_paid + claim.outstanding for number, claim in enumerate(claims)}
        limit = deductible.aggregate_limit(election, self._plan)
        return YearAccount(self._year, election.per_claim, limit, incurred, 0).owed()

    def _one_claim(self, alone: EmCalculation) -> Option:
        reasons, working = ["it has no claim in its experience period"], alone
        if alone.inputs.losses:
            enrolled = alone.inputs.conditions.enrolled("one_claim", self._year) or ProgramEnrolled(
                policy_id=self._policy.policy_id,
                policy_year=self._year,
                program="one_claim",
                claim_id=max(alone.inputs.losses, key=lambda loss: loss.incurred).claim_id,
            )
            policy_id = self._policy.policy_id
            lineage = lineage_of(self._connection, [policy_id])
            histories = one_claim_histories(self._connection, [policy_id], lineage, alone.inputs.period.valued_on)
            enrolment = one_claim_terms(self._applicant, enrolled, histories[policy_id])
            working = calculate(alone.inputs._replace(one_claim=enrolment), group=None)
            reasons = list(working.rating.one_claim_objections or enrolment.objections)
        option = self._option("One Claim Program", "one_claim", working, Choices(), reasons)
        return _unpriced(option) if reasons else option

    def _retro(self, alone: EmCalculation) -> Iterator[Option]:
        no_cap = tuple(conflicts_of(self._plan, "em_cap", ["retro"]))
        cap_terms = alone.inputs.cap_terms._replace(objections=alone.inputs.cap_terms.objections + no_cap)
        working = calculate(alone.inputs._replace(cap_terms=cap_terms), group=None)
        account = replace(self._actual, working=working)
        if not self._plan.retro:
            option = self._option("Retro", "retro", working, Choices(), list(self._applicant.objections("retro")))
            yield replace(_unpriced(option), problems=[self._plan.lacks("retro factors", "retro")])
        for choice in dict.fromkeys(retro.Choice(row.maximum_ratio, row.per_claim_limit) for row in self._plan.retro):

            def cost(claims: list[RetroClaim], choice: retro.Choice = choice) -> Fraction:
                hazard = account.hazard_group
                terms = retro.terms(self._plan, choice, hazard, account.standard_premium or Fraction())
                return terms.premium(terms.limited(claims, with_reserves=True)) - terms.minimum

            limit = "no claim limit" if choice.per_claim_limit is None else f"{choice.per_claim_limit:,} a claim"
            reasons = list(program_checks.retro_objections(account, choice, None))
            title = f"Retro, maximum {choice.maximum_ratio}, {limit}"
            yield self._option(title, "retro", working, Choices(retro=choice), reasons, cost)

    def _group(self, group_id: str, working: EmCalculation) -> Iterator[Option]:
        assert working.inputs.membership is not None
        reasons = roster_check.reasons_against(
            self._connection, group_id, self._year, self._as_of, self._policy.policy_id
        )
        name = working.inputs.membership.shown_id
        if working.inputs.membership.program == "experience":
            yield self._option(f"Group {name}", "group_experience", working, Choices(in_group=True), reasons)
            yield from self._with_discounts(f"Group {name}, ", working, reasons)
            return
        own = replace(self._actual, working=working).standard_premium or Fraction()

        def cost(claims: list[RetroClaim]) -> Fraction:
            """As if the whole group had the same losses for each dollar of premium."""
            ratio, standard = terms()
            return retro.own_share(self._plan, standard, ratio, own, claims)

        terms = cache(partial(group_terms, self._connection, group_id, self._policy, self._year, self._as_of))
        yield self._option(f"Retro group {name}", "group_retro", working, Choices(), reasons, cost)


def _unpriced(option: Option) -> Option:
    figures = "em premium total average_cost best_year best_cost worst_year worst_cost"
    nothing: dict[str, Any] = dict.fromkeys(figures.split())
    return replace(option, **nothing)
