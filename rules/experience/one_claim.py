"""Who qualifies for the One Claim Program, for employers that one large claim put out of a group (4123-17-71).

What fails before a policy year starts keeps the employer out for that year. What fails during a year in the program
leaves that year alone, and removes the employer from the next one on. So a year's terms depend on the years before it.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.models import ProgramEnrolled, ProgramLeft
from compledger.events.notices import Notice
from compledger.rules.book.conditions import Conditions
from compledger.rules.dates import ONE_DAY, policy_year_of
from compledger.rules.experience.formulas import modification_of, period_of
from compledger.rules.experience.losses import Experience, Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.rating_years import RatingYear
from compledger.rules.money import clamp, dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import Applicant

_PROGRAM = "one_claim"
# 4123-17-71(B), (D)(4)
_YEARS_FOR_ONE_CLAIM = 4
# 4123-17-71(C)(1)
_MOST_OTHER_CLAIMS = 3
# These refuse one year's application. They are not requirements, whose failure removes an employer.
_FAULTS_OF_APPLICATION = (Code.DEADLINE_MISSED, Code.APPLIED_TOO_EARLY, Code.PROGRAM_NOT_OFFERED)


class EarlierYear(NamedTuple):
    """An earlier policy year for which the employer enrolled, with the experience that it was rated on."""

    year: RatingYear
    experience: Experience
    denied_claims: Collection[str]


class OneClaimHistory(NamedTuple):
    """What the program asks about a policy's past."""

    # The policy years in which it was in an experience group.
    group_years: Collection[int] = ()
    denied_claims: Collection[str] = ()
    # One for each of `years_enrolled_before`.
    earlier_years: Sequence[EarlierYear] = ()
    retro_group_years: Collection[int] = ()


class OneClaimTerms(NamedTuple):
    """An enrolment, with what stands against it apart from the claims themselves."""

    claim_id: str
    objections: tuple[Notice, ...]
    denied_claims: Collection[str]
    withdrew_on: date | None
    # For a claim that has not been in the program yet: the first day of the experience period's latest year.
    injured_from: date | None = None


class _Admission(NamedTuple):
    """A claim's time in the program, before the year that is asked about."""

    first_year: int
    years_used: int = 0
    # The policy year after the last one that it stayed for to the end.
    continues_in: int | None = None
    removal: Notice | None = None


def years_enrolled_before(conditions: Conditions, policy_year: int) -> list[int]:
    """The earlier policy years for which an employer enrolled in the program, earliest first."""
    years = (enrolment.policy_year for enrolment in conditions.of(ProgramEnrolled) if enrolment.program == _PROGRAM)
    return sorted(year for year in years if year < policy_year)


def one_claim_terms(applicant: Applicant, enrolment: ProgramEnrolled, history: OneClaimHistory) -> OneClaimTerms:
    """An enrolment tested against 4123-17-71(B) to (D) and (F). `claim_objections` tests the claims."""
    return _terms(applicant, enrolment, history, _admissions(applicant, history))


def retro_conflicts(applicant: Applicant, history: OneClaimHistory) -> list[Notice]:
    """Retro is billed as it was chosen, so in a year with both it is this program that yields (4123-17-73(D)(5))."""
    year = applicant.policy_year
    rivals = {"retro"}.intersection(applicant.conditions.programs(year, applicant.as_of))
    if year in history.retro_group_years:
        rivals.add("group_retro")
    return list(applicant.conflicts(_PROGRAM, rivals))


def _terms(
    applicant: Applicant, enrolment: ProgramEnrolled, history: OneClaimHistory, admissions: Mapping[str, _Admission]
) -> OneClaimTerms:
    claim_id = str(enrolment.claim_id)
    objections = list(applicant.objections(_PROGRAM, enrolment.applied_on))
    if admission := admissions.get(claim_id):
        objections += _continuation_objections(applicant, admission)
        injured_from = None
    else:
        objections += _entry_objections(applicant, history.group_years, admissions)
        injured_from = _start_of_latest_year(applicant)
    return OneClaimTerms(claim_id, tuple(objections), history.denied_claims, _withdrawal(applicant), injured_from)


