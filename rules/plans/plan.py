"""A rating plan: the tables and parameters of one employer type, from one policy year on."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, Protocol, TypeVar

from compledger.events.codes import Code
from compledger.events.errors import NotFound
from compledger.events.notices import Notice
from compledger.rules.money import Cents, cents
from compledger.rules.plans.rows import (
    OHIO_FORMULAS,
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

# The chapter of Ohio's Administrative Code that holds its rating rules.
_OHIO_CODE = "4123-17"


class MissingFigure(NotFound):
    """A sum needs something that the plan or the ledger does not have. It is never taken as zero."""

    def __init__(self, notice: Notice) -> None:
        super().__init__(notice)
        # For a report that goes on without the figure, and lists this among its problems.
        self.notice = notice


class _SizedRow(Protocol):
    @property
    def premium_from(self) -> Decimal: ...


_Row = TypeVar("_Row", bound=_SizedRow)


def at_or_below(rows: Iterable[_Row], premium: Fraction | Cents) -> _Row | None:
    """The row for a size of premium, in cents, or None if the premium is below them all."""
    reached = (row for row in rows if cents(row.premium_from) <= premium)
    return max(reached, key=lambda row: row.premium_from, default=None)


@dataclass(frozen=True)
class Plan:
    """The parameters and tables that rate one employer type, from one policy year on."""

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
        """The plan's name, which every result that is rated on it shows."""
        return self.parameters.name

    @property
    def is_illustrative(self) -> bool:
        """Whether the plan's rates are stand-ins. Such a plan says so in its name, so that every result does."""
        return "illustrative" in self.name

    @cached_property
    def is_split(self) -> bool:
        """Whether the plan's formula splits each claim into a primary and an excess part."""
        # Imported here because the formulas read plans.
        from compledger.rules.experience.formulas import formula_of

        return formula_of(self).splits_claims

    def cite(self, name: str) -> str:
        """The rule that a parameter or a table comes from, or "" if the plan names none."""
        return self.own_rule(self.references.get(name))

    def own_rule(self, rule: str | None) -> str:
        """A rule to show beside a figure, or "" if it is Ohio's and the plan has another state's formula."""
        if rule is None:
            return ""
        if _OHIO_CODE in rule and self.parameters.formula not in OHIO_FORMULAS:
            return ""
        return rule

    def citing(self, text: str, rule: str | None) -> str:
        """A sentence with its rule after it in brackets, if the rule is one to show on this plan."""
        if shown := self.own_rule(rule):
            return f"{text} ({shown})"
        return text

    def lacks(self, what: str, table: str = "plan") -> Notice:
        """The problem to report when one of this plan's tables lacks a figure."""
        code = Code.PLAN_LACKS_CLASS_FIGURE if table in ("classes", "d_ratios") else Code.PLAN_LACKS_FIGURE
        return Notice(code, f"Plan {self.name} has no {what} ({table}.csv)")

    def required(self, parameter: str) -> Any:
        """A parameter's value. It raises `MissingFigure` if the plan does not give one."""
        value = getattr(self.parameters, parameter)
        if value is None:
            raise MissingFigure(self.lacks(parameter))
        return value

    @cached_property
    def catastrophe(self) -> Cents:
        """The most that the claims of one accident count for together."""
        return cents(self.parameters.catastrophe_value)

    @cached_property
    def claim_exclusion(self) -> Cents:
        """The first part of each claim, which a split formula leaves out."""
        return cents(self.parameters.claim_exclusion or Decimal())

    @cached_property
    def program_rows(self) -> dict[str, ProgramRow]:
        """The programs that the plan offers, by name."""
        return {row.program: row for row in self.programs}

    @cached_property
    def incompatible_pairs(self) -> set[frozenset[str]]:
        """The pairs of programs that cannot be combined, in some policy year at least."""
        return {frozenset((row.program, row.other)) for row in self.incompatible}

    def excludes(self, program: str, other: str, policy_year: int) -> bool:
        """Whether two programs cannot be combined in a policy year."""
        pair = frozenset((program, other))
        if pair not in self.incompatible_pairs:
            return False
        rows = (row for row in self.incompatible if {row.program, row.other} == pair)
        return any(row.from_year is None or row.from_year <= policy_year for row in rows)

    @cached_property
    def class_rows(self) -> dict[str, ClassRow]:
        """The classes, by code."""
        return {row.class_code: row for row in self.classes}

    @cached_property
    def loss_rates(self) -> dict[str, tuple[int, Fraction]]:
        """For each class that can be rated, its industry group and its expected losses per cent of payroll."""
        rates = {}
        for row in self.classes:
            if row.expected_loss_rate is None:
                continue
            if row.industry_group is not None or self.is_split:
                rates[row.class_code] = (row.industry_group or 0, Fraction(row.expected_loss_rate) / 100)
        return rates

    def why_unrated(self, class_code: str) -> Notice:
        """What the plan lacks for a class that is not in `loss_rates`."""
        row = self.class_rows.get(class_code)
        has_rate = row is not None and row.expected_loss_rate is not None
        missing = "industry group" if has_rate else "expected loss rate"
        return self.lacks(f"{missing} for class {class_code}", "classes")

    @cached_property
    def limited_loss_ratios(self) -> dict[tuple[int, int], Decimal]:
        """The limited loss ratios, by credibility group and industry group."""
        return {
            (row.credibility_group, row.industry_group): row.limited_loss_ratio for row in self.limited_loss_ratio_rows
        }

    @cached_property
    def d_ratio_of(self) -> dict[tuple[str, Decimal], Decimal]:
        """The D-ratios, by class and split point."""
        return {(row.class_code, row.split_point): row.d_ratio for row in self.d_ratios}

    @cached_property
    def max_claim_values(self) -> list[Cents]:
        """Each maximum claim value in the credibility table, lowest first."""
        return sorted({row.max_claim_cents for row in self.credibility})

    @cached_property
    def _credibility_thresholds(self) -> list[Cents]:
        return [cents(row.expected_losses_from) for row in self.credibility]

    def credibility_row(self, expected_losses: Fraction) -> CredibilityRow | None:
        """The row for expected losses in cents. Below the first, an employer is base rated (4123-17-03(E)(2))."""
        rows_reached = bisect_right(self._credibility_thresholds, int(expected_losses))
        if not rows_reached or not expected_losses:
            return None
        return self.credibility[rows_reached - 1]

    def split_row(self, expected_losses: Fraction) -> SplitRow | None:
        """The row for expected losses in cents. Below the first, an employer is not experience rated."""
        rows_reached = bisect_right(self.split, int(expected_losses), key=lambda row: cents(row.expected_losses_from))
        if not rows_reached or not expected_losses:
            return None
        return self.split[rows_reached - 1]

    def break_even_factor(self, group_em: Decimal) -> Decimal:
        """The factor for a group's EM. Outside the table, its nearest end applies."""
        rows_reached = bisect_right(self.break_even, group_em, key=lambda row: row.group_em)
        return self.break_even[max(rows_reached - 1, 0)].factor


