"""Forecasts made as of earlier dates, set against the EMs that became final."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Literal, NamedTuple, get_args

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.marks import AsSigned, AsWord, Detail, Label
from compledger.events.notices import Notice
from compledger.projections import views
from compledger.projections.reads.book_sample import shuffled
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.projections.reports.experience.assumed_years import AssumedYear, assumed_years
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.ranges import outlook
from compledger.rules.book.registration import Policy
from compledger.rules.dates import ONE_DAY, months_later
from compledger.rules.experience.forecasting.em_range import EmRange
from compledger.rules.experience.forecasting.scoring import mean, misses
from compledger.rules.experience.rating_years import RatingYear, first_projected_year
from compledger.rules.words import counted

MONTHS_BEFORE = (6, 12, 18, 24)
USUAL_YEARS = 3
MOST_YEARS = 30
USUAL_POLICIES = 2000
# The expected losses of an experience period from which an employer is of each size, in cents.
_MEDIUM_FROM = 2_500_000
_LARGE_FROM = 10_000_000
SCORES_EXPLAINED = (
    "An error is the mean distance from the final EM: of the likely EM, and of carrying on the last final one. Too "
    "high, too low and range held are shares of the forecasts. An 80% range should hold more often than that where "
    "most outcomes are one and the same EM, so read it with its width."
)

Employers = Literal["all", "base_rated", "small", "medium", "large", "group_members", "groups"]


@dataclass(frozen=True)
class ForecastScore:
    """How the forecasts for some employers did, so many months before the survey date.

    An error is the mean distance from the final EM, and a bias is above zero if forecasts were too high. `too_high`,
    `too_low` and those about the range are shares of the forecasts. `groups` counts each group once.
    """

    employers: AsWord[Employers]
    months_before: Annotated[int, Label("Months")]
    forecasts: int
    error: Decimal | None
    # Of carrying on the last EM that was final on the forecast's date, where there was one.
    last_em_error: Annotated[Decimal | None, Label("Last EM's error")]
    bias: AsSigned[Decimal | None]
    too_high: Decimal | None
    too_low: Decimal | None
    range_held: Annotated[Decimal | None, Label("Range held")]
    # The share of the forecasts' own draws that their ranges held. Ties at one EM put it above 80%.
    range_should_hold: Annotated[Decimal | None, Label("Should hold")]
    range_width: Annotated[Decimal | None, Label("Width")]
    below_range: Detail[Decimal | None]
    above_range: Detail[Decimal | None]
    last_em_forecasts: Detail[int]
    last_em_bias: Detail[Decimal | None]
    # Of a forecast's `em`, which takes new claims at the plan's expected level.
    plan_rates_error: Detail[Decimal | None]
    plan_rates_bias: Detail[Decimal | None]
    plan_rates_too_high: Detail[Decimal | None]


class _Case(NamedTuple):
    """One forecast, with what came of it."""

    employers: Employers
    months_before: int
    em_range: EmRange
    at_plan_rates: Decimal
    last_em: Decimal | None
    final_em: Decimal


class _Target(NamedTuple):
    """A year that is forecast from some date."""

    months_before: int
    # By policy, for those that were still covered on the survey date.
    final_ems: dict[str, Decimal | None]


def forecast_backtest(
    connection: Connection,
    as_of: date,
    years: int,
    most_policies: int,
    warnings: list[Notice],
    count: Callable[[int], None],
) -> list[ForecastScore]:
    """Scores the forecasts of the last `years` final EMs. `count` is told how many more forecasts have been made."""
    policy_ids = shuffled(connection.scalars(select(views.policies.c.policy_id)))
    if len(policy_ids) > most_policies:
        text = f"The backtest is of {most_policies:,} of the book's {len(policy_ids):,} policies, picked by lot."
        warnings.append(Notice(Code.BACKTEST_INCOMPLETE, text))
    by_type = defaultdict(list)
    for policy in registered(connection, policy_ids[:most_policies]):
        by_type[policy.employer_type].append(policy)

    trial = _Trial(connection, count)
    for employer_type, policies in sorted(by_type.items()):
        for day, targets in sorted(_targets(connection, employer_type, policies, as_of, years).items()):
            trial.forecast_on(day, policies, targets)
    warnings += trial.warnings()
    return list(_scores(trial.cases))


def _targets(
    connection: Connection, employer_type: str, policies: Sequence[Policy], as_of: date, years: int
) -> dict[date, dict[int, _Target]]:
    """By each date to forecast from, and then by policy year."""
    plans = plans_in_force(connection)
    first_projected = first_projected_year(plans, employer_type, as_of).policy_year
    targets: dict[date, dict[int, _Target]] = defaultdict(dict)
    for policy_year in range(first_projected - years, first_projected):
        survey_date = RatingYear.of(plans, employer_type, policy_year, as_of).period.survey_date
        final_ems = {
            final.inputs.policy.policy_id: final.em
            for final in EmCalculator(connection, policy_year, as_of).calculations(policies, brief=True)
            if final.inputs.conditions.ends_on > survey_date
        }
        for months in MONTHS_BEFORE:
            # Counted from the day after, so that one month's end leads to another's.
            day = months_later(survey_date + ONE_DAY, -months) - ONE_DAY
            targets[day][policy_year] = _Target(months, final_ems)
    return targets


class _Trial:
    """Gathers the cases, and counts the forecasts that cannot be scored."""

    def __init__(self, connection: Connection, count: Callable[[int], None]) -> None:
        self._connection = connection
        self._count = count
        self._left_out: Counter[str] = Counter()
        self.cases: list[_Case] = []

    def forecast_on(self, day: date, policies: Sequence[Policy], targets: dict[int, _Target]) -> None:
        """Makes one date's forecasts for policies of one employer type."""
        in_force = [policy for policy in policies if policy.effective_on <= day]
        if not in_force:
            return
        policy = views.policies.c
        known_later = set(self._connection.scalars(select(policy.policy_id).where(policy.known_from > day)))
        last_ems: dict[str, Decimal | None] = {}
        for rows in assumed_years(self._connection, in_force, day, with_early_ems=False):
            inputs = next(iter(rows)).actual.inputs
            if not inputs.period.projected:
                last_ems = {row.actual.inputs.policy.policy_id: row.actual.em for row in rows}
            elif inputs.policy_year in targets:
                self._score_year(rows, targets[inputs.policy_year], last_ems, known_later)
            if inputs.policy_year >= max(targets):
                return

    def _score_year(
        self, rows: list[AssumedYear], target: _Target, last_ems: dict[str, Decimal | None], known_later: set[str]
    ) -> None:
        # A group's members share one range. Both are by the roster that lists them.
        group_ranges: dict[str, EmRange | None] = {}
        members_cases: dict[str, list[_Case]] = defaultdict(list)
        for row in rows:
            self._count(1)
            inputs = row.assumed.inputs
            policy_id = inputs.policy.policy_id
            if policy_id not in target.final_ems:
                continue
            final_em = target.final_ems[policy_id]
            if final_em is None or row.at_expected.em is None:
                self._left_out["the plan lacks a figure"] += 1
                continue
            roster = inputs.pooled_in.roster if inputs.pooled_in else None
            em_range = group_ranges[roster] if roster in group_ranges else self._range(row, known_later)
            if roster:
                group_ranges[roster] = em_range
            if em_range is None:
                self._left_out["the book had too little history by their dates"] += 1
                continue
            case = _Case(
                employers=_employers(row),
                months_before=target.months_before,
                em_range=em_range,
                at_plan_rates=row.at_expected.em,
                last_em=last_ems.get(policy_id),
                final_em=final_em,
            )
            self.cases.append(case)
            if roster:
                members_cases[roster].append(case)
        for cases in members_cases.values():
            # The group's own figures are those that most of its members have.
            [(usual, _members)] = Counter(cases).most_common(1)
            self.cases.append(usual._replace(employers="groups"))

    def _range(self, row: AssumedYear, known_later: set[str]) -> EmRange | None:
        calculation = row.assumed
        policy_ids = {calculation.inputs.policy.policy_id, *(loss.policy_id for loss in calculation.applied_losses)}
        # Such a policy's claims are valued when its history starts, which the forecast could not have known.
        if policy_ids & known_later:
            return None
        return outlook(self._connection, calculation).em_range

    def warnings(self) -> Iterator[Notice]:
        """What was left out, and why."""
        for reason, forecasts in sorted(self._left_out.items()):
            yield Notice(
                Code.BACKTEST_INCOMPLETE, f"The backtest leaves out {counted(forecasts, 'forecast')}: {reason}."
            )
        if not self.cases:
            yield Notice(Code.BACKTEST_INCOMPLETE, "No forecast could be set against a final EM.")


