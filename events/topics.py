"""Topic names. The prefix is a setting."""

from compledger.events.models import EventRetracted, Fact

DEFAULT_PREFIX = "compledger"
INPUT_TOPICS = ("policies", "payroll", "claims", "payments", "reserves", "rosters", "remittances")
OUTPUT_TOPICS = ("invoices", "experience", "rejected")


def topic_name(prefix: str, topic: str) -> str:
    return f"{prefix.removesuffix('.')}.{topic}"


def topic_of(fact: Fact) -> str:
    if isinstance(fact, EventRetracted):
        return "claims" if fact.claim_id else "rosters" if fact.group_id else "policies"
    return fact.topic