class Plans:
    """The plans that a ledger rates on. Of two for one employer type and year, the one given later stands."""

    def __init__(self, plans: Iterable[Plan]) -> None:
        latest = {(plan.parameters.employer_type, plan.parameters.policy_year): plan for plan in plans}
        self.all = [latest[type_and_year] for type_and_year in sorted(latest)]
        self._chosen: dict[tuple[str, int], Plan | None] = {}

    def _of_type(self, employer_type: str) -> Iterator[Plan]:
        """An employer type's plans, earliest first."""
        return (plan for plan in self.all if plan.parameters.employer_type == employer_type)

    def for_year(self, employer_type: str, policy_year: int) -> Plan | None:
        """The plan that rates a policy year. A year with no plan of its own uses the latest earlier one."""
        if (employer_type, policy_year) not in self._chosen:
            chosen = None
            for plan in self._of_type(employer_type):
                if plan.parameters.policy_year <= policy_year:
                    chosen = plan
            self._chosen[employer_type, policy_year] = chosen
        return self._chosen[employer_type, policy_year]

    @cached_property
    def without_rates(self) -> "Plans":
        """The same plans without their large tables: enough for deadlines, and quick to send to another process."""
        return Plans(
            replace(plan, classes=(), limited_loss_ratio_rows=(), break_even=(), deductible_credits=(), d_ratios=())
            for plan in self.all
        )

    def for_billing(self, employer_type: str, policy_year: int) -> Plan:
        """The plan that bills a year. An election from before the first plan is billed on that plan's stop-loss."""
        return self.for_year(employer_type, policy_year) or next(self._of_type(employer_type))
