"""Retrospective evaluations, of employers and of groups, and what each policy owes on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.models import ProgramEnrolled, roster_key
from compledger.events.notices import Notice
from compledger.journal.sql import storable
from compledger.projections import views
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.confinement import WITHHELD, confinement_of
from compledger.projections.reads.memberships import group_programs, listed_on, memberships_of
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import one_policy, registered
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.pricing.premiums import Account, Pricer
from compledger.rules.book.registration import Policy
from compledger.rules.dates import policy_year_of, policy_year_start
from compledger.rules.money import Cents, cents, dollars, half_up
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing import retro as rule
from compledger.rules.pricing.retro import RetroClaim
from compledger.rules.words import some_of


@dataclass(frozen=True)
class Share:
    """`adjustment` is to date. Above zero it is an assessment, and below it a refund."""

    policy_id: str
    standard_premium: Decimal | None
    adjustment: Decimal | None


@dataclass(frozen=True)
class Evaluation:
    """`adjustment` is the retro premium less what the policy year itself charged. A `projected` one is not billed."""

    kind: Literal["retro", "group_retro"]
    policy_id: str | None
    group_id: str | None
    policy_year: int
    evaluated_on: date
    status: Literal["evaluated", "final", "projected", "incomplete"]
    members: list[Share]
    standard_premium: Decimal | None = None
    basic_premium: Decimal | None = None
    limited_losses: Decimal | None = None
    charged_losses: Decimal | None = None
    maximum_premium: Decimal | None = None
    retro_premium: Decimal | None = None
    adjustment: Decimal | None = None
    working: str = ""
    problems: list[str] = field(default_factory=list)


class MissingPolicyFigure(MissingFigure):
    """A missing figure whose message tells of some policies, and so is not for every reader."""

    def __init__(self, message: str, policy_ids: list[str]) -> None:
        super().__init__(Notice(Code.MEMBER_FIGURES_MISSING, message))
        self.policy_ids = policy_ids


def claims_by_year(connection: Connection, policies: list[Policy], day: date) -> dict[int, list[RetroClaim]]:
    """Raises MissingFigure if a policy's history starts later."""
    if unknown := [policy.policy_id for policy in policies if policy.known_from > day]:
        message = f"The claims of {some_of(unknown)} are unknown on {day}: their history starts later"
        raise MissingPolicyFigure(message, unknown)
    found: dict[int, list[RetroClaim]] = {}
    for claim in loss_run(connection, day, Selection([policy.policy_id for policy in policies])):
        assert claim.incurred is not None
        assert claim.outstanding is not None
        figures = cents(claim.incurred) - cents(claim.outstanding), cents(claim.outstanding)
        year = policy_year_of(claim.injury_date, policies[0].employer_type)
        found.setdefault(year, []).append(RetroClaim(claim.kind, *figures))
    return found


def _standard_premium(account: Account, projected: bool) -> Fraction:
    key, year = account.working.inputs.policy.policy_id, account.working.inputs.policy_year
    if account.standard_premium is None:
        raise MissingPolicyFigure(
            f"Policy {key}'s premium for {year} is incomplete: {account.sheet().problems[0]}", [key]
        )
    if account.payroll.estimate_basis and not projected:
        raise MissingPolicyFigure(f"Policy {key} has not reported payroll for the whole of policy year {year}", [key])
    return account.standard_premium


def _schedule(year: int, kind: str, years_after_end: range, as_of: date, last_only: bool) -> Iterator[tuple[int, date]]:
    """The last that is due by the as-of date; or all of those, and the next."""
    days = [(number, rule.evaluation_date(year, kind, after)) for number, after in enumerate(years_after_end, 1)]
    due = sum(day <= as_of for _, day in days)
    yield from days[:due][-1:] if last_only else days[: due + (as_of >= policy_year_start(year, kind))]


def _status(day: date, as_of: date, is_last: bool) -> Literal["evaluated", "final", "projected"]:
    return "projected" if day > as_of else "final" if is_last else "evaluated"


