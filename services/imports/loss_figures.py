"""A loss run's row gives some of paid, outstanding and incurred, by category or in total. This works out the rest."""

from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from typing import Any

from compledger.services.imports.headers import CATEGORIES
from compledger.services.imports.kind import ZERO
from compledger.services.imports.report import Fault

# Four figures and their total, each rounded to the cent on its own.
_TOLERANCE = Decimal("0.025")
_LOSSES = CATEGORIES[:2]
PAID, OUTSTANDING, INCURRED = ([f"{m}_{c}" for c in CATEGORIES] for m in ("paid", "outstanding", "incurred"))


class Disagreement(Exception):
    def __init__(self, field: str, reason: str) -> None:
        self.fault = Fault(field, reason)


class Figures:
    """Fills in `values`' paid and outstanding by category. What the row does not determine stays unstated."""

    def __init__(self, values: dict[str, Any], given: Collection[str], note: Callable[[str], None]) -> None:
        self._values, self._given, self._note = values, given, note
        self._recovered = values.get("recovered", ZERO)

    def complete(self) -> None:
        values = self._values
        for names in zip(PAID, OUTSTANDING, INCURRED, strict=True):
            self._category(*names)
        for name, parts in (("paid", PAID), ("outstanding", OUTSTANDING)):
            if name in values:
                self._total(name, values[name], parts)
        if "incurred" not in values and "net_incurred" not in values and all(n in values for n in INCURRED[:2]):
            self._incurred(INCURRED[0], self._sum(INCURRED))
        if "net_incurred" in values:
            self._incurred("net_incurred", values["net_incurred"] + self._recovered)
        if "incurred" in values:
            self._incurred("incurred", values["incurred"])
        for name in OUTSTANDING:
            if values.get(name, 0) < 0:
                if values[name] < -_TOLERANCE:
                    why = "it cannot be negative" if name in self._given else "incurred is less than paid"
                    raise Disagreement(name, f"outstanding comes to {values[name]}: {why}. Correct the row")
                values[name] = ZERO

    def _sum(self, names: Iterable[str]) -> Decimal:
        return sum((self._values.get(name, ZERO) for name in names), ZERO)

    def _agrees(self, stated: Decimal, readings: Iterable[Decimal]) -> bool:
        gap = min(abs(stated - reading) for reading in readings)
        if Decimal("0.005") <= gap <= _TOLERANCE:
            self._note("A total differs from its parts by a cent or two, and the parts are used")
        return gap <= _TOLERANCE

    def _category(self, paid: str, outstanding: str, incurred: str) -> None:
        values = self._values
        if incurred not in values:
            return
        both = self._sum((paid, outstanding))
        if paid in values and outstanding in values:
            if not self._agrees(values[incurred], (both, both - self._recovered)):
                raise _unequal(incurred, values[incurred], both, "paid and outstanding")
        elif paid in values or outstanding in values or not values[incurred]:
            values.setdefault(paid, values[incurred] - both)
            values.setdefault(outstanding, values[incurred] - both)

    def _unstated(self, parts: list[str]) -> list[str]:
        return [name for name in parts[:2] if name not in self._values]

    def _zero_the_rest(self, parts: list[str]) -> None:
        for name in parts:
            if name in self._given or not name.endswith("expense"):
                self._values.setdefault(name, ZERO)

    def _total(self, name: str, total: Decimal, parts: list[str]) -> None:
        known = self._sum(parts)
        if self._unstated(parts) and total != known:
            self._share_out(name, total - known, parts)
        elif self._agrees(total, (known, self._sum(parts[:2]))):
            self._zero_the_rest(parts)
        else:
            raise _unequal(name, total, known, "its parts")

    def _incurred(self, name: str, total: Decimal) -> None:
        """A total may leave out expense, and may be net of recoveries. Where it must be split, it is neither."""
        known, losses = self._sum(PAID + OUTSTANDING), self._sum(PAID[:2] + OUTSTANDING[:2])
        unstated = [parts for parts in (PAID, OUTSTANDING) if self._unstated(parts)]
        readings = [known, losses] + [known - self._recovered, losses - self._recovered] * (name != "net_incurred")
        if self._agrees(total, readings):
            self._zero_the_rest(PAID + OUTSTANDING)
        elif len(unstated) == 1:
            if self._recovered and name != "net_incurred":
                self._note("Incurred is read as before recoveries. If it is net of them, map it to net_incurred")
            self._share_out(name, total - known, unstated[0])
        elif unstated:
            raise Disagreement(name, f"the row does not say how much of {total} is paid. Fill in its empty amounts")
        else:
            raise _unequal(name, total, known, "paid and outstanding")

    def _share_out(self, name: str, rest: Decimal, parts: list[str]) -> None:
        unstated = self._unstated(parts)
        if (rest < -_TOLERANCE and self._sum(parts) > 0) or (rest < -_TOLERANCE and parts is OUTSTANDING):
            raise Disagreement(name, f"it is {-rest} less than the figures that it should include. Correct the row")
        if len(unstated) > 1:
            self._note("A total that is not split counts as medical on a medical-only claim, and else as indemnity")
        if self._sum(parts[2:]):
            self._note("Totals that had to be split are read as including expense")
        self._values[unstated[0 if self._values.get("kind") == "medical_only" else -1]] = rest
        self._zero_the_rest(parts)


def _unequal(name: str, stated: Decimal, found: Decimal, parts: str) -> Disagreement:
    remedy = 'Correct the row, or map the missing columns. If "reserve" means incurred here, say so in a mapping'
    return Disagreement(name, f"it is {stated:,}, and {parts} add up to {found:,}. {remedy}")
