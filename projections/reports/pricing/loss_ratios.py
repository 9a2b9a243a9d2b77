"""The whole book's loss ratios by segment, with group rated policies set against the others."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Literal, NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.events.marks import AsWord, Label
from compledger.events.notices import Notice
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.rules.dates import ONE_DAY, months_later, policy_year_of, policy_year_start
from compledger.rules.money import Cents, cents, dollars, rounded
from compledger.rules.words import counted, some_of

Segmenting = Literal["group", "program", "industry", "size"]
# The age at which the fund's own report compares its years.
USUAL_AGE_MONTHS = 21

_RatedAs = Literal["group", "non_group", "all"]
_ROW_ORDER: tuple[_RatedAs, ...] = ("group", "non_group", "all")
_EMPLOYER_TYPES = ("private", "public")
# In dollars of standard premium, where each band of size ends and the next begins.
_SIZE_BOUNDS = (1_000, 10_000, 100_000, 1_000_000)
_WHY_LEFT_OUT = {
    Code.CLAIMS_UNKNOWN_AT_AGE: "their claims are not known at that age",
    Code.PREMIUM_INCOMPLETE: "their premium is incomplete, or they have reported no payroll for the year",
}


@dataclass(frozen=True)
class LossRatio:
    """One segment's losses over its premium, for one policy year at one age.

    `premium` is before deductible credits and `incurred` before deductibles. `relativity` is to non-group.
    """

    policy_year: int
    age_months: int
    segment: AsWord[str]
    rating: AsWord[Literal["group", "non_group", "all"]]
    policies: int
    claims: int
    incurred: Decimal
    premium: Decimal
    loss_ratio: Decimal | None
    relativity: Annotated[Decimal | None, Label("To non-group")]


class _Segment(NamedTuple):
    """A part of the book. Segments are shown in order of `place`, and then of name."""

    place: int
    name: str


_NO_PROGRAM = _Segment(1, "none")
# These two come after any industry group's number.
_UNKNOWN_INDUSTRY = _Segment(10**7, "unknown")
_WHOLE_BOOK = _Segment(10**8, "all")


@dataclass
class _Totals:
    policies: int = 0
    claims: int = 0
    incurred: Cents = 0
    premium: Fraction = Fraction()

    def add_policy(self, premium: Fraction, losses: list[Cents]) -> None:
        """Counts one policy, with the incurred amount of each of its claims."""
        self.policies += 1
        self.claims += len(losses)
        self.incurred += sum(losses)
        self.premium += premium

    @property
    def loss_ratio(self) -> Fraction | None:
        """The losses over the premium, if there is any."""
        if not self.premium:
            return None
        return self.incurred / self.premium


def loss_ratios(
    connection: Connection, year: int, age_months: int, by: Segmenting, as_of: date, warnings: list[Notice]
) -> Iterator[LossRatio]:
    """One policy year's loss ratios. Its claims are valued at one age from its start, so that years compare."""
    valued_on = _valuation_dates(year, age_months, as_of)
    totals: dict[_Segment, dict[_RatedAs, _Totals]] = defaultdict(lambda: defaultdict(_Totals))
    left_out: dict[Code, list[str]] = defaultdict(list)
    for account, losses in _accounts_with_losses(connection, year, as_of, valued_on):
        policy = account.policy
        day = valued_on[policy.employer_type]
        premium = account.standard_premium
        if day > as_of or policy.known_from > day:
            left_out[Code.CLAIMS_UNKNOWN_AT_AGE].append(policy.policy_id)
        elif premium is None or not account.payroll.reported:
            left_out[Code.PREMIUM_INCOMPLETE].append(policy.policy_id)
        else:
            rated_as: _RatedAs = "group" if account.calculation.group else "non_group"
            for segment in (*_segments(account, premium, by), _WHOLE_BOOK):
                totals[segment][rated_as].add_policy(premium, losses)
                totals[segment]["all"].add_policy(premium, losses)

    for code, policy_ids in left_out.items():
        policies_are = counted(len(policy_ids), "policy is", "policies are")
        text = f"For {year}, {policies_are} left out, as {_WHY_LEFT_OUT[code]}: {some_of(policy_ids)}."
        warnings.append(Notice(code, text))
    for segment in sorted(totals):
        yield from _rows(year, age_months, segment, totals[segment])


def _valuation_dates(year: int, age_months: int, as_of: date) -> dict[str, date]:
    """By employer type, the day on which a policy year reaches an age. It is refused if none has been reached."""
    valued_on = {
        employer_type: months_later(policy_year_start(year, employer_type), age_months) - ONE_DAY
        for employer_type in _EMPLOYER_TYPES
    }
    earliest = min(valued_on.values())
    if as_of < earliest:
        raise Refused(f"Policy year {year} is not {age_months} months old until {earliest}. Give a lower age")
    return valued_on


def _accounts_with_losses(
    connection: Connection, year: int, as_of: date, valued_on: dict[str, date]
) -> Iterator[tuple[Account, list[Cents]]]:
    """Each account that has payroll or claims in the policy year, with the incurred amount of each claim."""
    for accounts in Pricer(connection, year, as_of).every_account():
        policies = [account.policy for account in accounts]
        losses_by_policy: dict[str, list[Cents]] = defaultdict(list)
        for employer_type, day in valued_on.items():
            policy_ids = [policy.policy_id for policy in policies if policy.employer_type == employer_type]
            for claim in loss_run(connection, day, Selection(policy_ids)):
                if policy_year_of(claim.injury_date, employer_type) == year:
                    losses_by_policy[claim.policy_id].append(cents(claim.incurred or Decimal()))
        for account in accounts:
            losses = losses_by_policy[account.policy.policy_id]
            if account.payroll.reported or losses:
                yield account, losses


def _segments(account: Account, premium: Fraction, by: Segmenting) -> list[_Segment]:
    """The segments that a policy is in, besides the whole book. By program, it is in as many as it has programs."""
    match by:
        case "program":
            return [_Segment(0, program) for program in account.programs] or [_NO_PROGRAM]
        case "industry":
            if account.industry_group is None:
                return [_UNKNOWN_INDUSTRY]
            return [_Segment(account.industry_group, str(account.industry_group))]
        case "size":
            return [_size_band(premium)]
        case "group":
            return []


def _size_band(premium: Fraction) -> _Segment:
    band = bisect_right(_SIZE_BOUNDS, premium / 100)
    if band == 0:
        return _Segment(band, f"under {_SIZE_BOUNDS[band]:,}")
    lower_bound = _SIZE_BOUNDS[band - 1]
    if band == len(_SIZE_BOUNDS):
        return _Segment(band, f"{lower_bound:,} and over")
    return _Segment(band, f"{lower_bound:,} to under {_SIZE_BOUNDS[band]:,}")


def _rows(year: int, age_months: int, segment: _Segment, by_rating: dict[_RatedAs, _Totals]) -> Iterator[LossRatio]:
    non_group_ratio = by_rating.get("non_group", _Totals()).loss_ratio
    for rated_as in _ROW_ORDER:
        totals = by_rating.get(rated_as)
        if totals is None:
            continue
        ratio = totals.loss_ratio
        relativity = None
        if non_group_ratio and ratio is not None:
            relativity = rounded(ratio / non_group_ratio, 2)
        yield LossRatio(
            policy_year=year,
            age_months=age_months,
            segment=segment.name,
            rating=rated_as,
            policies=totals.policies,
            claims=totals.claims,
            incurred=dollars(totals.incurred),
            premium=dollars(totals.premium),
            loss_ratio=None if ratio is None else rounded(ratio, 3),
            relativity=relativity,
        )
