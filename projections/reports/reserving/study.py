"""A reserve study as exhibits: plain tables that print, download and are saved alike."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, get_args

from compledger.events.errors import Refused
from compledger.projections.reports.reserving.reserves import RangedReserve, cells, money, reserves
from compledger.rules.dates import months_later
from compledger.rules.money import dollars, rounded
from compledger.rules.reserving import indication, liability
from compledger.rules.reserving.assumptions import Assumptions, Method
from compledger.rules.reserving.backtest import backtest
from compledger.rules.reserving.liability import Liability
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.triangle import Measure, Triangle
from compledger.rules.steps import percent

Row = dict[str, Any]


@dataclass(frozen=True)
class Exhibit:
    name: str
    title: str
    rows: list[Row]
    note: str = ""


@dataclass
class Study:
    """`number` and `name` are set once it is saved, and `reproduced` when it has been worked out again."""

    as_of: date | None
    about: str
    exhibits: list[Exhibit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    number: int | None = None
    name: str | None = None
    reproduced: bool | None = None

    def __getitem__(self, name: str) -> list[Row]:
        return {one.name: one.rows for one in self.exhibits}[name]

    def add(self, name: str, title: str, rows: Iterable[Row], note: str = "") -> None:
        if listed := list(rows):
            self.exhibits.append(Exhibit(name, title, listed, note))


def _ratio(value: float | Fraction | None, places: int = 4) -> Decimal | None:
    return None if value is None else rounded(Fraction(value), places)


def _sum(values: Iterable[Decimal | None]) -> Decimal | None:
    listed = list(values)
    return None if None in listed else sum(filter(None, listed), Decimal("0.00"))


@contextmanager
def _if_possible(analysis: Analysis) -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        analysis.warn(f"{refusal}.")


def make_study(triangle: Triangle, assumptions: Assumptions, *, with_ranges: bool = True) -> Study:
    analysis, study = Analysis(triangle, assumptions), Study(triangle.as_of, triangle.about)
    if not triangle.origins:
        raise Refused("There are no claims to study")
    rows = reserves(analysis, "selected")
    with _if_possible(analysis):
        held = Liability(analysis)
        rate, timing = percent(assumptions.discount_rate), assumptions.payments_at
        note = f"Discounted at {rate}, with payments at the {timing} of each year."
        study.add("summary", "The liability", _summary(held), note)
    columns = "origin age_months paid outstanding ultimate ibnr unpaid".split()  # noqa: SIM905
    weights = (
        "; ".join(f"{float(w):.0%} {m}" for m, w in analysis.weights(place).items()) for place in range(len(rows))
    )
    selected = (
        {name: getattr(row, name) for name in columns} | {"weights": text}
        for row, text in zip(rows, weights, strict=True)
    )
    study.add("selected", "Selected ultimates", selected, "A period that has not ended is projected whole.")
    _methods(study, analysis, with_ranges)
    if study.exhibits[0].name == "summary":
        _cash(study, held)
        with _if_possible(analysis):
            _indication(study, held)
    _development(study, analysis)
    given = assumptions.model_dump(mode="json")
    flat = [(f"{k}.{n}", x) for k, v in given.items() if isinstance(v, dict) for n, x in v.items()]
    flat += [(name, value) for name, value in given.items() if not isinstance(value, dict)]
    study.add(
        "assumptions", "Assumptions", ({"setting": k, "value": str(v)} for k, v in flat if v not in (None, {}, []))
    )
    study.warnings = analysis.warnings
    return study


def _summary(held: Liability) -> Iterator[Row]:
    ratio, assets = held.paid_to_paid, held.analysis.assumptions.assets

    def row(item: str, nominal: float | None, discounted: float | None) -> Row:
        return {"item": item, "nominal": money(nominal), "discounted": money(discounted)}

    losses = row("Unpaid losses, on injuries so far", held.unpaid, held.discounted())
    yield losses
    if ratio is None:
        held.analysis.warn(
            "These figures give no ratio of expense to losses, so the liability has none. Assume paid_to_paid."
        )
        whole = losses
    else:
        expense = row(
            f"Unpaid adjustment expense, at {ratio:.2%} of losses", ratio * held.unpaid, ratio * held.discounted()
        )
        whole = {"item": "Unpaid losses and expense"} | {
            name: losses[name] + expense[name] for name in ("nominal", "discounted")
        }
        yield from (expense, whole)
    if assets is not None:
        yield {"item": "Assets", "nominal": rounded(assets, 2), "discounted": rounded(assets, 2)}
        ratios = {
            n: _ratio(Fraction(assets) / Fraction(whole[n]), 3) if whole[n] > 0 else None
            for n in ("nominal", "discounted")
        }
        yield {"item": "Funding ratio", **ratios}


def _methods(study: Study, analysis: Analysis, with_ranges: bool) -> None:
    found = dict([*analysis.available(), ("selected", analysis.selected)])
    by_method = {method: list(map(money, ultimates)) for method, ultimates in found.items()}
    paid, incurred = (
        _sum(dollars(analysis.latest(one, name)) for one in analysis.origins) for name in ("paid", "incurred")
    )

    def totals(method: str, ultimate: Decimal | None) -> Row:
        no_range = dict.fromkeys(("standard_error", "low", "high"))
        unpaid, ibnr = (None if ultimate is None or other is None else ultimate - other for other in (paid, incurred))
        return {"method": method, "ultimate": ultimate, "ibnr": ibnr, "unpaid": unpaid} | no_range

    rows = [totals(method, _sum(ultimates)) for method, ultimates in by_method.items()]
    ranged = []
    kinds: dict[str, Method] = {"mack": "mack", "bootstrap": "bootstrap"}
    if {"paid", "incurred"} <= {*analysis.triangle.figures}:
        kinds["mack-incurred"] = "mack"
    for method, kind in kinds.items() if with_ranges else ():
        with _if_possible(analysis):
            found_rows = reserves(analysis, kind, on_incurred=method != kind)
            theirs = [row for row in found_rows if isinstance(row, RangedReserve)]
            spread = {name: getattr(theirs[0], f"total_{name}") for name in ("standard_error", "low", "high")}
            rows.append(totals(method, _sum(row.ultimate for row in theirs)) | spread)
            ranged += [
                {"method": method} | {n: getattr(row, n) for n in ("origin", "unpaid", *spread)} for row in theirs
            ]
    note = f"Low and high are a {percent(analysis.assumptions.confidence)} range of unpaid. "
    note += "They allow for chance, and not for a change in the pattern."
    study.add("methods", "The methods side by side", rows, note * bool(ranged))
    labels = [one.label for one in analysis.origins]
    each = ({"method": method} | dict(zip(labels, theirs, strict=True)) for method, theirs in by_method.items())
    study.add("ultimates", "Each method's ultimates", each)
    study.add("ranges", "Ranges by origin", ranged, note)


def _cash(study: Study, held: Liability) -> None:
    def value(year: int, flow: float) -> float:
        return held.discounted(flows=[0] * (year - 1) + [flow])

    flows = (
        {"years_ahead": n, "payments": money(f), "present_value": money(value(n, f))}
        for n, f in enumerate(held.flows, 1)
    )
    study.add("payout", "When unpaid losses are paid", flows)
    cases: dict[str, float | None] = {
        f"Discount rate {held.rate + step:.2%}": held.discounted(held.rate + step)
        for step in (-0.01, -0.005, 0, 0.005, 0.01)
    }
    cases |= {f"Medical inflation {step:+.0%} a year": held.with_medical_inflation(step) for step in (-0.01, 0.01)}
    rows = (
        {"case": name, "discounted": money(v), "difference": money(v - held.discounted())}
        for name, v in cases.items()
        if v is not None
    )
    share = held.medical_share
    note = (
        "For medical inflation, assume medical_share."
        if share is None
        else f"{share:.0%} of unpaid losses is taken as medical."
    )
    study.add("sensitivity", "Sensitivity of discounted losses", rows, note)


def _indication(study: Study, held: Liability) -> None:
    places = {"rate": 2, "with_separate_load": 2, "change": 3}
    cases = [
        {name: value if name == "case" else _ratio(value, places.get(name, 4)) for name, value in one._asdict().items()}
        for one in indication.indications(held)
    ]
    study.add(
        "indication",
        "Rate indication, per $100 of payroll",
        cases,
        "The change is from the assumed current rate, before the separate load.",
    )
    years = (
        {"origin": one.origin, "payroll": dollars(one.exposure)}
        | {n: _ratio(getattr(one, n)) for n in ("loss_cost", "trend_factor", "on_level")}
        for one in indication.loss_costs(held)
    )
    study.add("loss_costs", "Loss costs, brought to the coming year", years)


def _wide(by_origin: dict[str, dict[int, Decimal | None]]) -> list[Row]:
    """A column for each age. A cell that lies in the future is empty, and one that is unknown is None."""
    ages = sorted({age for theirs in by_origin.values() for age in theirs})
    if all(value is None for theirs in by_origin.values() for value in theirs.values()):
        return []
    return [
        {"origin": label} | {f"months_{age}": theirs.get(age, "") for age in ages}
        for label, theirs in by_origin.items()
        if theirs
    ]


def _development(study: Study, analysis: Analysis) -> None:
    triangle = analysis.triangle
    for figure in (name for name in ("paid", "incurred", "reported") if name in triangle.figures):
        with _if_possible(analysis):
            pattern = analysis.pattern(figure)
            links = [(one.age, one.average, one.selected) for one in pattern.links]
            links.append((triangle.age(len(links)), None, pattern.tail))
            rows = (
                {
                    "from_age_months": age,
                    "average": _ratio(a),
                    "selected": _ratio(s),
                    "to_ultimate": _ratio(pattern.to_ultimate(age)),
                }
                for age, a, s in links
            )
            study.add(
                f"{figure}_factors",
                f"Development of {'counts' if figure == 'reported' else figure}",
                rows,
                "The last row is the tail.",
            )
            ratios = {
                one.label: {
                    one.ages[at]: _ratio(Fraction(p[1], p[0]), 3) if (p := one.pair(figure, at)) and p[0] else None
                    for at in range(triangle.regular(one) - 1)
                }
                for one in triangle.origins
            }
            study.add(
                f"{figure}_age_to_age",
                f"Age-to-age factors, {figure}, by the age they start at",
                _wide(ratios),
            )
    for measure in get_args(Measure):
        found: dict[str, dict[int, Decimal | None]] = {one.label: {} for one in triangle.origins}
        for cell in cells(triangle, measure):
            found[cell.origin][cell.age_months] = cell.value
        study.add(measure.replace("-", "_"), measure.replace("-", " ").capitalize(), _wide(found))
    with _if_possible(analysis):
        effects = (
            {
                "periods_ago": back,
                "actual": money(actual),
                "expected": money(expected),
                "ratio": _ratio(actual / expected, 3) if expected > 0 else None,
            }
            for back, actual, expected in analysis.calendar_effects()
        )
        study.add(
            "calendar",
            "Calendar effects on payments",
            effects,
            "A run above or below 1 points to inflation, or a change in practice.",
        )


def between(earlier: Analysis, later: Analysis) -> Study:
    first, last = earlier.triangle.as_of, later.triangle.as_of
    if first is None or last is None or first > last:
        raise Refused("A roll-forward runs from an earlier date of the ledger to a later one")
    if earlier.triangle.about != later.triangle.about:
        raise Refused(f"One study is of {earlier.triangle.about}, and the other of {later.triangle.about}")
    old, new, study = Liability(earlier), Liability(later), Study(last, f"{later.triangle.about}, since {first}")
    whole_years = last.year - first.year - (months_later(first, 12 * (last.year - first.year)) > last)
    years = whole_years + (last - months_later(first, 12 * whole_years)).days / 365
    lines = (
        {"item": item, "nominal": dollars(a), "discounted": dollars(b)}
        for item, a, b in liability.roll_forward(old, new, years)
    )
    study.add("roll_forward", "Roll-forward of unpaid losses", lines, "The first six lines add up to the last.")
    rows = (
        {
            "figure": figure,
            "origin": origin,
            "expected": money(expected),
            "actual": dollars(actual),
            "difference": money(actual - expected),
        }
        for origin, figure, expected, actual in liability.emergence(old, new)
    )
    study.add("actual_against_expected", "Actual against expected", rows)
    if any(not one.is_complete("paid") for one in earlier.origins):
        later.warn(
            "Some policies were unknown on the earlier date, so all that they have paid shows among the payments."
        )
    study.warnings = list(dict.fromkeys([*earlier.warnings, *later.warnings]))
    return study


@dataclass(frozen=True)
class Backtest:
    """Of payments on the diagonals held out. `error` is a share of the actual. The last two are for a range."""

    method: str
    predicted: Decimal | None
    actual: Decimal
    error: Decimal | None
    origins_tested: int | None
    within_range: int | None


def backtests(triangle: Triangle, assumptions: Assumptions, diagonals: int) -> tuple[list[Backtest], list[str]]:
    outcomes, warnings = backtest(triangle, assumptions, diagonals)
    return [
        Backtest(
            method,
            money(predicted),
            dollars(actual),
            _ratio((predicted - actual) / abs(actual), 3) if actual else None,
            *ranged,
        )
        for method, predicted, actual, *ranged in outcomes
    ], warnings
