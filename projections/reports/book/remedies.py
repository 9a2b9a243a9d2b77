"""What to do about a rejected message."""


def rejection_remedy(field: str, reason: str) -> str:
    if reason.startswith("conflict:"):
        return "The first event stands. If this one is the correction, send it under a new id with a later time."
    if reason.startswith("not JSON but"):
        return "Have the producer serialize its events as JSON, and send this one again. It can keep its id."
    if field:
        return f"Correct {field} in the sending system, and send the event again. It can keep its id."
    return "Send it again as one CloudEvent in UTF-8 JSON, within the size limit."
