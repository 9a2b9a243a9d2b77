"""Finds where one source's event has replaced another's, as when two banks each send a cheque 1042.

The latest still counts. The ledger cannot tell a correction from two things that share an id, so a person is asked.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence

from compledger.events.codes import Code
from compledger.events.envelope import Event
from compledger.events.models import ClaimReported, Fact, PaymentMade, RecoveryReceived, RemittanceReceived
from compledger.rules.findings import Finding

# Restating what another system sent is what an import and a correction in the console are for.
_CORRECTING_SOURCES = ("urn:compledger:import", "urn:compledger:console")
# The facts that are told apart by an id of the sender's choosing.
_WATCHED_MODELS = (ClaimReported, PaymentMade, RecoveryReceived, RemittanceReceived)
_MOST_IDS_NAMED = 5


def replacements(events: Sequence[Event], policy_ids: Collection[str]) -> list[Finding]:
    """One finding for each source whose statement of a fact has lost to another source's.

    `events` are those that count, of one claim or one remittance. `policy_ids` are the policies that it may belong to.
    """
    sources = {event.source for event in events}
    if len(sources) < 2:
        return []
    # With two employers involved, the message tells of both, so it is filed under neither.
    policy_id = min(policy_ids) if len(policy_ids) == 1 else None
    findings = []
    for latest, *earlier in _restated_facts(events):
        claim_id = None if isinstance(latest.data, RemittanceReceived) else latest.data.stream_key()
        for replaced in _of_each_other_source(earlier, latest.source):
            message = _message(replaced, latest)
            findings.append(Finding(Code.REPLACED_BY_OTHER_SOURCE, message, policy_id, claim_id))
    return sorted(findings, key=lambda finding: finding.message)


def _restated_facts(events: Sequence[Event]) -> Iterator[list[Event]]:
    """The events of each watched fact that is stated more than once, latest first."""
    by_identity: dict[Hashable, list[Event]] = defaultdict(list)
    for event in events:
        model = type(event.data)
        if model in _WATCHED_MODELS and event.source not in _CORRECTING_SOURCES:
            by_identity[model.identity(event.data)].append(event)
    for statements in by_identity.values():
        if len(statements) > 1:
            yield sorted(statements, reverse=True)


def _of_each_other_source(events: Sequence[Event], winning_source: str) -> list[list[Event]]:
    by_source = defaultdict(list)
    for event in events:
        if event.source != winning_source:
            by_source[event.source].append(event)
    return list(by_source.values())


def _message(replaced: Sequence[Event], latest: Event) -> str:
    """What a person is told. `replaced` are one source's events, latest first."""
    lost, *earlier = replaced
    message = (
        f"{_subject(latest.data)}: event {lost.id} of source {lost.source} ({_terms(lost.data)}) "
        f"is replaced by event {latest.id} of source {latest.source} ({_terms(latest.data)}), and does not count"
    )
    if earlier:
        # Retracting only the last would bring the one before it into this list.
        named_ids = ", ".join(event.id for event in earlier[:_MOST_IDS_NAMED])
        message += f". Earlier events of {lost.source} for it: {named_ids}"
    if len(earlier) > _MOST_IDS_NAMED:
        message += f" and {len(earlier) - _MOST_IDS_NAMED} more"
    return message


def _subject(fact: Fact) -> str:
    """The thing that a watched fact is about."""
    match fact:
        case PaymentMade():
            return f"Payment {fact.payment_id} of claim {fact.claim_id}"
        case RecoveryReceived():
            return f"Recovery {fact.recovery_id} of claim {fact.claim_id}"
        case RemittanceReceived():
            return f"Remittance {fact.remittance_id}"
    assert isinstance(fact, ClaimReported)
    return f"The report of claim {fact.claim_id}"


def _terms(fact: Fact) -> str:
    """Enough of a watched fact to tell whether two events are about one thing."""
    match fact:
        case PaymentMade():
            return f"{fact.amount} {fact.category} on {fact.paid_on}"
        case RecoveryReceived():
            return f"{fact.amount} on {fact.received_on}"
        case RemittanceReceived():
            return f"{fact.amount} from policy {fact.policy_id} on {fact.received_on}"
    assert isinstance(fact, ClaimReported)
    return f"policy {fact.policy_id}, {fact.kind}, injured on {fact.injury_date}"
