"""The part of `Ledger` about premium and the rating programs."""

from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal

from compledger.events.errors import NotFound, UsageError
from compledger.events.fields import Program
from compledger.events.notices import Notice
from compledger.projections.reads.policies import one_policy
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.experience import groups
from compledger.projections.reports.pricing.accounts import Pricer
from compledger.projections.reports.pricing.compare import Option, compare
from compledger.projections.reports.pricing.deductible_what_if import DeductibleTerms, DeductibleYear, under_deductible
from compledger.projections.reports.pricing.employer_retro import employer_evaluations
from compledger.projections.reports.pricing.group_retro import group_evaluations, member_evaluations
from compledger.projections.reports.pricing.loss_ratios import USUAL_AGE_MONTHS, LossRatio, Segmenting, loss_ratios
from compledger.projections.reports.pricing.plan_impact import Impact, plan_impact
from compledger.projections.reports.pricing.premiums import Premium, PremiumSheet, premium_sheet, premiums
from compledger.projections.reports.pricing.retro import Evaluation
from compledger.projections.reports.pricing.roster_check import RosterCheck, check_roster
from compledger.rules.plans.plan import Plan
from compledger.services.ledger.base import AsOf, LedgerBase, check_selection, checked_choice, checked_year

MOST_AGE_MONTHS = 1200


class PricingMethods(LedgerBase):
    """Premium, retrospective rating, the choice among programs, and how well the book is rated."""

    def premium(self, policy_id: str, year: int, *, as_of: AsOf = None) -> PremiumSheet:
        """One policy's premium, with its working."""
        with self._reading() as connection:
            return premium_sheet(connection, policy_id, checked_year(year), self._day(as_of))

    def premiums(self, year: int, *, as_of: AsOf = None, selection: Selection = EVERY) -> Iterator[Premium]:
        """Every policy's premium, or the selected ones', in order of policy.

        The arguments are checked at once. The policies are priced, and a connection held, only while it is iterated.
        """
        check_selection(selection)
        policy_year = checked_year(year)
        day = self._day(as_of)

        def rows() -> Iterator[Premium]:
            with self._reading() as connection:
                for accounts in Pricer(connection, policy_year, day).every_account(selection):
                    self._count("premium", len(accounts))
                    yield from premiums(accounts)

        return rows()

    def compare(
        self, policy_id: str, year: int | None = None, *, as_of: AsOf = None, group_id: str | None = None
    ) -> list[Option]:
        """Each program and deductible level, best first. `group_id` adds a group that the policy might join."""
        day = self._day(as_of)
        warnings: list[Notice] = []
        with self._reading() as connection:
            policy_year = self._year_or_next(connection, policy_id, year, day)
            options = compare(connection, policy_id, policy_year, day, group_id, warnings)
        self._warn_all(warnings)
        return options

    def what_if_deductible(
        self,
        policy_id: str,
        per_claim: Decimal | int | str,
        *,
        stop_loss: bool = False,
        aggregate_limit: Decimal | int | str | None = None,
        as_of: AsOf = None,
    ) -> list[DeductibleYear]:
        """What each past year's claims would have been billed under these terms."""
        terms = DeductibleTerms.of(per_claim=per_claim, stop_loss=stop_loss, aggregate_limit=aggregate_limit)
        warnings: list[Notice] = []
        with self._reading() as connection:
            years = list(under_deductible(connection, policy_id, terms, self._day(as_of), warnings))
        self._warn_all(warnings)
        return years

    def retro(
        self, policy_id: str | None = None, *, group_id: str | None = None, as_of: AsOf = None
    ) -> list[Evaluation]:
        """The evaluations so far and the next: of a policy, of a group, or of the whole book."""
        day = self._day(as_of)
        with self._reading() as connection:
            if policy_id is not None:
                one_policy(connection, policy_id)
                evaluations = [
                    *employer_evaluations(connection, policy_id, day),
                    *member_evaluations(connection, policy_id, day),
                ]
                return [evaluation for evaluation in evaluations if group_id in (None, evaluation.group_id)]
            if group_id is None:
                return [*employer_evaluations(connection, None, day), *group_evaluations(connection, None, day)]
            if not groups.group_years(connection, group_id):
                raise NotFound(f"There is no group {group_id!r}")
            return list(group_evaluations(connection, group_id, day))

    def check_roster(
        self,
        group_id: str,
        year: int,
        members: Collection[str] | None = None,
        *,
        program: Program | None = None,
        as_of: AsOf = None,
    ) -> RosterCheck:
        """Whether these members would be accepted as a group, or without them, the roster that is filed."""
        if isinstance(members, str):
            raise UsageError("members is a list of policy ids")
        if program:
            checked_choice(program, Program)
        with self._reading() as connection:
            return check_roster(connection, group_id, checked_year(year), self._day(as_of), members, program)

    def loss_ratios(
        self,
        years: int | Iterable[int],
        *,
        by: Segmenting = "group",
        age_months: int = USUAL_AGE_MONTHS,
        as_of: AsOf = None,
    ) -> list[LossRatio]:
        """Group against non-group within each segment, with every year valued at the same age."""
        if not 0 < age_months <= MOST_AGE_MONTHS:
            raise UsageError(f"The age must be from 1 to {MOST_AGE_MONTHS} months, not {age_months}")
        if isinstance(years, int):
            years = [years]
        policy_years = sorted({checked_year(year) for year in years})
        checked_choice(by, Segmenting)
        day = self._day(as_of)
        rows: list[LossRatio] = []
        warnings: list[Notice] = []
        with self._reading() as connection:
            for year in policy_years:
                rows += loss_ratios(connection, year, age_months, by, day, warnings)
        self._warn_all(warnings)
        return rows

    def plan_impact(self, before: Plan, after: Plan, year: int | None = None, *, as_of: AsOf = None) -> list[Impact]:
        """Every policy of their employer type, rated on each. The year defaults to the second plan's."""
        policy_year = after.parameters.policy_year if year is None else checked_year(year)
        with self._reading() as connection:
            return list(plan_impact(connection, before, after, policy_year, self._day(as_of)))
