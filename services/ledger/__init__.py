"""The ledger as one object: the Python API, and all that the command line and the server call."""

import hashlib
import json
import time
from collections.abc import Iterable, Iterator, Mapping

from compledger.events.envelope import Event, Message
from compledger.events.errors import NotFound, UsageError
from compledger.events.own import Invoice, PlanAdopted
from compledger.journal import entries
from compledger.journal.sql import storable
from compledger.projections.processing import engine, ratings
from compledger.projections.reads import deductibles, experience
from compledger.projections.reads.claims import Claim, is_named, loss_run
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.billing.statement import Statement, statement
from compledger.projections.reports.book.exceptions import LedgerException, exceptions
from compledger.projections.reports.experience.history import Move, history
from compledger.projections.reports.experience.modifiers import Modifier, Rater
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.projections.reports.experience.worksheet import Worksheet, worksheet
from compledger.rules.dates import NEVER, month_end
from compledger.rules.plans.bundled import bundled_names, bundled_plan, check_name
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.tables import plan_tables
from compledger.services.ledger.base import AsOf, KnownAt, checked_year
from compledger.services.ledger.explanations import Explanations
from compledger.services.ledger.importing import Importing
from compledger.services.ledger.lookups import Lookups
from compledger.services.ledger.operations import Operations
from compledger.services.ledger.pricing import Pricing
from compledger.services.ledger.reserving import Reserving
from compledger.services.ledger.upkeep import Upkeep
from compledger.services.operations.intake import (
    MOST_LISTED,
    FileName,
    Intake,
    Sendable,
    as_message,
    file_messages,
    take_in,
)
from compledger.services.operations.tokens import Tokens


