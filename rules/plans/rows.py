"""A plan's parameters, and the rows of its tables. docs/plans.md says what each means."""

from decimal import Decimal
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from compledger.events.fields import EmployerType, Id, Text
from compledger.events.limits import FIRST_YEAR, LAST_YEAR, MAX_AMOUNT
from compledger.rules.cells import class_code
from compledger.rules.money import Cents, cents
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

Formula = Literal["ohio", "ohio-split", "ncci", "california"]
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
    # A command that rates nothing does not wait for these to be built.
    model_config = ConfigDict(frozen=True, defer_build=True)


class CredibilityRow(Row):
    credibility_group: _Count
    expected_losses_from: _From
    credibility: _Share
    max_claim_value: _Dollars

    @cached_property
    def max_claim_cents(self) -> Cents:
        return cents(self.max_claim_value)


class ClassRow(Row):
    class_code: _Class
    description: Text | None = None
    industry_group: _Count | None = None
    hazard_group: Text | None = None
    base_rate: _Rate | None = None
    expected_loss_rate: _Rate | None = None


class LimitedLossRatioRow(Row):
    credibility_group: _Count
    industry_group: _Count
    limited_loss_ratio: Annotated[Decimal, Field(gt=0, le=2, decimal_places=20)]


class BreakEvenRow(Row):
    group_em: Annotated[Decimal, Field(ge=0, le=100, decimal_places=2)]
    factor: _Factor


class DeductibleCreditRow(Row):
    hazard_group: Text
    per_claim: _Dollars
    premium_from: _From
    credit: _Share
    credit_with_stop_loss: _Share | None = None


class ProgramRow(Row):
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
    program: ProgramName
    other: ProgramName


class GroupRetroRow(Row):
    maximum_ratio: _Factor
    premium_from: _From
    basic_factor: _Share


class RetroRow(Row):
    maximum_ratio: _Factor
    per_claim_limit: _Dollars | None = None
    hazard_group: Text | None = None
    premium_from: _From
    basic_factor: _Share
    minimum_ratio: _Factor | None = None


class SplitRow(Row):
    expected_losses_from: _From
    split_point: _Dollars
    weighting: _Share | None = None
    ballast: _From | None = None
    maximum_em: _Factor | None = None


class DRatioRow(Row):
    class_code: _Class
    split_point: _Dollars
    d_ratio: _Share


class Parameters(Row):
    name: Id
    employer_type: EmployerType
    policy_year: Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
    formula: Formula = "ohio"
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
        cap = "cap_threshold", "cap_multiple"
        needs = {
            "ohio": cap,
            "ohio-split": ("max_claim_value", "g_value"),
            "ncci": ("max_claim_value", "medical_only_share"),
            "california": ("max_claim_value",),
        }[self.formula]
        for name in (*needs, *(cap if self.cap_threshold or self.cap_multiple else ())):
            if getattr(self, name) is None:
                raise ValueError(f"{name} is required, with the formula {self.formula}")
        return self


# Each table's rows, and the columns that no two rows may share, in the order that they sort by.
TABLES: dict[str, tuple[type[Row], tuple[str, ...]]] = {
    "credibility": (CredibilityRow, ("credibility_group",)),
    "classes": (ClassRow, ("class_code",)),
    "limited_loss_ratios": (LimitedLossRatioRow, ("credibility_group", "industry_group")),
    "break_even": (BreakEvenRow, ("group_em",)),
    "deductible_credits": (DeductibleCreditRow, ("hazard_group", "per_claim", "premium_from")),
    "programs": (ProgramRow, ("program",)),
    "incompatible": (IncompatibleRow, ("program", "other")),
    "group_retro": (GroupRetroRow, ("maximum_ratio", "premium_from")),
    "retro": (RetroRow, ("maximum_ratio", "per_claim_limit", "hazard_group", "premium_from")),
    "split": (SplitRow, ("expected_losses_from",)),
    "d_ratios": (DRatioRow, ("class_code", "split_point")),
}
