"""A study's exhibits on ultimates: the selection, the methods side by side, and their ranges."""

from decimal import Decimal
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.projections.reports.reserving.reserves import RangedReserve, Reserve, money, reserves
from compledger.projections.reports.reserving.study import Row, Study
from compledger.rules.money import dollars, total_if_known
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.methods import Analysis
from compledger.rules.steps import percent


class _RangeRun(NamedTuple):
    """One range that a study shows, under the name that its rows have."""

    name: str
    method: Method
    on_incurred: bool = False


def add_selected(study: Study, analysis: Analysis, selected: list[Reserve]) -> None:
    """Each origin's selected ultimate, with the weights that made it."""
    rows = []
    for position, reserve in enumerate(selected):
        weights = [f"{float(weight):.0%} {method}" for method, weight in analysis.weights(position).items()]
        row = {
            "origin": reserve.origin,
            "age_months": reserve.age_months,
            "paid": reserve.paid,
            "outstanding": reserve.outstanding,
            "ultimate": reserve.ultimate,
            "ibnr": reserve.ibnr,
            "unpaid": reserve.unpaid,
            "weights": "; ".join(weights),
        }
        rows.append(row)
    study.add("selected", "Selected ultimates", rows, "A period that has not ended is projected whole.")


def add_methods(study: Study, analysis: Analysis, *, with_ranges: bool) -> None:
    """Each method's totals, its ultimates by origin, and its ranges by origin if it has any."""
    total_rows = []
    ultimate_rows = []
    labels = [origin.label for origin in analysis.origins]
    for method, exact_ultimates in [*analysis.available(), ("selected", analysis.selected)]:
        ultimates = [money(ultimate) for ultimate in exact_ultimates]
        total_rows.append(_total_row(analysis, method, ultimates))
        ultimate_rows.append({"method": method} | dict(zip(labels, ultimates, strict=True)))

    range_rows = []
    if with_ranges:
        for name, ranged in _ranged_reserves(analysis).items():
            total_rows.append(_ranged_total_row(analysis, name, ranged))
            range_rows += [_range_row(name, reserve) for reserve in ranged]
    note = ""
    if range_rows:
        note = (
            f"Low and high are a {percent(analysis.assumptions.confidence)} range of unpaid. "
            "They allow for chance, and not for a change in the pattern."
        )
    study.add("methods", "The methods side by side", total_rows, note)
    study.add("ultimates", "Each method's ultimates", ultimate_rows)
    study.add("ranges", "Ranges by origin", range_rows, note)


def _ranged_reserves(analysis: Analysis) -> dict[str, list[RangedReserve]]:
    """The reserves of each range that the triangle supports, by its name. The others are warned of."""
    runs = [_RangeRun("mack", "mack"), _RangeRun("bootstrap", "bootstrap")]
    if analysis.has("paid") and analysis.has("incurred"):
        runs.append(_RangeRun("mack-incurred", "mack", on_incurred=True))
    by_name = {}
    for run in runs:
        try:
            rows = reserves(analysis, run.method, on_incurred=run.on_incurred)
        except Refused as refusal:
            analysis.warn(Code.RANGE_NOT_AVAILABLE, f"{refusal}.")
        else:
            by_name[run.name] = [row for row in rows if isinstance(row, RangedReserve)]
    return by_name


def _total_row(analysis: Analysis, name: str, ultimates: list[Decimal | None]) -> Row:
    ultimate = total_if_known(ultimates)

    def beyond(figure: str) -> Decimal | None:
        latest = total_if_known(dollars(analysis.latest(origin, figure)) for origin in analysis.origins)
        if ultimate is None or latest is None:
            return None
        return ultimate - latest

    return {
        "method": name,
        "ultimate": ultimate,
        "ibnr": beyond("incurred"),
        "unpaid": beyond("paid"),
        "standard_error": None,
        "low": None,
        "high": None,
    }


def _ranged_total_row(analysis: Analysis, name: str, ranged: list[RangedReserve]) -> Row:
    row = _total_row(analysis, name, [reserve.ultimate for reserve in ranged])
    # Every origin's reserve carries the same totals.
    any_reserve = ranged[0]
    row["standard_error"] = any_reserve.total_standard_error
    row["low"] = any_reserve.total_low
    row["high"] = any_reserve.total_high
    return row


def _range_row(name: str, reserve: RangedReserve) -> Row:
    return {
        "method": name,
        "origin": reserve.origin,
        "unpaid": reserve.unpaid,
        "standard_error": reserve.standard_error,
        "low": reserve.low,
        "high": reserve.high,
    }
