"""A rating plan: the tables and parameters of one employer type, from one policy year on."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from compledger.events.fields import EmployerType, Id, Text
from compledger.events.limits import FIRST_YEAR, LAST_YEAR, MAX_AMOUNT
from compledger.rules.money import Cents, cents
from compledger.rules.sheets.cells import class_code

_Dollars = Annotated[Decimal, Field(gt=0, lt=MAX_AMOUNT, decimal_places=2)]
_Factor = Annotated[Decimal, Field(gt=0, le=100, decimal_places=20)]
_Rate = Annotated[Decimal, Field(ge=0, le=1000, decimal_places=20)]
_Group = Annotated[int, Field(ge=0, le=10**6)]


class Row(BaseModel):
    model_config = ConfigDict(frozen=True)


class CredibilityRow(Row):
    credibility_group: _Group
    expected_losses_from: Annotated[Decimal, Field(ge=0, lt=MAX_AMOUNT, decimal_places=2)]
    credibility: Annotated[Decimal, Field(ge=0, le=1, decimal_places=20)]
    max_claim_value: _Dollars

    @cached_property
    def max_claim_cents(self) -> Cents:
        return cents(self.max_claim_value)


class ClassRow(Row):
    class_code: Annotated[Id, BeforeValidator(class_code)]
    description: Text | None = None
    industry_group: _Group | None = None
    hazard_group: Text | None = None
    base_rate: _Rate | None = None
    expected_loss_rate: _Rate | None = None


class LimitedLossRatioRow(Row):
    credibility_group: _Group
    industry_group: _Group
    limited_loss_ratio: Annotated[Decimal, Field(gt=0, le=2, decimal_places=20)]


class BreakEvenRow(Row):
    group_em: Annotated[Decimal, Field(ge=0, le=100, decimal_places=2)]
    factor: _Factor


class Parameters(Row):
    name: Id
    employer_type: EmployerType
    policy_year: Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
    catastrophe_value: _Dollars
    cap_threshold: _Factor
    cap_multiple: _Factor
    stop_loss_multiple: _Factor
    deductible_levels: Annotated[tuple[_Dollars, ...], BeforeValidator(str.split)]
    large_deductible_from: _Dollars


@dataclass(frozen=True)
class Plan:
    parameters: Parameters
    # The rule that each parameter and table comes from.
    references: Mapping[str, str]
    credibility: tuple[CredibilityRow, ...]
    classes: tuple[ClassRow, ...]
    limited_loss_ratio_rows: tuple[LimitedLossRatioRow, ...]
    break_even: tuple[BreakEvenRow, ...]

    @property
    def name(self) -> str:
        return self.parameters.name

    @cached_property
    def catastrophe(self) -> Cents:
        return cents(self.parameters.catastrophe_value)

    @cached_property
    def class_rows(self) -> dict[str, ClassRow]:
        return {row.class_code: row for row in self.classes}

    @cached_property
    def loss_rates(self) -> dict[str, tuple[int, Fraction]]:
        """For each class that can be rated, its industry group and its expected losses per cent of payroll."""
        return {
            row.class_code: (row.industry_group, Fraction(row.expected_loss_rate) / 100)
            for row in self.classes
            if row.industry_group is not None and row.expected_loss_rate is not None
        }

    @cached_property
    def limited_loss_ratios(self) -> dict[tuple[int, int], Decimal]:
        return {(r.credibility_group, r.industry_group): r.limited_loss_ratio for r in self.limited_loss_ratio_rows}

    @cached_property
    def max_claim_values(self) -> list[Cents]:
        return sorted({row.max_claim_cents for row in self.credibility})

    @cached_property
    def _thresholds(self) -> list[Cents]:
        return [cents(row.expected_losses_from) for row in self.credibility]

    def credibility_row(self, expected_losses: Fraction) -> CredibilityRow | None:
        """None below the first row, where an employer is base rated (4123-17-03(E)(2))."""
        index = bisect_right(self._thresholds, int(expected_losses))
        return self.credibility[index - 1] if index and expected_losses else None

    def break_even_factor(self, group_em: Decimal) -> Decimal:
        """Outside the table, its nearest end applies."""
        index = bisect_right(self.break_even, group_em, key=lambda row: row.group_em)
        return self.break_even[max(index - 1, 0)].factor

    def why_unrated(self, class_code: str) -> str:
        row = self.class_rows.get(class_code)
        missing = "industry group" if row and row.expected_loss_rate is not None else "expected loss rate"
        return f"Plan {self.name} has no {missing} for class {class_code} (classes.csv)"


class Plans:
    """The plans that a ledger rates on. Of two for one type and year, the one given later stands."""

    def __init__(self, plans: Iterable[Plan]) -> None:
        standing = {(plan.parameters.employer_type, plan.parameters.policy_year): plan for plan in plans}
        self.all = [standing[key] for key in sorted(standing)]
        self._chosen: dict[tuple[str, int], Plan | None] = {}

    def _of_type(self, employer_type: str) -> list[Plan]:
        return [plan for plan in self.all if plan.parameters.employer_type == employer_type]

    def for_year(self, employer_type: str, policy_year: int) -> Plan | None:
        """A year with no plan of its own uses the latest earlier one."""
        key = employer_type, policy_year
        if key not in self._chosen:
            earlier = [plan for plan in self._of_type(employer_type) if plan.parameters.policy_year <= policy_year]
            self._chosen[key] = earlier[-1] if earlier else None
        return self._chosen[key]

    def for_billing(self, employer_type: str, policy_year: int) -> Plan:
        """An election from before the first plan is still billed as elected, on that plan's stop-loss multiple."""
        return self.for_year(employer_type, policy_year) or self._of_type(employer_type)[0]
