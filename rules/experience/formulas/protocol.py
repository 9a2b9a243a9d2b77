"""What the ledger asks of an EM formula. Nothing outside this folder knows one formula from another."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, Protocol

from compledger.events.notices import Notice
from compledger.rules.experience.losses import ExpectedLosses, Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.period import PeriodDates
from compledger.rules.money import Cents
from compledger.rules.plans.plan import Plan
from compledger.rules.steps import Step


@dataclass
class Totals:
    """Figures that add up from member to member, from which a formula rates a whole group.

    A group's limits depend on its size, which is unknown until all are added, so there is a total for each candidate.
    """

    by_claim_limit: dict[Cents, Cents] = field(default_factory=dict)
    by_name: dict[str, Fraction] = field(default_factory=dict)


class Wording(NamedTuple):
    """The words that differ between a policy's own worksheet steps and its group's."""

    # Whose payroll gives the expected losses.
    payroll_source: str
    # The name of the last step.
    result: str
    # From a policy's id and an accident's, what to call the accident. None if the reader may not know of it.
    accident: Callable[[str, str], str | None]


class Formula(Protocol):
    """One way to turn an employer's experience into a modification."""

    # The plan's parameters without which the formula cannot work.
    required_parameters: tuple[str, ...]
    # Whether each claim is split into a primary and an excess part. Then a class needs no industry group.
    splits_claims: bool

    def dates(self, policy_year: int, employer_type: str) -> PeriodDates:
        """The experience period and the survey date that rate a policy year."""

    def plan_faults(self, plan: Plan) -> Iterator[str]:
        """What makes a plan's tables unusable with this formula."""

    def plan_gaps(self, plan: Plan) -> Iterator[Notice]:
        """What a usable plan still cannot rate with this formula."""

    def modification(self, plan: Plan, expected: ExpectedLosses, losses: Sequence[Loss]) -> Modification:
        """Weighs claims against expected losses, by the credibility that the employer's size earns."""

    def totals(self, plan: Plan, expected: ExpectedLosses, losses: Sequence[Loss]) -> Totals:
        """What one member adds to its group's pool, beyond its expected losses."""

    def modification_of_totals(self, plan: Plan, expected: ExpectedLosses, totals: Totals) -> Modification:
        """What `modification` would give for all the members' claims. Here `expected` has no payroll."""

    def reduces(self, plan: Plan, loss: Loss) -> bool:
        """Whether a claim counts for less because of its kind."""

    def lowest_modifier(self, plan: Plan) -> Fraction:
        """A figure that no modification under the plan is below."""

    def steps(self, plan: Plan, modification: Modification, losses: Sequence[Loss], wording: Wording) -> Iterator[Step]:
        """The worksheet's lines for a modification that this formula made, from expected losses to the result."""