def _employers(row: AssumedYear) -> Employers:
    """The kind of employer, as the forecast saw it."""
    modification = row.at_expected.modification
    assert modification is not None
    assert modification.expected is not None
    if row.assumed.group:
        return "group_members"
    if modification.is_base_rated:
        return "base_rated"
    if modification.expected >= _LARGE_FROM:
        return "large"
    if modification.expected >= _MEDIUM_FROM:
        return "medium"
    return "small"


def _scores(cases: list[_Case]) -> Iterator[ForecastScore]:
    """A row for all employers at each distance, and one for each kind that has any forecasts."""
    for employers in get_args(Employers):
        if employers == "all":
            of_kind = [case for case in cases if case.employers != "groups"]
        else:
            of_kind = [case for case in cases if case.employers == employers]
        for months in MONTHS_BEFORE:
            chosen = [case for case in of_kind if case.months_before == months]
            if chosen or employers == "all":
                yield _score(employers, months, chosen)


def _score(employers: Employers, months_before: int, cases: list[_Case]) -> ForecastScore:
    def error(em: Decimal, case: _Case) -> Fraction:
        return Fraction(em) - Fraction(case.final_em)

    likely = misses([error(case.em_range.likely, case) for case in cases])
    at_plan_rates = misses([error(case.at_plan_rates, case) for case in cases])
    last_em_errors = [error(case.last_em, case) for case in cases if case.last_em is not None]
    last_em = misses(last_em_errors)
    return ForecastScore(
        employers=employers,
        months_before=months_before,
        forecasts=len(cases),
        error=likely.error,
        last_em_error=last_em.error,
        bias=likely.bias,
        too_high=likely.too_high,
        too_low=likely.too_low,
        range_held=mean(case.em_range.low <= case.final_em <= case.em_range.high for case in cases),
        range_should_hold=mean(case.em_range.chance for case in cases),
        range_width=mean(Fraction(case.em_range.high) - Fraction(case.em_range.low) for case in cases),
        below_range=mean(case.final_em < case.em_range.low for case in cases),
        above_range=mean(case.final_em > case.em_range.high for case in cases),
        last_em_forecasts=len(last_em_errors),
        last_em_bias=last_em.bias,
        plan_rates_error=at_plan_rates.error,
        plan_rates_bias=at_plan_rates.bias,
        plan_rates_too_high=at_plan_rates.too_high,
    )
