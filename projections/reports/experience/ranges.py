"""Gives a projected EM its likely figure and its range, or says why it has none."""

from collections.abc import Collection
from datetime import date
from decimal import Decimal
from threading import Lock
from typing import TYPE_CHECKING, NamedTuple, Protocol
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, Engine, select

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.journal.tables import view_state
from compledger.projections.reads.book_sample import book_sample, claim_states
from compledger.projections.reads.confinement import confinement_of
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.forecasting.em_range import EmRange, ThinHistory

if TYPE_CHECKING:
    from compledger.rules.experience.forecasting.book_history import BookHistory

# With fewer, a confined reader could learn from its range what another employer's claims cost.
_LEAST_POLICIES_FOR_A_TOKEN = 10
_HISTORIES_KEPT = 4
_NOT_REBUILT = Notice(
    Code.RANGE_NOT_REBUILT,
    "There is no likely EM or range as once known. They are drawn from the whole book, and this one is too large to "
    "rebuild for one worksheet. An as-of date alone gives them, from what is known now.",
)


class Outlook(NamedTuple):
    """An EM's range, with what to tell a person of it. An EM that is final or incomplete has neither."""

    em_range: EmRange | None = None
    warnings: tuple[Notice, ...] = ()

    @property
    def likely_em(self) -> Decimal | None:
        return self.em_range.likely if self.em_range else None

    @property
    def low_em(self) -> Decimal | None:
        return self.em_range.low if self.em_range else None

    @property
    def high_em(self) -> Decimal | None:
        return self.em_range.high if self.em_range else None


class _HasRange(Protocol):
    @property
    def likely_em(self) -> Decimal | None: ...
    @property
    def low_em(self) -> Decimal | None: ...
    @property
    def high_em(self) -> Decimal | None: ...


def range_in_words(figures: _HasRange) -> str:
    """A sentence that gives a likely EM and its range. There must be one."""
    return (
        f"The final EM is likely to be {figures.likely_em}, with an 80% range of {figures.low_em} to {figures.high_em}."
    )


def outlook(
    connection: Connection,
    calculation: EmCalculation,
    *,
    fixed_claims: Collection[str] = (),
    has_whole_book: bool = True,
) -> Outlook:
    """The range of a calculation that has its group's payroll and claims. `fixed_claims` keep their values."""
    period = calculation.inputs.period
    if not period.projected or calculation.em is None:
        return Outlook()
    if not has_whole_book:
        return Outlook(warnings=(_NOT_REBUILT,))
    # Imported here because numpy is slow to load, and most commands have no use for it.
    from compledger.rules.experience.forecasting.outlook import em_range

    history = _history(connection, period.as_of)
    claim_ids = {loss.claim_id for loss in calculation.applied_losses}.difference(fixed_claims)
    try:
        found = em_range(calculation, history, claim_states(connection, claim_ids, period.as_of))
        if confinement_of(connection).confined and history.policies_with_claims < _LEAST_POLICIES_FOR_A_TOKEN:
            raise ThinHistory("its claims come from too few employers to be shown to a confined token")
    except ThinHistory as lack:
        text = f"There is no likely EM or range, because the book has too little history by {period.as_of}: {lack}."
        return Outlook(warnings=(Notice(Code.FORECAST_HISTORY_THIN, text),))
    if found is None:
        text = "There is no likely EM or range, because the plan lacks a figure for the payroll that is still to come."
        return Outlook(warnings=(Notice(Code.PLAN_LACKS_FIGURE, text),))
    return Outlook(found)


class _HistoryKey(NamedTuple):
    # Every transaction that writes views gives them a later stamp.
    views_computed_at: int | None
    as_of: date


# By database, and oldest first.
_histories: "WeakKeyDictionary[Engine, dict[_HistoryKey, BookHistory]]" = WeakKeyDictionary()
_histories_lock = Lock()


def _history(connection: Connection, as_of: date) -> "BookHistory":
    """The book's history on a date, which is read again only once the views have changed."""
    from compledger.rules.experience.forecasting.book_history import BookHistory

    key = _HistoryKey(connection.scalar(select(view_state.c.computed_at)), as_of)
    with _histories_lock:
        kept = _histories.setdefault(connection.engine, {})
        history = kept.get(key)
    if history is None:
        history = BookHistory(book_sample(connection, as_of))
        with _histories_lock:
            kept[key] = history
            while len(kept) > _HISTORIES_KEPT:
                del kept[next(iter(kept))]
    return history