def employer_evaluations(
    connection: Connection, policy_id: str | None, as_of: date, *, last_only: bool = False
) -> Iterator[Evaluation]:
    row, plans = views.conditions.c, plans_in_force(connection)
    enrolled = select(row.policy_id).where(row.type == ProgramEnrolled.event_type).distinct()
    said = conditions_of(connection, connection.scalars(enrolled).all() if policy_id is None else [policy_id])
    for policy in registered(connection, said):
        conditions = said[policy.policy_id]
        for year in sorted({one.policy_year for one in conditions.of(ProgramEnrolled)}):
            if (terms := conditions.programs(year, as_of).get("retro")) and terms.maximum_ratio:
                plan = plans.for_year(policy.employer_type, year)
                # Without the plan's figure, each evaluation says that it is missing.
                years = (plan.parameters.retro_years if plan else None) or 1
                for number, day in _schedule(year, policy.employer_type, range(years), as_of, last_only):
                    status, unknown = _status(day, as_of, number == years), [Share(policy.policy_id, None, None)]
                    blank = Evaluation("retro", policy.policy_id, None, year, day, status, unknown)
                    try:
                        choice = rule.Choice(terms.maximum_ratio, terms.per_claim_limit)
                        yield _employer(connection, blank, policy, choice, min(day, as_of), number)
                    except MissingFigure as missing:
                        yield replace(blank, status="incomplete", problems=[str(missing)])


def _employer(
    connection: Connection, blank: Evaluation, policy: Policy, choice: rule.Choice, day: date, number: int
) -> Evaluation:
    [account] = Pricer(connection, blank.policy_year, day).accounts([policy])
    standard, plan = _standard_premium(account, blank.status == "projected"), account.working.inputs.plan
    assert plan is not None
    terms = rule.terms(plan, choice, account.hazard_group, standard)
    with_reserves = number == plan.required("retro_years") or plan.required("retro_losses") == "incurred"
    limited = terms.limited(claims_by_year(connection, [policy], day).get(blank.policy_year, ()), with_reserves)
    premium = half_up(terms.premium(limited))
    adjustment, parameters = dollars(premium - half_up(terms.minimum)), plan.parameters
    return replace(
        blank,
        members=[Share(policy.policy_id, dollars(standard), adjustment)],
        standard_premium=dollars(standard),
        basic_premium=dollars(terms.basic),
        limited_losses=dollars(limited),
        charged_losses=dollars(terms.conversion * limited),
        maximum_premium=dollars(terms.maximum),
        retro_premium=dollars(premium),
        adjustment=adjustment,
        working=(
            f"({dollars(terms.basic):,} + {parameters.retro_loss_conversion} x {dollars(limited):,} "
            f"{'incurred' if with_reserves else 'paid'}) x {parameters.retro_tax}, at most {dollars(terms.maximum):,}, "
            f"less the minimum premium of {dollars(terms.minimum):,}"
        ),
    )


def group_evaluations(
    connection: Connection, group_id: str | None, as_of: date, *, last_only: bool = False
) -> Iterator[Evaluation]:
    """For billing, with `last_only`, a group that has given no maximum ratio is left out."""
    owns = confinement_of(connection).owns
    for evaluation in _group_evaluations(connection, group_id, as_of, may_name=owns, last_only=last_only):
        shares = [one if owns(one.policy_id) else Share(one.policy_id, None, None) for one in evaluation.members]
        yield replace(evaluation, members=shares)


def _group_evaluations(
    connection: Connection, group_id: str | None, as_of: date, *, may_name: Callable[[str], bool], last_only: bool
) -> Iterator[Evaluation]:
    """`may_name` says which members a problem can tell of."""
    group = views.groups.c
    query = select(group.group_id, group.policy_year, group.maximum_ratio).where(group.program == "retro")
    query = query if group_id is None else query.where(group.group_id == storable(group_id))
    for key, year, ratio in connection.execute(query.order_by(group.group_id, group.policy_year)).all():
        if ratio is None and last_only:
            continue
        listed = registered(connection, memberships_of(connection, listed_on(connection, key, year), year))
        for kind in sorted({policy.employer_type for policy in listed}):
            members = [policy for policy in listed if policy.employer_type == kind]
            for number, day in _schedule(year, kind, range(1, rule.GROUP_EVALUATIONS + 1), as_of, last_only):
                status = _status(day, as_of, number == rule.GROUP_EVALUATIONS)
                unknown = [Share(policy.policy_id, None, None) for policy in members]
                blank = Evaluation("group_retro", None, key, year, day, status, unknown)
                try:
                    yield _group(connection, blank, members, dollars(ratio), min(day, as_of), number)
                except MissingFigure as missing:
                    yield replace(blank, status="incomplete", problems=[_problem(missing, may_name)])


