"""What must hold of any bill, whatever the formulas give. The run holds an account whose lines would break one."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from compledger.rules.money import Cents, dollars


class Bounds(NamedTuple):
    """The least and the most that can have been billed for an account in all, where there is such a limit."""

    least: Cents | None
    most: Cents | None


def account_breaches(billed_after: Mapping[str, Cents], liable_ids: Collection[str], bounds: Bounds) -> Iterator[str]:
    """What is wrong with an account once a run's lines are issued. `billed_after` is by payer."""
    in_all = sum(billed_after.values())
    if bounds.most is not None and in_all > bounds.most:
        yield f"it would be billed {dollars(in_all):,} in all, past its limit of {dollars(bounds.most):,}"
    if bounds.least is not None and in_all < bounds.least:
        yield f"it would be credited {dollars(bounds.least - in_all):,} that was never billed"
    for payer_id, amount in billed_after.items():
        if amount and payer_id not in liable_ids:
            yield f"policy {payer_id} is not liable, and would be left with {dollars(amount):,}"


def group_breaches(shares: Collection[Cents], adjustment: Cents, standard: Cents, maximum: Cents) -> Iterator[str]:
    """What is wrong with a group once a run's lines are issued. `shares` are all that each member has been billed."""
    in_all = sum(shares)
    if in_all != adjustment:
        yield f"its shares would come to {dollars(in_all):,}, and its adjustment is {dollars(adjustment):,}"
    if standard + in_all > maximum:
        yield f"its premium would be {dollars(standard + in_all):,}, past its maximum of {dollars(maximum):,}"
    if standard + in_all < 0:
        yield f"it would be refunded {dollars(-in_all):,}, more than its premium of {dollars(standard):,}"
