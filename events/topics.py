"""Topic names. The prefix is a setting."""

from compledger.events.models import EventRetracted, Fact

DEFAULT_PREFIX = "compledger"
INPUT_TOPICS = ("policies", "payroll", "claims", "payments", "reserves", "rosters", "remittances")
OUTPUT_TOPICS = ("invoices", "experience", "rejected")


def topic_name(prefix: str, topic: str) -> str:
    """A topic's full name in Kafka, such as `compledger.claims`."""
    return f"{prefix.removesuffix('.')}.{topic}"


def topic_of(fact: Fact) -> str:
    """The topic that a fact is published on. A retraction's follows from the id that keys it."""
    if not isinstance(fact, EventRetracted):
        return fact.topic
    if fact.claim_id:
        return "claims"
    if fact.group_id:
        return "rosters"
    return "policies"
