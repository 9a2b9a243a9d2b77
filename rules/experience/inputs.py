"""Gathers what one policy's EM is made from, out of what is known of it and of the policies around it."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.membership import Membership
from compledger.rules.book.payroll import Stretch, with_inherited
from compledger.rules.book.registration import Policy
from compledger.rules.book.succession import Lineage, Succession
from compledger.rules.dates import policy_year_start
from compledger.rules.experience.cap import CapTerms, CoverageHistory, cap_terms
from compledger.rules.experience.losses import Experience, Loss
from compledger.rules.experience.one_claim import OneClaimHistory, OneClaimTerms, one_claim_terms, retro_conflicts
from compledger.rules.experience.period import Period
from compledger.rules.experience.rating_years import RatingYear
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import Applicant


class RatingInputs(NamedTuple):
    """All that one policy brings to its EM for one year. Its predecessors' payroll and claims are among its own."""

    policy: Policy
    policy_year: int
    plan: Plan | None
    period: Period
    payroll: list[Stretch]
    losses: list[Loss]
    conditions: Conditions
    predecessors: Sequence[Succession]
    # The succession by which another policy has taken this one over.
    succeeded: Succession | None
    membership: Membership | None
    cap_terms: CapTerms
    one_claim: OneClaimTerms | None

    @property
    def experience(self) -> Experience:
        """The payroll and the claims that the formula rates."""
        return Experience(self.period.payroll(self.payroll), self.losses)

    @property
    def pooled_in(self) -> Membership | None:
        """The membership that sets the policy's EM, if it has one. That of a retro group does not."""
        if self.membership and self.membership.pools_experience:
            return self.membership
        return None

    @property
    def applicant(self) -> Applicant:
        """The policy as the programs' conditions see it. There must be a plan."""
        assert self.plan is not None
        return Applicant(self.plan, self.policy_year, self.period.as_of, self.policy.effective_on, self.conditions)


class YearFacts(NamedTuple):
    """What is known of some policies of one employer type and of their predecessors, for one rating year.

    The mappings are by policy, and leave out a policy that has nothing of the sort.
    """

    year: RatingYear
    # The successions that have effect in this year.
    lineage: Lineage
    payroll: Mapping[str, list[Stretch]]
    losses: Mapping[str, list[Loss]]
    last_published: Mapping[str, Decimal]
    memberships: Mapping[str, Membership]
    conditions: Mapping[str, Conditions]
    one_claim_histories: Mapping[str, OneClaimHistory]


def rating_inputs(facts: YearFacts, policy: Policy) -> RatingInputs:
    """One policy's inputs, picked from the facts that were read for many."""
    policy_id = policy.policy_id
    lineage = _lineage_for(facts, policy)
    predecessors = lineage.predecessors(policy_id)
    payroll = with_inherited(policy_id, predecessors, facts.payroll, facts.conditions)
    losses = facts.losses.get(policy_id, [])
    for predecessor in predecessors:
        losses = losses + facts.losses.get(predecessor.policy_id, [])

    succeeded = lineage.successions.get(policy_id)
    # A policy that was succeeded before its group's year began is in no group: its experience is its successor's.
    membership = facts.memberships.get(policy_id)
    if succeeded and succeeded.effective_on <= policy_year_start(facts.year.policy_year, policy.employer_type):
        membership = None
    inputs = RatingInputs(
        policy=policy,
        policy_year=facts.year.policy_year,
        plan=facts.year.plan,
        period=facts.year.period,
        payroll=payroll,
        losses=losses,
        conditions=facts.conditions.get(policy_id, NONE_SAID),
        predecessors=predecessors,
        succeeded=succeeded,
        membership=membership,
        cap_terms=CapTerms(baseline=facts.last_published.get(policy_id)),
        one_claim=None,
    )
    # Few policies have anything that could stand against the cap, or an enrolment.
    if inputs.plan and (inputs.conditions.facts or predecessors):
        return _with_program_terms(inputs, facts)
    return inputs


def _lineage_for(facts: YearFacts, policy: Policy) -> Lineage:
    """A member of a pool is rated as it stood when the year began, so that no takeover moves its fellows' EM."""
    membership = facts.memberships.get(policy.policy_id)
    if facts.lineage.successions and membership and membership.pools_experience:
        when_pooled = facts.lineage.pooling(facts.year.policy_year, policy.employer_type)
        if policy.policy_id not in when_pooled.successions:
            return when_pooled
    return facts.lineage


def _with_program_terms(inputs: RatingInputs, facts: YearFacts) -> RatingInputs:
    policy_id = inputs.policy.policy_id
    coverage = CoverageHistory(policy_id, inputs.predecessors, facts.last_published, facts.payroll, facts.losses)
    inputs = inputs._replace(cap_terms=cap_terms(inputs.applicant, coverage, inputs.period))
    enrolment = inputs.conditions.enrolled("one_claim", inputs.policy_year)
    if enrolment is None:
        return inputs
    history = facts.one_claim_histories[policy_id]
    terms = one_claim_terms(inputs.applicant, enrolment, history)
    objections = (*terms.objections, *retro_conflicts(inputs.applicant, history))
    return inputs._replace(one_claim=terms._replace(objections=objections))
