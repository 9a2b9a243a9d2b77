"""The part of `Ledger` that says why a modifier is what it is, and what it could be."""

from decimal import Decimal

from compledger.projections.reports.experience import groups
from compledger.projections.reports.experience.changes import Change, change
from compledger.projections.reports.experience.forecast import Forecast, forecast
from compledger.projections.reports.experience.path import PathPoint, path
from compledger.projections.reports.experience.what_if import DeductibleTerms, DeductibleYear, under_deductible
from compledger.services.ledger.base import AsOf, LedgerBase, checked_year


class Explanations(LedgerBase):
    """Where a policy's year is optional, it defaults to the first that is still projected."""

    def change(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None, since: AsOf = None) -> Change:
        """Why a modifier differs from what it was on the date `since`, or else from the year before's."""
        day, earlier = self._day(as_of), None if since is None else self._day(since, "since")
        with self._reading() as connection:
            return change(connection, policy_id, self._year_or_next(connection, policy_id, year, day), day, earlier)

    def path(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None) -> list[PathPoint]:
        """A modifier at each of the two years of month ends before it was, or is now, valued."""
        day = self._day(as_of)
        with self._reading() as connection:
            return list(path(connection, policy_id, self._year_or_next(connection, policy_id, year, day), day))

    def forecast(self, policy_id: str, *, as_of: AsOf = None) -> list[Forecast]:
        """The three policy years after the one in force."""
        with self._reading() as connection:
            return list(forecast(connection, policy_id, self._day(as_of)))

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
        warnings: list[str] = []
        with self._reading() as connection:
            years = list(under_deductible(connection, policy_id, terms, self._day(as_of), warnings))
        self._warn_all(warnings)
        return years

    def group(self, group_id: str, year: int | None = None, *, as_of: AsOf = None) -> groups.GroupReport:
        """Each member's effect on a group's modifier. The year defaults to the last with a roster, up to next year."""
        wanted = None if year is None else checked_year(year)
        with self._reading() as connection:
            return groups.group_report(connection, group_id, wanted, self._day(as_of))
