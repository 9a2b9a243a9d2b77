"""The EM cap: outside a group, a debit modifier rises to at most a multiple of last year's (4123-17-03(G), (H))."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.book.payroll import Stretch, payroll_by_class
from compledger.rules.book.succession import Succession
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.losses import Experience, Loss
from compledger.rules.experience.period import Period
from compledger.rules.money import rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import Applicant


class CapTerms(NamedTuple):
    """What a policy's cap starts from, and what stands against its having one."""

    # The EM that was published for the year before.
    baseline: Decimal | None = None
    # The predecessor whose EM that is, if it is not the policy's own.
    baseline_of: str | None = None
    objections: tuple[Notice, ...] = ()


class CoverageHistory(NamedTuple):
    """A policy and those that it has succeeded. The mappings are by policy, and may hold others too."""

    policy_id: str
    predecessors: Sequence[Succession]
    last_published: Mapping[str, Decimal]
    payroll: Mapping[str, Sequence[Stretch]]
    losses: Mapping[str, Sequence[Loss]]


def cap_terms(applicant: Applicant, history: CoverageHistory, period: Period) -> CapTerms:
    """What the cap needs to know of one employer's year, whatever its EM turns out to be."""
    objections = list(_objections(applicant))
    source = _baseline_source(applicant.plan, history, period)
    if source is None:
        text = "the EM is made from more than one policy's experience"
        cited = applicant.plan.citing(text, "4123-17-03(G)(4), (H)(4)")
        objections.append(Notice(Code.EM_CAP_COMBINED_EXPERIENCE, cited))
    elif source != history.policy_id and source not in history.last_published:
        # The successor's own EM for last year serves only if it held the predecessor's experience.
        if any(
            sale.policy_id == source and sale.effective_on >= applicant.year_starts for sale in history.predecessors
        ):
            return CapTerms(objections=tuple(objections))
    elif source != history.policy_id:
        return CapTerms(history.last_published[source], source, tuple(objections))
    return CapTerms(history.last_published.get(history.policy_id), None, tuple(objections))


def cap_on(plan: Plan, individual_em: Decimal, terms: CapTerms) -> Decimal | None:
    """The most that this modifier may come to, or None if no cap applies to it."""
    threshold = plan.parameters.cap_threshold
    multiple = plan.parameters.cap_multiple
    if terms.baseline is None or threshold is None or multiple is None:
        return None
    if individual_em < threshold or terms.objections:
        return None
    return rounded(Fraction(multiple) * Fraction(terms.baseline), 2)


def is_late_opt_out(applicant: Applicant) -> bool:
    """Whether the employer opted out of the cap after the last day for it (4123-17-03(G)(2), (H)(2))."""
    notice = applicant.conditions.left("em_cap", applicant.policy_year)
    last_day = applicant.plan.parameters.cap_opt_out
    if notice is None or notice.reason != "withdrew" or not last_day:
        return False
    return notice.left_on > applicant.on(last_day)


def _objections(applicant: Applicant) -> Iterator[Notice]:
    yield from applicant.objections("em_cap")
    notice = applicant.conditions.left("em_cap", applicant.policy_year, applicant.as_of)
    if notice and not is_late_opt_out(applicant):
        if notice.reason == "withdrew":
            yield Notice(Code.EM_CAP_OPTED_OUT, "the employer opted out")
        else:
            yield Notice(Code.REMOVED_FROM_PROGRAM, "the fund removed it")
    if "retro" in applicant.conditions.programs(applicant.policy_year, applicant.as_of):
        yield from applicant.conflicts("em_cap", ["retro"])


def _baseline_source(plan: Plan, history: CoverageHistory, period: Period) -> str | None:
    """Whose published EM the cap starts from, or None if a combination excludes the cap (4123-17-03(G)(4), (5))."""

    def payroll_of(policy_id: str, until: date) -> dict[str, Fraction]:
        stretches = history.payroll.get(policy_id, ())
        return payroll_by_class(stretches, period.first_day, min(period.last_day, until))

    with_experience = [
        predecessor
        for predecessor in history.predecessors
        if payroll_of(predecessor.policy_id, period.last_day) or history.losses.get(predecessor.policy_id)
    ]
    if not with_experience:
        return history.policy_id
    if len(with_experience) > 1:
        return None
    [predecessor] = with_experience
    payroll_before = payroll_of(history.policy_id, predecessor.effective_on)
    was_base_rated = modification_of(plan, Experience(payroll_before, [])).is_base_rated
    if predecessor.debtor_in_possession or was_base_rated:
        return predecessor.policy_id
    return None
