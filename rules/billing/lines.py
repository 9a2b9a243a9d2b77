"""An invoice's lines. Each is what is owed to date less what was billed, so a correction needs no special case."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Literal, NamedTuple, Protocol

from compledger.events.own import InvoiceLine
from compledger.rules.money import Cents, dollars

# The kinds of line.
DEDUCTIBLE = "deductible"
RETRO = "retro"
GROUP_RETRO = "group_retro"
RETRO_KINDS = (RETRO, GROUP_RETRO)
KINDS = (DEDUCTIBLE, *RETRO_KINDS)

Item = Literal["claim", "stop_loss", "carried_over", "premium", "summary"]


class _NamesAnAccount(Protocol):
    @property
    def policy_id(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def policy_year(self) -> int: ...


class BillingAccount(NamedTuple):
    """What is owed and billed together: one kind of line, for the policy that it arose on, in one policy year."""

    policy_id: str
    kind: str
    policy_year: int

    @classmethod
    def of(cls, named: _NamesAnAccount) -> "BillingAccount":
        """The account that a line, a hold or a refusal is about."""
        return cls(named.policy_id, named.kind, named.policy_year)


class LineKey(NamedTuple):
    """What one invoice line is about, within an account. Only the item `claim` has a claim's id."""

    item: Item
    claim_id: str | None = None


class Accrual(NamedTuple):
    """What one item of an account comes to so far."""

    key: LineKey
    owed_to_date: Cents
    description: str
    paid_to_date: Cents | None = None
    em: Decimal | None = None


_ITEM_NAMES: Mapping[Item, str] = {
    "stop_loss": "The aggregate stop-loss",
    "carried_over": "What a former system billed",
    "premium": "Retrospective rating",
    "summary": "A sum billed before",
}


def lines_due(
    account: BillingAccount, accruals: Iterable[Accrual], billed: Mapping[LineKey, Cents]
) -> list[InvoiceLine]:
    """The lines that bring an account's billing up to what it owes. There are none if its total has not moved."""
    accruals = list(accruals)
    if sum(accrual.owed_to_date for accrual in accruals) == sum(billed.values()):
        return []
    accruals += _lapsed(set(billed).difference(accrual.key for accrual in accruals))
    return [
        InvoiceLine(
            kind=account.kind,
            item=accrual.key.item,
            policy_id=account.policy_id,
            policy_year=account.policy_year,
            claim_id=accrual.key.claim_id,
            description=accrual.description,
            paid_to_date=dollars(accrual.paid_to_date),
            owed_to_date=dollars(accrual.owed_to_date),
            billed_before=dollars(billed.get(accrual.key, 0)),
            amount=dollars(accrual.owed_to_date - billed.get(accrual.key, 0)),
            em=accrual.em,
        )
        for accrual in accruals
        if accrual.owed_to_date or billed.get(accrual.key)
    ]


def _lapsed(keys: Iterable[LineKey]) -> Iterator[Accrual]:
    """An accrual of nothing for each item that was billed and that the account no longer has."""
    for key in _in_order(keys):
        if key.item == "summary":
            # An invoice too large for a message comes back from Kafka as one sum. Its items take the place of that.
            yield Accrual(key, 0, "Billed before as one sum")
        else:
            yield Accrual(key, 0, f"{_name(key)} no longer applies")


def reversal(account: BillingAccount, billed: Mapping[LineKey, Cents]) -> list[InvoiceLine]:
    """The lines that undo what an account billed to a policy that is not liable for it."""
    accruals = (Accrual(key, 0, f"{_name(key)}, reversed: this policy is not liable") for key in _in_order(billed))
    return lines_due(account, accruals, billed)


def _in_order(keys: Iterable[LineKey]) -> list[LineKey]:
    return sorted(keys, key=lambda key: (key.claim_id is None, key.claim_id or key.item))


def _name(key: LineKey) -> str:
    return f"Claim {key.claim_id}" if key.item == "claim" else _ITEM_NAMES[key.item]
