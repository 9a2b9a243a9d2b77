"""Reads the past years on which an employer's options are costed: its own, and those of its predecessors."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from fractions import Fraction
from itertools import islice

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.payroll import all_reported
from compledger.projections.reads.policies import registered
from compledger.projections.reads.selection import Selection
from compledger.projections.reads.valuation_dates import valued_earlier
from compledger.projections.reports.pricing.accounts import Account
from compledger.projections.reports.pricing.retro import unknown_claims, valued
from compledger.projections.reports.reserving.triangles import Segment, read_triangle
from compledger.rules.book.registration import Policy
from compledger.rules.book.succession import Lineage
from compledger.rules.dates import ONE_DAY, DateRange, policy_year_of, policy_year_range
from compledger.rules.money import rounded
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing import exposure
from compledger.rules.pricing.past_payroll import PastPayroll
from compledger.rules.pricing.past_years import AgedClaims, History, PastYear, age_months, is_usable
from compledger.rules.pricing.retro import RetroClaim
from compledger.rules.reserving.assumptions import Development
from compledger.rules.reserving.pattern import Pattern
from compledger.rules.words import some_of

# Costs are worked out on this many ended policy years, found among the latest `_YEARS_SEARCHED`.
PAST_YEARS = 5
_YEARS_SEARCHED = 11
# At year ends, so that no factor holds injuries that were still to happen.
_WHOLE_BOOK_AT_YEAR_ENDS = Segment(diagonal_month=12)
_RANKED_LAST = "So what claims would cost under a deductible or retro is unknown, and those options come last."


def claim_history(connection: Connection, account: Account, as_of: date, warnings: list[Notice]) -> History:
    """The years before an account's that have payroll or claims, and the running one. It warns of how they are used."""
    try:
        history = pooled_history(connection, [account], as_of)
    except MissingFigure as missing:
        warnings.append(missing.notice.reworded(f"{missing.notice}. {_RANKED_LAST}"))
        return History()
    if not history.years:
        warnings.append(Notice(Code.NO_PAST_YEARS, f"No earlier policy year has payroll or claims. {_RANKED_LAST}"))
        return history
    predecessor_ids = [takeover.policy_id for takeover in account.calculation.inputs.predecessors]
    warnings += _basis(history, predecessor_ids, as_of)
    return history


def pooled_history(connection: Connection, accounts: Sequence[Account], as_of: date) -> History:
    """The past years of some accounts of one type and year, together. Raises MissingFigure if claims are unknown."""
    record = _Record(connection, accounts, as_of)
    history = History(list(islice(record.ended_years(), PAST_YEARS)), record.running_year())
    if not history.years:
        return history
    # Year ends that came after the last loss run would read as years in which nothing grew.
    pattern = _book_pattern(connection, record.valued_on)
    if pattern is None and record.valued_on < as_of:
        pattern = _book_pattern(connection, as_of)
    return history._replace(pattern=pattern, loss_run_dates=record.loss_run_dates)


def _claims_by_year(
    connection: Connection, policies: list[Policy], day: date, loss_run_dates: Mapping[str, date]
) -> dict[int, dict[date, list[RetroClaim]]]:
    """Some policies' claims on a day, by policy year and by when they were valued. It may raise MissingFigure."""
    if unknown := [policy.policy_id for policy in policies if policy.known_from > day]:
        raise unknown_claims(unknown, day)
    employer_types = {policy.policy_id: policy.employer_type for policy in policies}
    by_year: dict[int, dict[date, list[RetroClaim]]] = defaultdict(lambda: defaultdict(list))
    for claim in loss_run(connection, day, Selection(list(employer_types))):
        policy_year = policy_year_of(claim.injury_date, employer_types[claim.policy_id])
        by_year[policy_year][loss_run_dates.get(claim.policy_id, day)].append(valued(claim, day))
    return dict(by_year)