def _entry_objections(
    applicant: Applicant, group_years: Collection[int], admissions: Mapping[str, _Admission]
) -> Iterator[Notice]:
    """What stands against a claim's first year in the program."""
    plan = applicant.plan
    year = applicant.policy_year
    if year - 1 not in group_years:
        text = f"it was not in a group in {year - 1}, when it applied"
        yield Notice(Code.ONE_CLAIM_NOT_FROM_GROUP, plan.citing(text, "4123-17-71(C)"))
    for other_claim, admission in admissions.items():
        if year - admission.first_year < _YEARS_FOR_ONE_CLAIM:
            text = f"it designated claim {other_claim} for {admission.first_year}, too recently"
            yield Notice(Code.ONE_CLAIM_TOO_SOON, plan.citing(text, "4123-17-71(D)(4), (5)"))
    if removal := _removal_by_the_fund(applicant, first_year=year):
        yield removal


def _continuation_objections(applicant: Applicant, admission: _Admission) -> Iterator[Notice]:
    """What stands against one more year for a claim. An employer may come back after withdrawing, but not removal."""
    if admission.years_used >= _YEARS_FOR_ONE_CLAIM:
        text = f"one claim can be in the program for at most {_YEARS_FOR_ONE_CLAIM} years"
        yield Notice(Code.ONE_CLAIM_YEARS_USED, applicant.plan.citing(text, "4123-17-71(B)"))
    if removal := admission.removal or _removal_by_the_fund(applicant, admission.first_year):
        yield removal


def _start_of_latest_year(applicant: Applicant) -> date:
    """The first day of the twelve months that no earlier experience period had."""
    plan = applicant.plan
    *_, latest = period_of(plan, applicant.policy_year, plan.parameters.employer_type, applicant.as_of).years()
    return latest.first_day


def _withdrawal(applicant: Applicant) -> date | None:
    """The day on which the employer withdrew. Once the year is over, there is nothing to withdraw from."""
    notice = applicant.conditions.left(_PROGRAM, applicant.policy_year, applicant.last_day_so_far)
    if notice is None or notice.reason != "withdrew":
        return None
    return notice.left_on


def is_late_withdrawal(applicant: Applicant) -> bool:
    """Whether the employer has given notice of a withdrawal that is dated after the policy year."""
    notice = applicant.conditions.left(_PROGRAM, applicant.policy_year, applicant.as_of)
    return notice is not None and notice.reason == "withdrew" and _withdrawal(applicant) is None


def _removal_by_the_fund(applicant: Applicant, first_year: int) -> Notice | None:
    """The fund's removal of a claim that entered in `first_year`, once a policy year has begun after its notice."""
    for notice in applicant.conditions.of(ProgramLeft):
        if notice.program != _PROGRAM or notice.reason != "removed":
            continue
        is_about_this_claim = first_year <= notice.policy_year <= applicant.policy_year
        if is_about_this_claim and notice.left_on <= min(applicant.year_starts, applicant.as_of):
            employer_type = applicant.plan.parameters.employer_type
            removed_from = max(notice.policy_year, policy_year_of(notice.left_on - ONE_DAY, employer_type) + 1)
            text = f"the fund removed it from policy year {removed_from} on"
            return Notice(Code.REMOVED_FROM_PROGRAM, applicant.plan.citing(text, "4123-17-71(F)"))
    return None


def _admissions(applicant: Applicant, history: OneClaimHistory) -> dict[str, _Admission]:
    """By claim, what came of the earlier enrolments. One that did not qualify admits no claim, and blocks none."""
    admissions: dict[str, _Admission] = {}
    for earlier in history.earlier_years:
        year = earlier.year.policy_year
        enrolment = applicant.conditions.enrolled(_PROGRAM, year)
        assert enrolment is not None
        claim_id = str(enrolment.claim_id)
        then = applicant._replace(plan=earlier.year.plan or applicant.plan, policy_year=year)
        admission = admissions.get(claim_id)
        objections = _objections_in(earlier, then, enrolment, history, admissions)
        if not objections and year not in history.group_years and not retro_conflicts(then, history):
            admissions[claim_id] = _after_a_year_in(then, admission or _Admission(first_year=year))
        elif admission and admission.continues_in == year and not admission.removal:
            failures = [objection for objection in objections if objection.code not in _FAULTS_OF_APPLICATION]
            admissions[claim_id] = admission._replace(removal=_removal_for(failures, then.plan, year))
    return admissions


