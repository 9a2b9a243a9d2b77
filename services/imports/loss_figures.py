"""A loss run's row gives some of paid, outstanding and incurred, by category or in total. This works out the rest."""

from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from typing import Any

from compledger.services.imports.headers import CATEGORIES
from compledger.services.imports.report import Fault
from compledger.services.imports.totals import ZERO

# Four figures and their total, each rounded to the cent on its own.
_TOLERANCE = Decimal("0.025")
_HALF_A_CENT = Decimal("0.005")


class Measure:
    """The names of the fields that hold one measure, such as paid: its total, and its part in each category."""

    def __init__(self, total: str) -> None:
        self.total = total
        self.by_category = {category: f"{total}_{category}" for category in CATEGORIES}
        self.medical = self.by_category["medical"]
        self.indemnity = self.by_category["indemnity"]
        self.expense = self.by_category["expense"]
        self.parts = (self.medical, self.indemnity, self.expense)
        # Expense is no part of a claim's losses.
        self.losses = (self.medical, self.indemnity)


PAID = Measure("paid")
OUTSTANDING = Measure("outstanding")
INCURRED = Measure("incurred")


def sum_of(values: dict[str, Any], names: Iterable[str]) -> Decimal:
    """The sum of those of these amounts that a row has."""
    total = ZERO
    for name in names:
        if name in values:
            total += values[name]
    return total


class Disagreement(Exception):
    """A row's amounts contradict each other."""

    def __init__(self, field: str, reason: str) -> None:
        self.fault = Fault(field, reason)


