"""An actuary's judgement, as data. docs/reserving.md explains each setting, and every one has a default."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from compledger.events.toml_files import TomlModel

# The methods that make an estimate of their own, and so can be given a weight in the selection.
Estimate = Literal[
    "paid-development",
    "incurred-development",
    "paid-bornhuetter-ferguson",
    "incurred-bornhuetter-ferguson",
    "cumulative-frequency-severity",
    "incremental-frequency-severity",
    "calendar-frequency-severity",
    "trended-frequency-severity",
    "incremental-index",
    "cape-cod",
    "berquist-sherman",
]
Method = Literal[Estimate, "mack", "bootstrap", "selected"]

_Factor = Annotated[Decimal, Field(gt=0, le=10_000)]
_Share = Annotated[Decimal, Field(ge=0, le=1)]
_Change = Annotated[Decimal, Field(gt=Decimal("-0.5"), lt=1)]
_Rate = Annotated[Decimal, Field(ge=0, le=10_000)]
_Age = Annotated[int, Field(gt=0, le=3600)]
_Label = Annotated[str, BeforeValidator(str)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Development(_Section):
    """How one figure's age-to-age factors are averaged, selected and carried on into a tail.

    `factors` and `to_ultimate` are by age in months. `exclude` holds origins, with the age a factor starts at.
    """

    average: Literal["volume", "simple", "medial"] = "volume"
    periods: Annotated[int, Field(ge=1)] | None = None
    exclude: list[tuple[_Label, _Age]] = []
    factors: dict[_Age, _Factor] = {}
    tail: Literal["inverse-power", "weibull"] | _Factor = Decimal(1)
    tail_years: Annotated[int, Field(ge=1, le=100)] = 25
    interpolation: Literal["inverse-power", "linear"] = "inverse-power"
    to_ultimate: dict[_Age, _Factor] = {}


class Trend(_Section):
    """A year's change in payroll, in the number of claims and in their average cost, such as 0.03."""

    payroll: _Change = Decimal(0)
    frequency: _Change = Decimal(0)
    severity: _Change = Decimal(0)

    @property
    def loss_cost(self) -> float:
        """A year's growth in losses for each dollar of payroll."""
        return float((1 + self.frequency) * (1 + self.severity) / (1 + self.payroll))


class Rate(_Section):
    """What turns loss costs into a rate indication. Rates and loss costs are per $100 of payroll."""

    years: Annotated[int, Field(ge=1)] = 5
    loss_costs: dict[Literal["low", "baseline", "high"], _Rate] = {}
    discount_factor: _Factor | None = None
    expense_load: _Factor | None = None
    premium_loads: Annotated[Decimal, Field(ge=0, lt=1)] = Decimal(0)
    premium_lag: _Factor = Decimal(1)
    separate_load: _Rate = Decimal(0)
    current_rate: _Factor | None = None


class Assumptions(TomlModel):
    """An actuary's judgement for reserves and studies, as an assumptions file holds it. All of it is optional."""

    paid: Development = Development()
    incurred: Development = Development()
    counts: Development = Development()
    trend: Trend = Trend()
    rate: Rate = Rate()
    # These two are by origin, or under "default".
    expected_loss_rates: dict[str, _Rate] = {}
    weights: dict[str, dict[Estimate, _Rate]] = {}
    discount_rate: _Change = Decimal("0.04")
    payments_at: Literal["middle", "end"] = "middle"
    paid_to_paid: _Rate | None = None
    medical_share: _Share | None = None
    assets: Annotated[Decimal, Field(ge=0, lt=10**15)] | None = None
    confidence: Annotated[Decimal, Field(gt=0, lt=1)] = Decimal("0.90")
    # chainladder takes 0 for no seed.
    seed: Annotated[int, Field(ge=1, lt=2**31)] = 1
    simulations: Annotated[int, Field(ge=100, le=10_000)] = 1_000
