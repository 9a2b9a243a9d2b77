"""A plan's parameters, and the rows of its tables. docs/plans.md says what each means."""

from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from compledger.events.fields import EmployerType, Id, Text
from compledger.events.limits import FIRST_YEAR, LAST_YEAR, MAX_AMOUNT
from compledger.rules.cells import class_code
from compledger.rules.money import Cents, cents, dollars
from compledger.rules.pricing.deadlines import checked_wording

_Dollars = Annotated[Decimal, Field(gt=0, lt=MAX_AMOUNT, decimal_places=2)]
_From = Annotated[Decimal, Field(ge=0, lt=MAX_AMOUNT, decimal_places=2)]
_Factor = Annotated[Decimal, Field(gt=0, le=100, decimal_places=20)]
_Share = Annotated[Decimal, Field(ge=0, le=1, decimal_places=20)]
_Rate = Annotated[Decimal, Field(ge=0, le=1000, decimal_places=20)]
_Count = Annotated[int, Field(ge=0, le=10**6)]
_Class = Annotated[Id, BeforeValidator(class_code)]
_Wording = Annotated[str, AfterValidator(checked_wording)]
_SPACED = BeforeValidator(str.split)
# 4123-17-74, appendix C, note ii: the two combine for injuries before 2011, and so in the policy years begun by then.
_SALARY_CONTINUATION_EXCLUDES_DRUG_FREE_FROM = 2011

# The keys of rules.experience.formulas.FORMULAS.
FormulaName = Literal["ohio", "ohio-split", "ncci", "california"]
OHIO_FORMULAS = ("ohio", "ohio-split")
ProgramName = Literal[
    "small_deductible",
    "large_deductible",
    "group_experience",
    "group_retro",
    "retro",
    "one_claim",
    "drug_free_basic",
    "drug_free_advanced",
    "em_cap",
    "medical_only",
    "salary_continuation",
    "safety_council",
]


class Row(BaseModel):
    """A row of one of a plan's tables."""

    # A command that rates nothing does not wait for these to be built.
    model_config = ConfigDict(frozen=True, defer_build=True)


class CredibilityRow(Row):
    """From a size of expected losses on: the credibility, and the most that one claim counts for."""

    credibility_group: _Count
    expected_losses_from: _From
    credibility: _Share
    max_claim_value: _Dollars

    @cached_property
    def max_claim_cents(self) -> Cents:
        """The maximum claim value in cents."""
        return cents(self.max_claim_value)

    @cached_property
    def max_claim_dollars(self) -> Decimal:
        """The maximum claim value with two decimals, as a worksheet shows it."""
        return dollars(self.max_claim_cents)


class ClassRow(Row):
    """A class of work, with its rates for each $100 of payroll."""

    class_code: _Class
    description: Text | None = None
    industry_group: _Count | None = None
    hazard_group: Text | None = None
    base_rate: _Rate | None = None
    expected_loss_rate: _Rate | None = None


class LimitedLossRatioRow(Row):
    """The share of expected losses that falls within the maximum claim value, for a size and an industry."""

    credibility_group: _Count
    industry_group: _Count
    limited_loss_ratio: Annotated[Decimal, Field(gt=0, le=2, decimal_places=20)]


class BreakEvenRow(Row):
    """The factor by which a group's EM is multiplied, so that group discounts pay for themselves."""

    group_em: Annotated[Decimal, Field(ge=0, le=100, decimal_places=2)]
    factor: _Factor


class DeductibleCreditRow(Row):
    """The share of premium that a deductible takes off, for a hazard group and from a size of premium on."""

    hazard_group: Text
    per_claim: _Dollars
    premium_from: _From
    credit: _Share
    credit_with_stop_loss: _Share | None = None


class ProgramRow(Row):
    """A program that the plan offers, with its deadlines and its limits on lapses and arrears."""

    program: ProgramName
    opens: _Wording | None = None
    deadline: _Wording | None = None
    lapse_days: _Count | None = None
    lapse_months: Annotated[int, Field(gt=0, le=1200)] | None = None
    days_past_due: _Count | None = None
    balance_allowed: _From | None = None
    rule: Text | None = None

    @model_validator(mode="after")
    def _has_window(self) -> Self:
        if (self.lapse_days is None) != (self.lapse_months is None):
            raise ValueError("lapse_days and lapse_months go together")
        return self


class IncompatibleRow(Row):
    """Two programs that an employer cannot be in together, in every policy year or from one on."""

    program: ProgramName
    other: ProgramName
    from_year: Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_ohios_year(cls, cells: Any) -> Any:
        """A table with no year for this pair is Ohio's, as it was exported or loaded without the column."""
        if not isinstance(cells, dict) or cells.get("from_year") is not None:
            return cells
        pair = (cells.get("program"), cells.get("other"))
        if "salary_continuation" in pair and ("drug_free_basic" in pair or "drug_free_advanced" in pair):
            return cells | {"from_year": _SALARY_CONTINUATION_EXCLUDES_DRUG_FREE_FROM}
        return cells


