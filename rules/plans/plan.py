"""A rating plan: the tables and parameters of one employer type, from one policy year on."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, Protocol, TypeVar

from compledger.events.codes import Code
from compledger.events.errors import NotFound
from compledger.events.notices import Notice
from compledger.rules.money import Cents, cents
from compledger.rules.plans.rows import (
    BreakEvenRow,
    ClassRow,
    CredibilityRow,
    DeductibleCreditRow,
    DRatioRow,
    GroupRetroRow,
    IncompatibleRow,
    LimitedLossRatioRow,
    Parameters,
    ProgramRow,
    RetroRow,
    SplitRow,
)


class MissingFigure(NotFound):
    """A sum needs something that the plan or the ledger does not have. It is never taken as zero."""


class _Sized(Protocol):
    @property
    def premium_from(self) -> Decimal: ...


_S = TypeVar("_S", bound=_Sized)


def at_or_below(rows: Iterable[_S], premium: Fraction | Cents) -> _S | None:
    """The row for a premium size, in cents."""
    return max((row for row in rows if cents(row.premium_from) <= premium), key=lambda r: r.premium_from, default=None)


@dataclass(frozen=True)
class Plan:
    parameters: Parameters
    # The rule that each parameter and table comes from.
    references: Mapping[str, str]
    credibility: tuple[CredibilityRow, ...]
    classes: tuple[ClassRow, ...]
    limited_loss_ratio_rows: tuple[LimitedLossRatioRow, ...]
    break_even: tuple[BreakEvenRow, ...]
    deductible_credits: tuple[DeductibleCreditRow, ...]
    programs: tuple[ProgramRow, ...]
    incompatible: tuple[IncompatibleRow, ...]
    group_retro: tuple[GroupRetroRow, ...]
    retro: tuple[RetroRow, ...]
    split: tuple[SplitRow, ...]
    d_ratios: tuple[DRatioRow, ...]

    @property
    def name(self) -> str:
        return self.parameters.name

    @property
    def is_illustrative(self) -> bool:
        """Whether its rates are stand-ins. Such a plan says so in its name, which every result shows."""
        return "illustrative" in self.name

    def lacks(self, what: str, table: str = "plan") -> Notice:
        """The problem to report when one of this plan's tables lacks a figure."""
        code = Code.PLAN_LACKS_CLASS_FIGURE if table in ("classes", "d_ratios") else Code.PLAN_LACKS_FIGURE
        return Notice(code, f"Plan {self.name} has no {what} ({table}.csv)")

    def required(self, parameter: str) -> Any:
        if (value := getattr(self.parameters, parameter)) is None:
            raise MissingFigure(self.lacks(parameter))
        return value

    @cached_property
    def is_split(self) -> bool:
        return self.parameters.formula != "ohio"

    @cached_property
    def claim_exclusion(self) -> Cents:
        return cents(self.parameters.claim_exclusion or Decimal())

    @cached_property
    def program_rows(self) -> dict[str, ProgramRow]:
        return {row.program: row for row in self.programs}

    @cached_property
    def incompatible_pairs(self) -> set[frozenset[str]]:
        return {frozenset((row.program, row.other)) for row in self.incompatible}

    @cached_property
    def d_ratio_of(self) -> dict[tuple[str, Decimal], Decimal]:
        return {(row.class_code, row.split_point): row.d_ratio for row in self.d_ratios}

    def split_row(self, expected_losses: Fraction) -> SplitRow | None:
        """None below the first row, where an employer is not experience rated."""
        index = bisect_right(self.split, int(expected_losses), key=lambda row: cents(row.expected_losses_from))
        return self.split[index - 1] if index and expected_losses else None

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
            row.class_code: (row.industry_group or 0, Fraction(row.expected_loss_rate) / 100)
            for row in self.classes
            if (row.industry_group is not None or self.is_split) and row.expected_loss_rate is not None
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