class _Record:
    """All the payroll and claims of some employers and their predecessors, cut into policy years."""

    def __init__(self, connection: Connection, accounts: Sequence[Account], as_of: date) -> None:
        [self._employer_type] = {account.policy.employer_type for account in accounts}
        [self._priced_year] = {account.policy_year for account in accounts}
        self._priced_payroll = _total_payroll(accounts)
        self._as_of = as_of

        lineage = Lineage(sale for account in accounts for sale in account.calculation.inputs.predecessors)
        policy_ids = set(lineage.with_predecessors(account.policy.policy_id for account in accounts))
        policies = registered(connection, policy_ids)
        self.loss_run_dates = valued_earlier(connection, policies, as_of)
        self._claims = _claims_by_year(connection, policies, as_of, self.loss_run_dates)
        # Days after the last loss run are not free of claims: their claims are unknown.
        self.valued_on = max(self.loss_run_dates.get(account.policy.policy_id, as_of) for account in accounts)

        stretches = all_reported(connection, policy_ids, as_of)
        reported = {policy_id: stretches[policy_id] for policy_id in policy_ids}
        conditions = conditions_of(connection, policy_ids)
        self._payroll = PastPayroll(self._employer_type, reported, lineage, conditions, self.loss_run_dates)
        covered_until = max(account.conditions.ends_on for account in accounts) - ONE_DAY
        self._span = DateRange(self._first_day(policies), min(self.valued_on, covered_until))

    def _first_day(self, policies: Sequence[Policy]) -> date:
        """The day from which the ledger has the employer's claims. Coverage may have begun long before its records."""
        first_reported = self._payroll.first_reported
        covered_from = min(policy.effective_on for policy in policies)
        first_year = min(self._claims, default=None)
        if first_year is None or policy_year_of(first_reported, self._employer_type) < first_year:
            return first_reported
        year = self._whole(first_year)
        if year.first_day < covered_from <= year.last_day:
            return min(covered_from, first_reported)
        return year.first_day

    def ended_years(self) -> Iterator[PastYear]:
        """The years that have ended, the latest first, leaving out one with neither payroll nor claims."""
        for years_ago in range(1, _YEARS_SEARCHED + 1):
            policy_year = self._priced_year - years_ago
            if self._whole(policy_year).last_day > self._as_of:
                continue
            has_figures = policy_year in self._claims or self._payroll.is_reported_in(policy_year)
            if has_figures and self._known_days(policy_year).days:
                yield self._year(policy_year)

    def running_year(self) -> PastYear | None:
        """The policy year that is under way, if it has claims and is not after the one that is priced."""
        policy_year = policy_year_of(self._as_of + ONE_DAY, self._employer_type)
        if policy_year > self._priced_year or policy_year not in self._claims:
            return None
        if not self._known_days(policy_year).days:
            return None
        return self._year(policy_year)

    def _whole(self, policy_year: int) -> DateRange:
        return policy_year_range(policy_year, self._employer_type)

    def _known_days(self, policy_year: int) -> DateRange:
        return self._whole(policy_year).overlap(self._span)

    def _year(self, policy_year: int) -> PastYear:
        days = self._known_days(policy_year)
        length = Fraction(days.days, self._whole(policy_year).days)
        by_date = dict(self._claims.get(policy_year, {}))
        latest_claims = by_date.pop(self.valued_on, [])
        return PastYear(
            policy_year=policy_year,
            claims=latest_claims,
            length=length,
            payroll_growth=self._payroll_growth(policy_year, days, length),
            age_months=age_months(days, self.valued_on),
            valued_earlier=[AgedClaims(claims, age_months(days, day)) for day, claims in sorted(by_date.items())],
        )

    def _payroll_growth(self, policy_year: int, days: DateRange, length: Fraction) -> Fraction | None:
        then = self._payroll.total(policy_year, days)
        if self._priced_payroll is None or then <= 0:
            return None
        return self._priced_payroll * length / then


def _total_payroll(accounts: Sequence[Account]) -> Fraction | None:
    total = Fraction()
    for account in accounts:
        if account.payroll.whole is None:
            return None
        total += exposure.total_payroll(account.payroll.whole)
    return total


def _book_pattern(connection: Connection, as_of: date) -> Pattern | None:
    """How the whole book's incurred losses have grown with age, if it has shown that."""
    triangle = read_triangle(connection, as_of, _WHOLE_BOOK_AT_YEAR_ENDS)
    if not triangle.origins:
        return None
    pattern = Pattern(triangle, "incurred", Development())
    return pattern if is_usable(pattern) else None


def _basis(history: History, predecessor_ids: list[str], as_of: date) -> Iterator[Notice]:
    """What the costs rest on, and what could not be allowed for."""
    sentences = [_years_sentence(history, predecessor_ids, as_of)]
    if history.loss_run_dates:
        dates = [f"{policy_id} on {day}" for policy_id, day in sorted(history.loss_run_dates.items())]
        sentences.append(
            f"Nothing has moved since the loss run of {some_of(dates)}, so its claims count as valued then, "
            "and its later days are left out."
        )
    if history.pattern is None:
        code = Code.COSTS_NOT_DEVELOPED
        sentences.append("The book has no pattern to develop them by, so the latest years are likely to be low.")
    else:
        code = Code.COSTS_FROM_PAST_YEARS
        factors = [history.development(aged) for year in history.years for aged in year.by_age]
        sentences.append(f"They are developed by the book's pattern ({_factors(factors)}).")
    if growth := [year.payroll_growth for year in history.years if year.payroll_growth is not None]:
        sentences.append(f"They are scaled to the year's payroll ({_factors(growth)}).")
    sentences.append("A year to come can be worse than any of these.")
    yield Notice(code, " ".join(sentences))

    with_claims = (year for year in history.years if any(aged.claims for aged in year.by_age))
    if unscaled := sorted(year.policy_year for year in with_claims if year.payroll_growth is None):
        text = f"There is no payroll to scale the claims of {some_of(unscaled)} by, so they count as they are."
        yield Notice(Code.PAYROLL_NOT_REPORTED, text)
    if sum(year.length for year in history.years) < 1:
        yield Notice(Code.NO_PAST_YEARS, "Costs rest on less than a year of claims, so they are a poor guide.")


def _years_sentence(history: History, predecessor_ids: list[str], as_of: date) -> str:
    phrases = []
    if ended := sorted(year.policy_year for year in history.ended):
        first = min(ended)
        last = max(ended)
        phrases.append(f"policy year {first}" if first == last else f"policy years {first} to {last}")
    if history.running:
        where_worse = " where that is worse" if ended else ""
        phrases.append(f"{history.running.policy_year} so far{where_worse}")
    sentence = f"Costs use the claims of {', and of '.join(phrases)}, as known on {as_of}"
    if predecessor_ids:
        sentence += f", with those of {some_of(predecessor_ids)}"
    return f"{sentence}."


def _factors(factors: Sequence[Fraction]) -> str:
    lowest = rounded(min(factors), 2)
    highest = rounded(max(factors), 2)
    if lowest == highest:
        return f"x {lowest}"
    return f"x {lowest} to {highest}"