class GroupRetroRow(Row):
    """A retro group's basic premium factor, for its maximum ratio and from a size of premium on."""

    maximum_ratio: _Factor
    premium_from: _From
    basic_factor: _Share


class RetroRow(Row):
    """The factors of one choice of retrospective rating, from a size of premium on."""

    maximum_ratio: _Factor
    per_claim_limit: _Dollars | None = None
    hazard_group: Text | None = None
    premium_from: _From
    basic_factor: _Share
    minimum_ratio: _Factor | None = None


class SplitRow(Row):
    """Under a split formula, from a size of expected losses on: the split point, and any other terms."""

    expected_losses_from: _From
    split_point: _Dollars
    weighting: _Share | None = None
    ballast: _From | None = None
    maximum_em: _Factor | None = None


class DRatioRow(Row):
    """The share of a class's expected losses that is primary, at one split point."""

    class_code: _Class
    split_point: _Dollars
    d_ratio: _Share


class Parameters(Row):
    """A plan's single figures, from plan.csv. One that the plan does not give is None."""

    name: Id
    employer_type: EmployerType
    policy_year: Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
    formula: FormulaName = "ohio"
    catastrophe_value: _Dollars
    max_claim_value: _Dollars | None = None
    g_value: _Rate | None = None
    medical_only_share: _Share | None = None
    claim_exclusion: _From | None = None
    cap_threshold: _Factor | None = None
    cap_multiple: _Factor | None = None
    cap_opt_out: _Wording | None = None
    stop_loss_multiple: _Factor
    deductible_levels: Annotated[tuple[_Dollars, ...], _SPACED]
    large_deductible_from: _Dollars
    small_deductible_share: _Share | None = None
    large_deductible_share: _Share | None = None
    administrative_shares: Annotated[tuple[_Share, ...], _SPACED] | None = None
    relief_fund_rate: _Rate | None = None
    relief_fund_share: _Share | None = None
    one_claim_discount: _Share | None = None
    drug_free_basic: _Share | None = None
    drug_free_advanced: _Share | None = None
    similar_industries: Annotated[tuple[Annotated[str, Field(pattern=r"^[0-9]+&[0-9]+$")], ...], _SPACED] = ()
    group_minimum_members: _Count | None = None
    group_minimum_premium: _Dollars | None = None
    group_retro_minimum_members: _Count | None = None
    group_retro_minimum_premium: _Dollars | None = None
    group_retro_claim_limit: _Dollars | None = None
    group_retro_maximum_ratios: Annotated[tuple[_Factor, ...], _SPACED] = ()
    group_retro_development: Annotated[tuple[_Factor, _Factor, _Factor], _SPACED] | None = None
    retro_losses: Literal["paid", "incurred"] | None = None
    retro_years: Annotated[int, Field(gt=0, le=100)] | None = None
    retro_loss_conversion: _Factor | None = None
    retro_tax: _Factor | None = None

    @model_validator(mode="after")
    def _has_what_its_formula_needs(self) -> Self:
        # Imported here because the formulas read plans.
        from compledger.rules.experience.formulas import FORMULAS

        required = list(FORMULAS[self.formula].required_parameters)
        if self.cap_threshold or self.cap_multiple:
            required += ["cap_threshold", "cap_multiple"]
        for name in required:
            if getattr(self, name) is None:
                raise ValueError(f"{name} is required, with the formula {self.formula}")
        return self


class PlanTable(NamedTuple):
    """How one of a plan's tables is read."""

    row: type[Row]
    # The columns that no two rows may share, in the order that they sort by.
    key: tuple[str, ...]


# By the name of each table's file.
TABLES = {
    "credibility": PlanTable(CredibilityRow, ("credibility_group",)),
    "classes": PlanTable(ClassRow, ("class_code",)),
    "limited_loss_ratios": PlanTable(LimitedLossRatioRow, ("credibility_group", "industry_group")),
    "break_even": PlanTable(BreakEvenRow, ("group_em",)),
    "deductible_credits": PlanTable(DeductibleCreditRow, ("hazard_group", "per_claim", "premium_from")),
    "programs": PlanTable(ProgramRow, ("program",)),
    "incompatible": PlanTable(IncompatibleRow, ("program", "other")),
    "group_retro": PlanTable(GroupRetroRow, ("maximum_ratio", "premium_from")),
    "retro": PlanTable(RetroRow, ("maximum_ratio", "per_claim_limit", "hazard_group", "premium_from")),
    "split": PlanTable(SplitRow, ("expected_losses_from",)),
    "d_ratios": PlanTable(DRatioRow, ("class_code", "split_point")),
}
