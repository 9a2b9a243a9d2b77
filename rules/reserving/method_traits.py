"""What each reserving method rests on, needs and gives, so that nothing has to guess it from the method's name."""

from typing import Literal, NamedTuple

from compledger.rules.reserving.assumptions import Method

LossFigure = Literal["paid", "incurred"]


class MethodTraits(NamedTuple):
    """What a caller must know of a method, to read the right triangle for it and to report its answer."""

    figure: LossFigure = "paid"
    needs_counts: bool = False
    needs_exposure: bool = False
    # Its ultimate is the latest figure times the factor to ultimate.
    is_development: bool = False
    has_range: bool = False


METHOD_TRAITS: dict[Method, MethodTraits] = {
    "paid-development": MethodTraits(is_development=True),
    "incurred-development": MethodTraits(figure="incurred", is_development=True),
    "paid-bornhuetter-ferguson": MethodTraits(needs_exposure=True),
    "incurred-bornhuetter-ferguson": MethodTraits(figure="incurred", needs_exposure=True),
    "cumulative-frequency-severity": MethodTraits(needs_counts=True),
    "incremental-frequency-severity": MethodTraits(needs_counts=True),
    "calendar-frequency-severity": MethodTraits(needs_counts=True),
    "trended-frequency-severity": MethodTraits(needs_counts=True),
    "incremental-index": MethodTraits(),
    "cape-cod": MethodTraits(needs_exposure=True),
    "berquist-sherman": MethodTraits(needs_counts=True),
    "mack": MethodTraits(is_development=True, has_range=True),
    "bootstrap": MethodTraits(is_development=True, has_range=True),
    # A selection also needs whatever the methods in its weights do.
    "selected": MethodTraits(needs_exposure=True),
}


def loss_figure(method: str) -> LossFigure:
    """The losses that a method works on. The name may be a user's, not yet checked: an unknown one counts as paid."""
    for name, traits in METHOD_TRAITS.items():
        if name == method:
            return traits.figure
    return "paid"