def _problem(missing: MissingFigure, may_name: Callable[[str], bool]) -> str:
    if isinstance(missing, MissingPolicyFigure) and not all(map(may_name, missing.policy_ids)):
        return "A member's figures are missing"
    return str(missing)


def _group(
    connection: Connection, blank: Evaluation, members: list[Policy], ratio: Decimal | None, day: date, number: int
) -> Evaluation:
    if ratio is None:
        raise MissingFigure(
            Notice(Code.MAXIMUM_RATIO_MISSING, "The roster gives no maximum_ratio, so the group is not billed")
        )
    accounts = Pricer(connection, blank.policy_year, day).accounts(members)
    projected, plan = blank.status == "projected", accounts[0].working.inputs.plan
    premiums = {one.working.inputs.policy.policy_id: half_up(_standard_premium(one, projected)) for one in accounts}
    assert plan is not None
    standard, claims = sum(premiums.values()), claims_by_year(connection, members, day).get(blank.policy_year, [])
    rated = rule.group_premium(plan, standard, ratio, number, claims)
    # One that cancels with no successor leaves its share to the others: 4123-17-73(S)(6).
    gone = {
        w.inputs.policy.policy_id
        for w in (one.working for one in accounts)
        if w.inputs.conditions.has_left_no_successor(day)
    }
    staying = {key: premium for key, premium in premiums.items() if key not in gone}
    shares = rule.shares(rated.premium - standard, staying if any(staying.values()) else premiums)
    return replace(
        blank,
        members=[Share(key, dollars(premium), dollars(shares.get(key, 0))) for key, premium in premiums.items()],
        standard_premium=dollars(standard),
        basic_premium=dollars(Fraction(rated.basic_factor) * standard),
        limited_losses=dollars(rated.limited_losses),
        charged_losses=dollars(rated.developed_losses),
        maximum_premium=dollars(rated.maximum),
        retro_premium=dollars(rated.premium),
        adjustment=dollars(rated.premium - standard),
        working=(
            f"{rated.basic_factor} x {dollars(standard):,} + {dollars(rated.developed_losses):,} of losses "
            f"developed by {rated.development_factor}, at most {dollars(rated.maximum):,}, less the standard premium"
        ),
    )


def group_terms(
    connection: Connection, group_id: str, joining: Policy, year: int, as_of: date
) -> tuple[Decimal, Cents]:
    """A retro group's maximum ratio, and its expected standard premium with this policy in it."""
    group = views.groups.c
    name = confinement_of(connection).shown_group(group_id)
    if (
        ratio := connection.scalar(select(group.maximum_ratio).where(group.roster == roster_key(year, group_id)))
    ) is None:
        raise MissingFigure(Notice(Code.MAXIMUM_RATIO_MISSING, f"Group {name}'s roster gives no maximum_ratio"))
    members = registered(connection, {joining.policy_id, *listed_on(connection, group_id, year)})
    premiums = [one.standard_premium for one in Pricer(connection, year, as_of).accounts(members)]
    if None in premiums:
        raise MissingFigure(
            Notice(Code.MEMBER_FIGURES_MISSING, f"The premium of a member of group {name} is incomplete")
        )
    return dollars(ratio), half_up(sum(filter(None, premiums)))


def evaluations_of(connection: Connection, policy_id: str, as_of: date) -> Iterator[Evaluation]:
    """Its own, and its groups' with only its own share."""
    one_policy(connection, policy_id)
    yield from employer_evaluations(connection, policy_id, as_of)
    years = [year for year, program in group_programs(connection, [policy_id])[policy_id].items() if program == "retro"]
    for group_id in sorted({memberships_of(connection, [policy_id], year)[policy_id].group_id for year in years}):
        for whole in _group_evaluations(connection, group_id, as_of, may_name=lambda _: False, last_only=False):
            own = [share for share in whole.members if share.policy_id == policy_id]
            if not own:
                continue
            if confinement_of(connection).sees_pool(group_id):
                yield replace(whole, policy_id=policy_id, members=own)
            else:
                yield Evaluation(
                    kind=whole.kind,
                    policy_id=policy_id,
                    group_id=WITHHELD,
                    policy_year=whole.policy_year,
                    evaluated_on=whole.evaluated_on,
                    status=whole.status,
                    members=own,
                    problems=whole.problems,
                )