def _objections_in(
    earlier: EarlierYear,
    then: Applicant,
    enrolment: ProgramEnrolled,
    history: OneClaimHistory,
    admissions: Mapping[str, _Admission],
) -> list[Notice]:
    """What stood against an earlier enrolment. A test that the year's plan cannot make counts as passed."""
    plan = earlier.year.plan
    if plan is None:
        return []
    terms = _terms(then, enrolment, history._replace(denied_claims=earlier.denied_claims), admissions)
    own = modification_of(plan, earlier.experience)
    if own.em is None:
        return [*terms.objections, *_designation_objections(plan, terms, earlier.experience.losses)]
    return [*terms.objections, *claim_objections(plan, terms, own, earlier.experience.losses)]


def _after_a_year_in(then: Applicant, admission: _Admission) -> _Admission:
    """A claim's admission after one more year. What fails once the employer has withdrawn does not remove it."""
    next_year = then.policy_year + 1
    withdrew_on = _withdrawal(then)
    while_in = then if withdrew_on is None else then._replace(as_of=withdrew_on - ONE_DAY)
    return _Admission(
        first_year=admission.first_year,
        years_used=admission.years_used + 1,
        continues_in=None if withdrew_on else next_year,
        removal=_removal_for(list(while_in.failures_during_year(_PROGRAM)), then.plan, next_year),
    )


def _removal_for(failures: Sequence[Notice], plan: Plan, policy_year: int) -> Notice | None:
    """The removal that some failures bring from a policy year on. It has the first one's code, and so its remedy."""
    first_failure = next(iter(failures), None)
    if first_failure is None:
        return None
    text = plan.citing(f"it is removed from policy year {policy_year} on", "4123-17-71(F)")
    return first_failure.reworded(f"{text}, as {' and '.join(failures)}")


def _designated(terms: OneClaimTerms, losses: Sequence[Loss]) -> Loss | None:
    return next((loss for loss in losses if loss.claim_id == terms.claim_id), None)


def _designation_objections(plan: Plan, terms: OneClaimTerms, losses: Sequence[Loss]) -> Iterator[Notice]:
    """The one claim must be in the experience, and enter the program when it first enters that."""
    designated = _designated(terms, losses)
    if designated is None:
        text = f"claim {terms.claim_id} is not in its experience period"
        yield Notice(Code.ONE_CLAIM_OUTSIDE_EXPERIENCE, plan.citing(text, "4123-17-71(B)"))
    elif terms.injured_from and designated.injury_date < terms.injured_from:
        text = (
            f"claim {terms.claim_id} is not entering its experience for the first time: "
            f"it was injured before {terms.injured_from}"
        )
        yield Notice(Code.ONE_CLAIM_NOT_NEW, plan.citing(text, "4123-17-71(A)(1)"))


def claim_objections(plan: Plan, terms: OneClaimTerms, own: Modification, losses: Sequence[Loss]) -> Iterator[Notice]:
    """The one claim must be new and significant, and the others few and small (4123-17-71(A), (C)(1), (D)(2), (3))."""

    def objection(code: Code, text: str, rule: str) -> Notice:
        return Notice(code, plan.citing(text, rule))

    yield from _designation_objections(plan, terms, losses)
    designated = _designated(terms, losses)
    if designated is None:
        return
    if own.claim_limit_by_size is None or own.limited_expected is None:
        text = "it has no limited expected losses to measure a significant claim by"
        yield objection(Code.ONE_CLAIM_NOT_SIGNIFICANT, text, "4123-17-71(A)(2)")
        return

    measure = f"its limited expected losses, {dollars(own.limited_expected):,}"
    if clamp(designated.incurred, 0, own.claim_limit_by_size) <= own.limited_expected:
        text = f"claim {terms.claim_id} does not count for more than {measure}"
        yield objection(Code.ONE_CLAIM_NOT_SIGNIFICANT, text, "4123-17-71(A)(2)")

    others = [loss for loss in losses if loss.claim_id != terms.claim_id and loss.claim_id not in terms.denied_claims]
    if len(others) > _MOST_OTHER_CLAIMS or any(loss.claim_kind != "medical_only" for loss in others):
        text = f"its other claims must be at most {_MOST_OTHER_CLAIMS}, all medical only"
        yield objection(Code.ONE_CLAIM_OTHER_CLAIMS, text, "4123-17-71(D)(2)")
    elif sum(max(loss.incurred, 0) for loss in others) >= own.limited_expected:
        yield objection(Code.ONE_CLAIM_OTHER_CLAIMS, f"its other claims are not below {measure}", "4123-17-71(D)(3)")
