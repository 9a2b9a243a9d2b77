"""The reads of policies, under the names that their callers still use."""

from sqlalchemy import ColumnElement, exists

from compledger.projections import views
from compledger.projections.reads.memberships import memberships_of as groups_of
from compledger.projections.reads.policies import Registration, UnknownPolicy, every_policy, one_policy
from compledger.projections.reads.policies import registered as policies
from compledger.rules.book.registration import Policy

__all__ = [
    "Policy",
    "Registration",
    "UnknownPolicy",
    "contested",
    "every_policy",
    "groups_of",
    "one_policy",
    "policies",
]

_member = views.memberships.c
_other = views.memberships.alias("other").c
contested: ColumnElement[bool] = exists().where(
    _other.policy_id == _member.policy_id, _other.policy_year == _member.policy_year, _other.roster != _member.roster
)
