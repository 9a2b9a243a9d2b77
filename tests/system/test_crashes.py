"""Kills a real process with SIGKILL at a chosen step of its work, then runs the work again."""

import itertools
import os
import random
import signal

import pytest
from sqlalchemy import event

from compledger import Ledger
from compledger.journal import door
from tests.support.books import FIRST_BOOK, answers

pytestmark = pytest.mark.filterwarnings("ignore::compledger.LedgerWarning", "ignore:.*fork.*:DeprecationWarning")

WORK = {
    "ingest": lambda ledger: ledger.ingest_files(FIRST_BOOK),
    "bill": lambda ledger: ledger.bill("2011-03"),
    "rebuild": lambda ledger: ledger.rebuild(),
}


def on_each_step(ledger, action):
    for name in ("before_cursor_execute", "commit"):
        event.listen(ledger.database.engine, name, lambda *_, name=name: action(name))


def prepared(db, name):
    with Ledger(db, create=True) as ledger:
        if name != "ingest":
            ledger.ingest_files(FIRST_BOOK)
            ledger.bill("2011-01")
    return db


def killed_at(step, db, work):
    if (child := os.fork()) == 0:
        try:
            ledger, steps = Ledger(db), itertools.count()
            on_each_step(ledger, lambda _: next(steps) == step and os.kill(os.getpid(), signal.SIGKILL))
            work(ledger)
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
@pytest.mark.parametrize("name", WORK)
def test_after_kill_9_every_answer_is_that_of_an_undisturbed_run(new_db, monkeypatch, kind, name):
    monkeypatch.setattr(door, "BATCH_MESSAGES", 30)
    steps = []
    with Ledger(prepared(new_db(kind), name)) as undisturbed:
        on_each_step(undisturbed, steps.append)
        WORK[name](undisturbed)
        steps = list(steps)
        expected = answers(undisturbed)
    # Just before and just after each commit, and some places between.
    commits = [index for index, step in enumerate(steps) if step == "commit"]
    chosen = {*commits, *(index + 1 for index in commits[:-1]), *random.Random(name).sample(range(len(steps)), 3)}
    for step in sorted(chosen):
        db = prepared(new_db(kind), name)
        assert killed_at(step, db, WORK[name])
        with Ledger(db) as ledger:
            assert len(ledger.invoices()) in ((0,) if name == "ingest" else (1, 2))
            if name != "rebuild":
                WORK[name](ledger)
            assert answers(ledger) == expected, f"killed at step {step}"
            assert ledger.verify().faults == []