class Ledger(Explanations, Importing, Lookups, Operations, Pricing, Reserving, Upkeep):
    """A ledger in a SQLite file or a PostgreSQL database. `db` and `today` default to the environment's settings.

    A date is a `date` or `YYYY-MM-DD`, and defaults to the business date. `known_at` is a moment with an offset.
    `actor` is recorded as the sender of events and the runner of bills. It defaults to the system's user name.
    `kafka` names the brokers that billing and `verify` consult. It defaults to the environment's, and "" is none.
    """

    # Writing

    def ingest(self, events: Iterable[Sendable]) -> Intake:
        """Takes events, as `Event`s, dicts or JSON text. Returns once the views include those it accepted."""
        if isinstance(events, str | bytes | Mapping | Event):
            raise UsageError("ingest takes a list of events. For a file, use ingest_files")
        messages = (as_message(event, f"event {number}") for number, event in enumerate(events, 1))
        return self.ingest_messages(messages, "api")

    def ingest_files(self, *paths: FileName) -> Intake:
        return self.ingest_messages(file_messages(paths), "ingest")

    def ingest_messages(self, messages: Iterable[Message], origin: str, *, listed: int = MOST_LISTED) -> Intake:
        drop_unknown = self._settings.drop_unknown_fields
        intake = take_in(
            self.database, messages, self._origin(origin), self._progress, listed, drop_unknown=drop_unknown
        )
        engine.catch_up(self.database, self.today, self._progress)
        return intake

    def load_plan(self, plan: Plan) -> bool:
        """Adopts a plan for its employer type and year. False if the same one is in force already."""
        check_name(plan)
        terms, tables = plan.parameters, plan_tables(plan)
        adoption = PlanAdopted(
            name=plan.name, employer_type=terms.employer_type, policy_year=terms.policy_year, tables=tables
        )
        with self.database.write_views() as connection:
            engine.work(connection, {"plan": engine.FACTS["plan"]})
            if plan in plans_in_force(connection).all:
                return False
            # Later than every earlier adoption, even if this machine's clock is behind the one that made it.
            earlier = entries.read_streams(connection, "plan", [terms.employer_type]).events()
            at = max([time.time_ns(), *(event.time + 1 for event in earlier)])
            digest = hashlib.sha256(json.dumps(tables).encode()).hexdigest()
            entries.append_own(connection, [(f"plan-{at}-{digest}", adoption)], self._origin("plan load"), at)
        engine.catch_up(self.database, self.today, self._progress)
        return True

    @property
    def tokens(self) -> Tokens:
        """The tokens of the HTTP API and the console."""
        return Tokens(self.database)

    # Reports

    def policies(self, selection: Selection = EVERY) -> list[experience.Policy]:
        with self._reading() as connection:
            return [policy for some in experience.every_policy(connection, selection) for policy in some]

    def claims(self, policy_id: str | None = None, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Claim]:
        return list(self.iter_claims(policy_id, as_of=as_of, known_at=known_at))

    def iter_claims(
        self,
        policy_id: str | None = None,
        *,
        as_of: AsOf = None,
        known_at: KnownAt = None,
        selection: Selection = EVERY,
    ) -> Iterator[Claim]:
        """As `claims`, without holding a whole book in memory."""
        day = self._day(as_of)
        with self._reading(known_at, policy_id) as connection:
            if policy_id is not None and not experience.policies(connection, [storable(policy_id)]):
                if known_at is None and not is_named(connection, policy_id):
                    raise experience.UnknownPolicy(policy_id)
                self._warn(
                    f"Policy {policy_id} is not registered yet, so its claims wait. See `compledger exceptions`."
                )
            yield from loss_run(connection, day, selection.only(policy_id))

    def em(self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None) -> list[Modifier]:
        """Every policy's modifier for a policy year. `worksheet` gives one policy's."""
        return list(self.iter_em(year, as_of=as_of, known_at=known_at))

    def iter_em(
        self, year: int, *, as_of: AsOf = None, known_at: KnownAt = None, selection: Selection = EVERY
    ) -> Iterator[Modifier]:
        day = self._day(as_of)
        with self._reading(known_at) as connection:
            for some in Rater(connection, checked_year(year), day).modifiers(selection):
                self._count("modifier", len(some))
                yield from some

    def worksheet(
        self, policy_id: str, year: int, *, as_of: AsOf = None, known_at: KnownAt = None, what_if: WhatIf | None = None
    ) -> Worksheet:
        """One policy's modifier with its working. A `what_if` is never stored."""
        day = self._day(as_of)
        # What was known of one policy would leave out the group that it is supposed to join.
        about = None if what_if and what_if.join_group else policy_id
        with self._reading(known_at, about, checked_year(year)) as connection:
            return worksheet(connection, policy_id, year, day, what_if)

    def current_modifiers(
        self, policy_id: str | None = None, year: int | None = None
    ) -> Iterator[ratings.CurrentModifier]:
        """The view that `em.changed` follows: the year in force and the coming ones, with nothing computed now."""
        with self._reading() as connection:
            if engine.is_behind(connection, self.today):
                as_of = engine.freshness(connection).as_of
                self._warn(
                    f"The modifiers are as of {as_of} and not current. A worker or `compledger refresh` updates them."
                )
            wanted = None if policy_id is None else [experience.one_policy(connection, policy_id).policy_id]
            for employer_type, policy_year in ratings.rated_years(
                connection, wanted, year if year is None else checked_year(year)
            ):
                self._warn_of_plan(connection, employer_type, policy_year)
            yield from ratings.current_modifiers(connection, wanted, year)

    def history(self, policy_id: str, year: int | None = None, *, as_of: AsOf = None) -> list[Move]:
        """The events that moved a modifier. The year defaults to the first that is still projected."""
        day = self._day(as_of)
        with self._reading() as connection:
            policy = experience.one_policy(connection, policy_id)
            wanted = self._year_or_next(connection, policy_id, year, day)
            self._warn_of_plan(connection, policy.employer_type, wanted)
            return list(history(connection, policy_id, wanted, day))

    def invoices(
        self,
        *,
        month: str | None = None,
        policy_id: str | None = None,
        as_of: AsOf = None,
        selection: Selection = EVERY,
    ) -> list[Invoice]:
        """All that were issued, or with `as_of` those dated by then."""
        last_day = NEVER if as_of is None else self._day(as_of)
        if month is not None:
            month_end(month)
        with self._reading() as connection:
            if policy_id is not None and not deductibles.invoice_numbers(connection, EVERY.only(policy_id)):
                experience.one_policy(connection, policy_id)
            numbers = deductibles.invoice_numbers(connection, selection.only(policy_id), month, last_day)
            return list(deductibles.issued_invoices(connection, numbers))

    def statement(self, policy_id: str, *, as_of: AsOf = None) -> Statement:
        with self._reading() as connection:
            return statement(connection, policy_id, self._day(as_of))

    def exceptions(self, *, as_of: AsOf = None) -> list[LedgerException]:
        with self._reading() as connection:
            return exceptions(connection, self._day(as_of))

    def plans(self) -> list[Plan]:
        with self._reading() as connection:
            return plans_in_force(connection).all

    def plan(self, name: str) -> Plan:
        """One that is in force, or else built in."""
        for plan in self.plans():
            if plan.name == name:
                return plan
        if name not in bundled_names():
            raise NotFound(f"There is no plan {name!r}. `compledger plan list` shows them")
        return bundled_plan(name)
