"""Each method's ultimate losses, and the selection among them. docs/reserving.md defines the methods."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple, get_args

from compledger.events.codes import Code
from compledger.events.errors import Refused, UsageError
from compledger.rules.reserving import expected_losses, severity
from compledger.rules.reserving.assumptions import Assumptions, Estimate, Method
from compledger.rules.reserving.development import MATURE_MONTHS, YOUNG_MONTHS, ChainLadder, Ultimates
from compledger.rules.reserving.method_traits import LossFigure, loss_figure
from compledger.rules.reserving.pattern import Pattern
from compledger.rules.reserving.triangle import Triangle, periods_in

ESTIMATES: tuple[Estimate, ...] = get_args(Estimate)

_ESTIMATORS: dict[Estimate, Callable[[ChainLadder], Ultimates]] = {
    "paid-development": partial(ChainLadder.developed, figure="paid"),
    "incurred-development": partial(ChainLadder.developed, figure="incurred"),
    "paid-bornhuetter-ferguson": partial(expected_losses.bornhuetter_ferguson, figure="paid"),
    "incurred-bornhuetter-ferguson": partial(expected_losses.bornhuetter_ferguson, figure="incurred"),
    "cumulative-frequency-severity": severity.cumulative_frequency_severity,
    "incremental-frequency-severity": severity.incremental_frequency_severity,
    "calendar-frequency-severity": severity.calendar_frequency_severity,
    "trended-frequency-severity": severity.trended_frequency_severity,
    "incremental-index": severity.incremental_index,
    "cape-cod": expected_losses.cape_cod,
    "berquist-sherman": severity.berquist_sherman,
}


class DefaultMethods(NamedTuple):
    """The two methods that the selection weighs where no weights are assumed."""

    development: Estimate
    bornhuetter_ferguson: Estimate


DEFAULT_METHODS: dict[LossFigure, DefaultMethods] = {
    "paid": DefaultMethods("paid-development", "paid-bornhuetter-ferguson"),
    "incurred": DefaultMethods("incurred-development", "incurred-bornhuetter-ferguson"),
}
_OLDEST_YEARS = 3


class Analysis(ChainLadder):
    """Every method on one triangle, under one set of assumptions. A method that they cannot support raises Refused.

    A `position` is an origin's place among the triangle's origins, counted from 0.
    """

    def __init__(self, triangle: Triangle, assumptions: Assumptions) -> None:
        super().__init__(triangle, assumptions)
        self._ultimates: dict[Estimate, Ultimates] = {}

    def ultimates(self, method: Estimate) -> Ultimates:
        if method not in self._ultimates:
            self._ultimates[method] = _ESTIMATORS[method](self)
        return self._ultimates[method]

    def available(self) -> Iterator[tuple[Estimate, Ultimates]]:
        """Each method that the triangle supports, with its ultimates. The others are warned of."""
        for method in ESTIMATES:
            try:
                ultimates = self.ultimates(method)
            except Refused as refusal:
                self.warn(Code.METHOD_LEFT_OUT, f"Some methods are left out. {refusal}.")
            else:
                yield method, ultimates

    @cached_property
    def selected(self) -> Ultimates:
        """Each origin's weighted average of the methods. It is None where a method with a weight has no ultimate."""
        return [self._selected_ultimate(position) for position in range(len(self.origins))]

    def weights(self, position: int) -> dict[Estimate, Fraction]:
        """The methods in one origin's selected ultimate, with weights that add up to 1."""
        label = self.origins[position].label
        assumed = self.assumptions.weights.get(label, self.assumptions.weights.get("default"))
        if assumed is None:
            return self._default_weights(position)
        total = sum(assumed.values())
        if not total:
            raise UsageError(f"weights: those for {label} add up to nothing")
        return {method: Fraction(weight) / Fraction(total) for method, weight in assumed.items() if weight}

    @property
    def basis(self) -> LossFigure:
        """The figure that the default selection rests on."""
        if not self.has("paid") or self._implied_paid_tail > 1:
            return "incurred"
        return "paid"

    def payment_pattern(self, method: Method = "selected") -> Pattern:
        """How a method's unpaid losses are paid. One on incurred losses reaches past where the paid factors stop."""
        if not self._rests_on_incurred(method) or self._implied_paid_tail == 1:
            return self.pattern("paid")
        with_tail = self.assumptions.paid.model_copy(update={"tail": self._implied_paid_tail})
        return Pattern(self.triangle, "paid", with_tail)

    def _selected_ultimate(self, position: int) -> Fraction | None:
        weights = self.weights(position)
        # Every method is run before any is found wanting, so that each gives its warnings or its refusal.
        ultimate_by_method = {method: self.ultimates(method)[position] for method in weights}
        selected = Fraction()
        for method, ultimate in ultimate_by_method.items():
            if ultimate is None:
                return None
            selected += ultimate * weights[method]
        return selected

    def _default_weights(self, position: int) -> dict[Estimate, Fraction]:
        origin = self.origins[position]
        development, bornhuetter_ferguson = DEFAULT_METHODS[self.basis]
        if (
            origin.latest_age > MATURE_MONTHS
            or not expected_losses.exposure_of(origin)
            or self.ultimates(bornhuetter_ferguson)[position] is None
        ):
            return {development: Fraction(1)}
        if origin.latest_age <= YOUNG_MONTHS:
            return {bornhuetter_ferguson: Fraction(1)}
        return {development: Fraction(1, 2), bornhuetter_ferguson: Fraction(1, 2)}

    def _rests_on_incurred(self, method: Method) -> bool:
        if method != "selected":
            return loss_figure(method) == "incurred"
        weighted_methods: set[Estimate] = set()
        for position in range(len(self.origins)):
            weighted_methods.update(self.weights(position))
        return any(loss_figure(weighted) == "incurred" for weighted in weighted_methods)

    @cached_property
    def _implied_paid_tail(self) -> Fraction:
        """How far short paid development stops when it has no tail, as the oldest origins' incurred losses show."""
        if not (self.has("paid") and self.has("incurred")) or self.assumptions.paid.to_ultimate:
            return Fraction(1)
        paid_ultimates = []
        incurred_ultimates = []
        for on_paid, on_incurred in zip(self.developed("paid"), self.developed("incurred"), strict=True):
            if on_paid and on_incurred:
                paid_ultimates.append(on_paid)
                incurred_ultimates.append(on_incurred)
        oldest = periods_in(_OLDEST_YEARS, self.triangle)
        paid = sum(paid_ultimates[:oldest], Fraction())
        incurred = sum(incurred_ultimates[:oldest], Fraction())
        if incurred > paid > 0 and self.pattern("paid").tail == 1:
            return incurred / paid
        return Fraction(1)
