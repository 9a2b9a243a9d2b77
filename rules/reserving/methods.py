"""Each method's ultimate losses. docs/reserving.md defines them."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import get_args

from compledger.events.errors import Refused, UsageError
from compledger.rules.reserving import severity
from compledger.rules.reserving.assumptions import Assumptions, Estimate
from compledger.rules.reserving.pattern import Pattern
from compledger.rules.reserving.triangle import Origin, Triangle
from compledger.rules.words import some_of

ESTIMATES: tuple[Estimate, ...] = get_args(Estimate)
# In cents, for each origin in order. None where the method cannot say.
Ultimates = list[Fraction | None]
_NEEDS = {"paid": "paid losses", "incurred": "incurred losses", "reported": "claim counts", "closed": "closed counts"}
# Ohio's actuaries rely on expected losses up to the first age, and on development alone after the second.
_YOUNG, _MATURE = 24, 60
_DEFAULT_METHODS: dict[str, tuple[Estimate, Estimate]] = {
    "paid": ("paid-development", "paid-bornhuetter-ferguson"),
    "incurred": ("incurred-development", "incurred-bornhuetter-ferguson"),
}
_RATE_YEARS, _OLDEST_YEARS = 5, 3


class Analysis:
    """One triangle under one set of assumptions. A method that it cannot support raises Refused."""

    def __init__(self, triangle: Triangle, assumptions: Assumptions) -> None:
        self.triangle, self.assumptions, self.origins = triangle, assumptions, triangle.origins
        self.warnings = list(triangle.warnings)
        self._patterns: dict[str, Pattern] = {}
        self._ultimates: dict[Estimate, Ultimates] = {}
        named = {*assumptions.weights, *assumptions.expected_loss_rates}
        named |= {
            label for one in (assumptions.paid, assumptions.incurred, assumptions.counts) for label, _ in one.exclude
        }
        if unknown := sorted(named - {"default", *(one.label for one in self.origins)}):
            self.warn(f"The assumptions name {some_of(unknown)}, which this triangle does not have.")

    def warn(self, *messages: str) -> None:
        self.warnings += [message for message in messages if message not in self.warnings]

    def require(self, *figures: str) -> None:
        for figure in figures:
            if figure not in self.triangle.figures:
                raise Refused(f"This needs {_NEEDS[figure]}, and the triangle has none")

    def pattern(self, figure: str) -> Pattern:
        if figure not in self._patterns:
            self.require(figure)
            chosen = getattr(self.assumptions, "counts" if figure == "reported" else figure)
            self._patterns[figure] = Pattern(self.triangle, figure, chosen)
            self.warn(*self._patterns[figure].warnings)
        return self._patterns[figure]

    def latest(self, origin: Origin, figure: str) -> int | None:
        return origin.value(figure) if figure in self.triangle.figures else None

    def ultimates(self, method: Estimate) -> Ultimates:
        if method not in self._ultimates:
            methods: dict[Estimate, Callable[[], Ultimates]] = {
                "paid-development": partial(self.developed, "paid"),
                "incurred-development": partial(self.developed, "incurred"),
                "paid-bornhuetter-ferguson": lambda: self._expected("paid", self._expected_loss_rates("paid")),
                "incurred-bornhuetter-ferguson": lambda: self._expected(
                    "incurred", self._expected_loss_rates("incurred")
                ),
                "cape-cod": self._cape_cod,
                "cumulative-frequency-severity": self._cumulative_severity,
                "berquist-sherman": self._berquist_sherman,
            }
            self._ultimates[method] = methods.get(method, partial(self._incremental, method))()
        return self._ultimates[method]

    def developed(self, figure: str) -> Ultimates:
        pattern = self.pattern(figure)
        if empty := [
            o.label for o in self.origins if o.value(figure) == 0 and o.cohorts and pattern.to_ultimate(o.ages[-1]) != 1
        ]:
            self.warn(f"Nothing is {figure} yet for {some_of(empty)}, so development gives an ultimate of zero there.")
        if below := [one.label for one in self.origins if (one.value(figure) or 0) < 0]:
            self.warn(f"What is {figure} for {some_of(below)} is negative, and development carries that on.")
        return [None if (v := o.value(figure)) is None else v * pattern.to_ultimate(o.ages[-1]) for o in self.origins]

    @cached_property
    def _beyond_paid(self) -> Fraction:
        """With no tail, paid development stops short. The oldest origins' incurred losses say by how much."""
        if not {"paid", "incurred"} <= {*self.triangle.figures} or self.assumptions.paid.to_ultimate:
            return Fraction(1)
        both = [(p, i) for p, i in zip(self.developed("paid"), self.developed("incurred"), strict=True) if p and i]
        paid, incurred = (
            sum(pair[side] for pair in both[: _OLDEST_YEARS * 12 // self.triangle.step]) for side in (0, 1)
        )
        return Fraction(incurred / paid if incurred > paid > 0 and self.pattern("paid").tail == 1 else 1)

    @property
    def basis(self) -> str:
        """The figure that the default selection rests on."""
        return "incurred" if "paid" not in self.triangle.figures or self._beyond_paid > 1 else "paid"

    def payment_pattern(self, method: str = "selected") -> Pattern:
        """How a method's unpaid losses are paid. One on incurred losses reaches past where the paid factors stop."""
        places = range(len(self.origins))
        used = {one for place in places for one in self.weights(place)} if method == "selected" else {method}
        if not any(one.startswith("incurred") for one in used) or self._beyond_paid == 1:
            return self.pattern("paid")
        return Pattern(self.triangle, "paid", self.assumptions.paid.model_copy(update={"tail": self._beyond_paid}))

    # Methods on exposure

    def _exposed(self) -> list[tuple[Origin, int]]:
        found = [(one, one.exposure) for one in self.origins if one.exposure and one.exposure > 0]
        if self.origins and not found:
            raise Refused("This needs payroll, or another exposure, and there is none")
        if lacking := [one.label for one in self.origins if not one.exposure or one.exposure < 0]:
            self.warn(f"There is no exposure for {some_of(lacking)}, so the methods that need it give nothing there.")
        return found

    def on_level(self, origin: Origin) -> float:
        """From its cost level to that of the latest origin."""
        return float(self.assumptions.trend.loss_cost ** self.triangle.years_between(origin, self.origins[-1]))

    def _expected_loss_rates(self, figure: str) -> list[float | None]:
        """For each dollar of exposure: as assumed, or else what development gives for the latest mature years."""
        given, exposed = self.assumptions.expected_loss_rates, self._exposed()
        ultimates = {one.index: value for one, value in zip(self.origins, self.developed(figure), strict=True)}
        known = [(one, exposure, value) for one, exposure in exposed if (value := ultimates[one.index]) is not None]
        used = ([row for row in known if row[0].ages[-1] > _YOUNG] or known)[-_RATE_YEARS * 12 // self.triangle.step :]
        rate = sum(value * self.on_level(one) for one, _, value in used) / sum(row[1] for row in used) if used else None
        if rate is not None and rate <= 0 and not given:
            self.warn("Earlier years have no losses to give an expected loss rate, so assume one.")

        def of(origin: Origin) -> float | None:
            if origin.label in given:
                return float(given[origin.label]) / 100
            level = float(given["default"]) / 100 if "default" in given else rate
            return None if level is None else level / self.on_level(origin)

        return list(map(of, self.origins))

    def _expected(self, figure: str, rates: list[float | None]) -> Ultimates:
        pattern = self.pattern(figure)

        def of(origin: Origin, rate: float | None) -> Fraction | None:
            value, left = origin.value(figure), 1 - pattern.share(origin.ages[-1])
            if value is None or rate is None or not origin.exposure or origin.exposure < 0:
                return None
            return value + Fraction(rate * origin.exposure * left)

        return list(map(of, self.origins, rates))

    def _cape_cod(self) -> Ultimates:
        pattern, known = (
            self.pattern("paid"),
            [(o, e, v) for o, e in self._exposed() if (v := o.value("paid")) is not None],
        )
        used_up = sum(exposure * pattern.share(one.ages[-1]) for one, exposure, _ in known)
        rate = sum(paid * self.on_level(one) for one, _, paid in known) / used_up if used_up else None
        return self._expected("paid", [None if rate is None else rate / self.on_level(one) for one in self.origins])

    # Methods on counts, and on each period's payments

    def _levels(self, figure: str) -> list[list[float | None]]:
        self.require(figure)
        return [self.triangle.level(one, figure) for one in self.origins]

    def _claims(self) -> list[float | None]:
        return [None if count is None else float(count) for count in self.developed("reported")]

    def _redeveloped(self, rows: list[list[float | None]]) -> list[float | None]:
        """Develops other rows of paid losses. Factors selected for the real ones do not carry over."""
        by_index = {one.index: row for one, row in zip(self.origins, rows, strict=True)}

        def pairs(origin: Origin, at: int) -> tuple[float, float] | None:
            earlier, later = by_index[origin.index][at : at + 2]
            return None if earlier is None or later is None else (earlier, later)

        chosen = self.assumptions.paid.model_copy(update={"factors": {}, "to_ultimate": {}, "tail": 1})
        pattern = Pattern(self.triangle, "paid", chosen, pairs)
        self.warn(*pattern.warnings)
        factors = (pattern.to_ultimate(self.triangle.age(len(row) - 1)) if row else 0 for row in rows)
        return [
            None if not row or row[-1] is None else row[-1] * float(f) for row, f in zip(rows, factors, strict=True)
        ]

    def _finished(self, at_last_age: list[float | None]) -> Ultimates:
        """Adds the tail, and allows for what a short last diagonal has paid since the last full one."""
        pattern, triangle = self.pattern("paid"), self.triangle

        def of(origin: Origin, value: float | None) -> Fraction | None:
            full, paid = triangle.regular(origin), origin.value("paid")
            before = triangle.level(origin, "paid")[-1] if full else None
            if value is None or paid is None or before is None:
                return None
            since = pattern.emerging(triangle.age(full - 1), origin.ages[-1])
            return paid + Fraction((value * float(pattern.tail) - before) * (1 - since))

        return list(map(of, self.origins, at_last_age))

    def _cumulative_severity(self) -> Ultimates:
        both = zip(self._levels("paid"), self._levels("reported"), strict=True)
        rows = [[p / n if p is not None and n else None for p, n in zip(*pair, strict=True)] for pair in both]
        severities = zip(self._redeveloped(rows), self._claims(), strict=True)
        return self._finished([0 if n == 0 else None if s is None or n is None else s * n for s, n in severities])

    def _berquist_sherman(self) -> Ultimates:
        rows = severity.at_latest_settlement_rates(self._levels("paid"), self._levels("closed"), self._claims())
        return self._finished(self._redeveloped(rows))

    def _incremental(self, method: Estimate) -> Ultimates:
        paid, triangle = self._levels("paid"), self.triangle
        if method == "incremental-index":
            return self._finished(severity.by_index(paid, max((_YOUNG - triangle.first_age) // triangle.step, 0)))
        growth = float(1 + self.assumptions.trend.severity) ** (triangle.step / 12)
        rows = severity.Increments(paid, self._claims(), [one.index for one in self.origins])
        if method == "incremental-frequency-severity":
            return self._finished(rows.along_origins())
        if method == "calendar-frequency-severity":
            return self._finished(rows.down_ages(rows.calendar_growth(), 3 * 12 // triangle.step))
        return self._finished(rows.down_ages(growth, self.assumptions.paid.periods))

    # The selection

    def available(self) -> Iterator[tuple[Estimate, Ultimates]]:
        for method in ESTIMATES:
            try:
                yield method, self.ultimates(method)
            except Refused as refusal:
                self.warn(f"Some methods are left out. {refusal}.")

    def weights(self, place: int) -> dict[Estimate, Fraction]:
        origin, given = self.origins[place], self.assumptions.weights
        if (stated := given.get(origin.label, given.get("default"))) is not None:
            if not (total := sum(stated.values())):
                raise UsageError(f"weights: those for {origin.label} add up to nothing")
            return {method: Fraction(weight) / Fraction(total) for method, weight in stated.items() if weight}
        developing, expecting = _DEFAULT_METHODS[self.basis]
        if origin.ages[-1] > _MATURE or (origin.exposure or 0) <= 0 or self.ultimates(expecting)[place] is None:
            return {developing: Fraction(1)}
        half = Fraction(1, 2)
        return {expecting: Fraction(1)} if origin.ages[-1] <= _YOUNG else {developing: half, expecting: half}

    @cached_property
    def selected(self) -> Ultimates:
        def of(place: int) -> Fraction | None:
            parts = [(self.ultimates(method)[place], weight) for method, weight in self.weights(place).items()]
            known = [value * weight for value, weight in parts if value is not None]
            return sum(known, Fraction()) if len(known) == len(parts) else None

        return list(map(of, range(len(self.origins))))

    def calendar_effects(self) -> Iterator[tuple[int, Fraction, Fraction]]:
        """By diagonal, counted back from the last: what was paid on earlier origins, and what the factors expect."""
        links, sums = self.pattern("paid").links, dict[int, tuple[Fraction, Fraction]]()
        for origin in self.origins:
            for at, _ in enumerate(pairwise(origin.ages[: self.triangle.regular(origin)])):
                if pair := origin.pair("paid", at):
                    actual, expected = sums.get(back := len(origin.ages) - 2 - at, (Fraction(), Fraction()))
                    sums[back] = actual + pair[1] - pair[0], expected + pair[0] * (links[at].selected - 1)
        return ((back, *sums[back]) for back in sorted(sums, reverse=True))
