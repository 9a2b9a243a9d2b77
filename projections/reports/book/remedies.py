"""What to do about each kind of exception, and about a rejected message."""

REMEDIES = {
    "carried_over_exceeds_owed": (
        "Check the former system's figure. Send deductible.carried_over again if it is wrong; "
        "if it is right, refund the excess outside the ledger."
    ),
    "claim_not_reported": "Send claim.reported for the claim. If its id was mistyped, retract the waiting events.",
    "claim_without_coverage": (
        "Check the injury date and the policy. If a successor was the employer by then, send claim.reported again with "
        "its id. Until then the claim counts in this policy's experience."
    ),
    "election_not_allowed": (
        "Send deductible.elected again for that year with terms that the plan allows, or load the plan for the year. "
        "The next bill corrects what was billed."
    ),
    "invoice_lost": (
        "It does not count as billed, so its amount is on another invoice or will be on the next. "
        "If the employer has it, say that it is void."
    ),
    "invoice_not_issued": "Send remittance.received again with the same remittance_id and the right invoice number.",
    "mixed_group": "Check each member's employer type, and file the roster again with one type only.",
    "negative_paid": "Look for an adjustment or a void with no payment behind it. Send the payment, or retract it.",
    "notice_without_effect": "Retract the program.left, or send it again with the right reason and date.",
    "on_two_rosters": "Ask the employer which group it chose, and send roster.member_removed for the other.",
    "payment_not_made": "Send the payment.made that the void refers to. If its id was mistyped, retract the void.",
    "policy_not_registered": "Send policy.registered for the policy. If its id was mistyped, correct what names it.",
    "program_conflict": "Ask the employer which it keeps, and send program.left or another election for the other.",
    "program_not_allowed": "Correct the fact that stands against it, or send program.left.",
    "recovered_exceeds_paid": "Check the recovery's amount and claim, and whether payments are missing.",
    "replaced_by_other_source": (
        "If they are two things that share an id, have one source retract its events for it and send it again under an "
        "id of its own, and for a claim its payments and reserves too. If they are one thing, have the source that "
        "should not stand retract its events for it."
    ),
    "reported_before_injury": "Send claim.reported again with the right dates and a later time.",
    "retracted_event_missing": "Wait, if the event is on its way. If not, check the source and the event_id.",
    "retraction_retracted": "Send the original fact again under a new id.",
    "succession_without_effect": "Register the successor, or send policy.succeeded again with the right one.",
    "set_aside": "Run `compledger verify` to rule out a damaged journal, install a fix, then run `compledger refresh`.",
}


def rejection_remedy(field: str, reason: str) -> str:
    if reason.startswith("conflict:"):
        return "The first event stands. If this one is the correction, send it under a new id with a later time."
    if reason.startswith("not JSON but"):
        return "Have the producer serialize its events as JSON, and send this one again. It can keep its id."
    if field:
        return f"Correct {field} in the sending system, and send the event again. It can keep its id."
    return "Send it again as one CloudEvent in UTF-8 JSON, within the size limit."
