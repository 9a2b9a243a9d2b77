"""The origin that the journal records with each batch of events: how they came in, and who brought them."""


def origin_of(way: str, actor: str) -> str:
    """An origin such as "import by alice". It is for people to read: code may compare one whole, and never split it."""
    return f"{way} by {actor}"