class LossFigures:
    """Fills in one row's paid and outstanding by category. What the row does not determine stays unstated."""

    def __init__(self, values: dict[str, Any], supplied: Collection[str], note: Callable[[str], None]) -> None:
        self._values = values
        self._supplied = supplied
        self._note = note
        self._recovered = values.get("recovered", ZERO)

    def complete(self) -> None:
        """Adds to the row's values what each of its totals implies, or raises a Disagreement."""
        values = self._values
        for paid, outstanding, incurred in zip(PAID.parts, OUTSTANDING.parts, INCURRED.parts, strict=True):
            if incurred in values:
                self._apply_incurred_of_category(paid, outstanding, incurred)
        for measure in (PAID, OUTSTANDING):
            if measure.total in values:
                self._apply_total(measure)
        has_total_incurred = "incurred" in values or "net_incurred" in values
        if not has_total_incurred and not self._unstated_losses(INCURRED):
            self._apply_total_incurred(INCURRED.medical, sum_of(values, INCURRED.parts))
        if "net_incurred" in values:
            self._apply_total_incurred("net_incurred", values["net_incurred"] + self._recovered)
        if "incurred" in values:
            self._apply_total_incurred("incurred", values["incurred"])
        self._check_outstanding()

    def _apply_incurred_of_category(self, paid: str, outstanding: str, incurred: str) -> None:
        """Checks one category's three fields against each other, or works out the one that is missing."""
        values = self._values
        stated_sum = sum_of(values, (paid, outstanding))
        if paid in values and outstanding in values:
            if not self._agrees(values[incurred], (stated_sum, stated_sum - self._recovered)):
                raise _unequal(incurred, values[incurred], "paid and outstanding", stated_sum)
        elif paid in values or outstanding in values or not values[incurred]:
            rest = values[incurred] - stated_sum
            values.setdefault(paid, rest)
            values.setdefault(outstanding, rest)

    def _apply_total(self, measure: Measure) -> None:
        """Checks total paid or total outstanding against its parts, or puts what they leave into one of them."""
        total = self._values[measure.total]
        stated_sum = sum_of(self._values, measure.parts)
        if self._unstated_losses(measure) and total != stated_sum:
            self._assign_rest(measure.total, total - stated_sum, measure)
        elif self._agrees(total, (stated_sum, sum_of(self._values, measure.losses))):
            self._zero_unstated(measure)
        else:
            raise _unequal(measure.total, total, "its parts", stated_sum)

    def _apply_total_incurred(self, field_name: str, total: Decimal) -> None:
        """A total may leave out expense, and may be net of recoveries. Where it must be split, it is neither."""
        with_expense = sum_of(self._values, PAID.parts + OUTSTANDING.parts)
        without_expense = sum_of(self._values, PAID.losses + OUTSTANDING.losses)
        readings = [with_expense, without_expense]
        # The total of net_incurred comes here with its recoveries added back.
        may_be_net = field_name != "net_incurred"
        if may_be_net:
            readings += [with_expense - self._recovered, without_expense - self._recovered]
        incomplete = [measure for measure in (PAID, OUTSTANDING) if self._unstated_losses(measure)]
        if self._agrees(total, readings):
            self._zero_unstated(PAID)
            self._zero_unstated(OUTSTANDING)
        elif len(incomplete) == 1:
            if self._recovered and may_be_net:
                self._note("Incurred is read as before recoveries. If it is net of them, map it to net_incurred")
            [measure] = incomplete
            self._assign_rest(field_name, total - with_expense, measure)
        elif incomplete:
            reason = f"the row does not say how much of {total} is paid. Fill in its empty amounts"
            raise Disagreement(field_name, reason)
        else:
            raise _unequal(field_name, total, "paid and outstanding", with_expense)

    def _check_outstanding(self) -> None:
        """An outstanding that is below zero by no more than rounding becomes zero."""
        for name in OUTSTANDING.parts:
            outstanding = self._values.get(name, 0)
            if outstanding >= 0:
                continue
            if outstanding < -_TOLERANCE:
                why = "it cannot be negative" if name in self._supplied else "incurred is less than paid"
                raise Disagreement(name, f"outstanding comes to {outstanding}: {why}. Correct the row")
            self._values[name] = ZERO

    def _agrees(self, total: Decimal, readings: Iterable[Decimal]) -> bool:
        """Whether a total is, but for rounding, one of the sums that it could mean."""
        gap = min(abs(total - reading) for reading in readings)
        if _HALF_A_CENT <= gap <= _TOLERANCE:
            self._note("A total differs from its parts by a cent or two, and the parts are used")
        return gap <= _TOLERANCE

    def _unstated_losses(self, measure: Measure) -> list[str]:
        return [name for name in measure.losses if name not in self._values]

    def _zero_unstated(self, measure: Measure) -> None:
        """A file with no column for expense says nothing of it."""
        for name in measure.losses:
            self._values.setdefault(name, ZERO)
        if measure.expense in self._supplied:
            self._values.setdefault(measure.expense, ZERO)

    def _assign_rest(self, total_field: str, rest: Decimal, measure: Measure) -> None:
        """Puts what a total has beyond its stated parts into a category that the row leaves unstated."""
        if rest < -_TOLERANCE and (measure is OUTSTANDING or sum_of(self._values, measure.parts) > 0):
            reason = f"it is {-rest} less than the figures that it should include. Correct the row"
            raise Disagreement(total_field, reason)
        unstated = self._unstated_losses(measure)
        if len(unstated) == 1:
            [name] = unstated
        else:
            self._note("A total that is not split counts as medical on a medical-only claim, and else as indemnity")
            is_medical_only = self._values.get("kind") == "medical_only"
            name = measure.medical if is_medical_only else measure.indemnity
        if self._values.get(measure.expense):
            self._note("Totals that had to be split are read as including expense")
        self._values[name] = rest
        self._zero_unstated(measure)


def _unequal(field_name: str, total: Decimal, parts_in_words: str, sum_of_parts: Decimal) -> Disagreement:
    remedy = 'Correct the row, or map the missing columns. If "reserve" means incurred here, say so in a mapping'
    return Disagreement(field_name, f"it is {total:,}, and {parts_in_words} add up to {sum_of_parts:,}. {remedy}")
