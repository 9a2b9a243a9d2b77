"""Who qualifies for the One Claim Program, for employers that one large claim put out of a group (4123-17-71)."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.models import ProgramEnrolled
from compledger.events.notices import Notice
from compledger.rules.experience.losses import Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.money import clamp, dollars
from compledger.rules.pricing.eligibility import Applicant

# 4123-17-71(B), (D)(4)
_YEARS_FOR_ONE_CLAIM = 4
# 4123-17-71(C)(1)
_MOST_OTHER_CLAIMS = 3


class OneClaimHistory(NamedTuple):
    """What the program asks about a policy's past."""

    # The policy years in which it was in an experience group.
    group_years: Collection[int] = ()
    denied_claims: Collection[str] = ()


class OneClaimTerms(NamedTuple):
    """An enrolment, with what stands against it apart from the claims themselves."""

    claim_id: str
    objections: tuple[Notice, ...]
    denied_claims: Collection[str]
    withdrew_on: date | None


def one_claim_terms(applicant: Applicant, enrolment: ProgramEnrolled, history: OneClaimHistory) -> OneClaimTerms:
    """An enrolment tested against 4123-17-71(B) to (D) and (F). `claim_objections` tests the claims."""
    objections = [
        *applicant.objections("one_claim", enrolment.applied_on),
        *_designation_objections(applicant, enrolment, history),
    ]
    notice = applicant.conditions.left("one_claim", applicant.policy_year, applicant.as_of)
    if notice and notice.reason == "removed":
        objections.append(Notice(Code.REMOVED_FROM_PROGRAM, "the fund removed it (4123-17-71(F))"))
    return OneClaimTerms(
        claim_id=str(enrolment.claim_id),
        objections=tuple(objections),
        denied_claims=history.denied_claims,
        withdrew_on=notice.left_on if notice else None,
    )


def _designation_objections(
    applicant: Applicant, enrolment: ProgramEnrolled, history: OneClaimHistory
) -> Iterator[Notice]:
    """What the employer's earlier years say against its designating this claim."""
    earlier_enrolments = [
        earlier
        for earlier in applicant.conditions.of(ProgramEnrolled)
        if earlier.program == "one_claim" and earlier.policy_year < applicant.policy_year
    ]
    first_year_by_claim: dict[str | None, int] = {}
    for designation in sorted([*earlier_enrolments, enrolment], key=lambda fact: fact.policy_year):
        first_year_by_claim.setdefault(designation.claim_id, designation.policy_year)
    first_year = first_year_by_claim.pop(enrolment.claim_id)

    if first_year - 1 not in history.group_years:
        text = f"it was not in a group in {first_year - 1}, when it applied (4123-17-71(C))"
        yield Notice(Code.ONE_CLAIM_NOT_FROM_GROUP, text)
    years_used = [earlier for earlier in earlier_enrolments if earlier.claim_id == enrolment.claim_id]
    if len(years_used) >= _YEARS_FOR_ONE_CLAIM:
        text = f"one claim can be in the program for at most {_YEARS_FOR_ONE_CLAIM} years (4123-17-71(B))"
        yield Notice(Code.ONE_CLAIM_YEARS_USED, text)
    for other_claim, other_year in first_year_by_claim.items():
        if 0 < first_year - other_year < _YEARS_FOR_ONE_CLAIM:
            text = f"it designated claim {other_claim} for {other_year}, too recently (4123-17-71(D)(4), (5))"
            yield Notice(Code.ONE_CLAIM_TOO_SOON, text)


def claim_objections(terms: OneClaimTerms, own: Modification, losses: Sequence[Loss]) -> Iterator[Notice]:
    """The one claim must be significant, and the others few and small (4123-17-71(A)(2), (C)(1), (D)(2), (3))."""
    designated = next((loss for loss in losses if loss.claim_id == terms.claim_id), None)
    if designated is None:
        text = f"claim {terms.claim_id} is not in its experience period (4123-17-71(B))"
        yield Notice(Code.ONE_CLAIM_OUTSIDE_EXPERIENCE, text)
        return
    if own.claim_limit_by_size is None or own.limited_expected is None:
        text = "it has no limited expected losses to measure a significant claim by (4123-17-71(A)(2))"
        yield Notice(Code.ONE_CLAIM_NOT_SIGNIFICANT, text)
        return

    measure = f"its limited expected losses, {dollars(own.limited_expected):,}"
    if clamp(designated.incurred, 0, own.claim_limit_by_size) <= own.limited_expected:
        text = f"claim {terms.claim_id} does not count for more than {measure} (4123-17-71(A)(2))"
        yield Notice(Code.ONE_CLAIM_NOT_SIGNIFICANT, text)

    others = [loss for loss in losses if loss.claim_id != terms.claim_id and loss.claim_id not in terms.denied_claims]
    if len(others) > _MOST_OTHER_CLAIMS or any(loss.claim_kind != "medical_only" for loss in others):
        text = f"its other claims must be at most {_MOST_OTHER_CLAIMS}, all medical only (4123-17-71(D)(2))"
        yield Notice(Code.ONE_CLAIM_OTHER_CLAIMS, text)
    elif sum(max(loss.incurred, 0) for loss in others) >= own.limited_expected:
        yield Notice(Code.ONE_CLAIM_OTHER_CLAIMS, f"its other claims are not below {measure} (4123-17-71(D)(3))")
