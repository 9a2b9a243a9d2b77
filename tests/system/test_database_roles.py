"""The roles that docs/databases.md describes, and upgrading a PostgreSQL ledger that has them."""

import re
import uuid
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import urlsplit

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect

from compledger import Ledger, LedgerError, bundled_plan
from compledger.events.envelope import Message
from compledger.journal import door, outbox, tables
from infra.local_servers import drop_database, new_database
from tests.ledger.test_long_ids import ACCIDENT, CLAIM, POLICY
from tests.support.books import FIRST_BOOK, ROOT, Book, check_first_book
from tests.support.databases import run_sql, store_at_schema_0001
from tests.support.old_rejections import OLD_REJECTIONS, store_at_schema_0002
from tests.support.processes import as_bytes, drain


class Roles(NamedTuple):
    """A URL of one database for each role, and the documented grants with these roles' names."""

    superuser: str
    owner: str
    service: str
    auditor: str
    grants: str


@pytest.fixture
def roles(postgres_server):
    url = new_database(postgres_server)
    parts = urlsplit(url)
    password = uuid.uuid4().hex
    [grants] = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "databases.md").read_text(), re.DOTALL)
    names = {role: f"{parts.path[1:]}_{role}" for role in ("owner", "service", "auditor")}
    urls = {}
    for role, name in names.items():
        run_sql(url, f"CREATE ROLE {name} LOGIN PASSWORD '{password}'")
        urls[role] = parts._replace(netloc=f"{name}:{password}@{parts.netloc.rpartition('@')[2]}").geturl()
        grants = grants.replace(f"ledger_{role}", name)
    run_sql(url, f"ALTER DATABASE {parts.path[1:]} OWNER TO {names['owner']}")
    yield Roles(superuser=url, grants=grants, **urls)
    drop_database(postgres_server, url)
    run_sql(postgres_server, f"DROP ROLE {', '.join(names.values())}")


@pytest.fixture
def granted(roles, cli, monkeypatch):
    cli("migrate", "--db", roles.owner)
    run_sql(roles.owner, roles.grants)
    monkeypatch.setenv("COMPLEDGER_DB", roles.service)
    return roles


def test_the_service_role_can_do_all_but_change_an_event(granted, cli):
    cli("ingest", FIRST_BOOK)
    check_first_book(cli)
    cli("import", "loss-run", ROOT / "examples" / "spreadsheets" / "loss-run.csv", "--valued-on", "2011-12-31")
    for command in ("rebuild", "refresh", "verify"):
        cli(command)
    with Ledger() as ledger:
        assert ledger.ingest([b"not an event"]).rejected == 1
        assert ledger.load_plan(bundled_plan("illustrative-public"))
        assert outbox.relay(ledger.database, len)
        _, token = ledger.tokens.create("viewer")
        ledger.tokens.sign_in(token, "link")
        ledger.tokens.revoke(token.id)
        with pytest.raises(LedgerError, match="denied for table journal"), ledger.database.write() as connection:
            connection.exec_driver_sql("DELETE FROM journal")


def test_a_worker_runs_as_the_service_role(granted, kafka, cli):
    cli("publish", FIRST_BOOK)
    drain()
    check_first_book(cli)
    drain()
    cli("verify", "--db", granted.auditor)


def test_the_auditor_can_report_verify_and_export_and_is_told_why_not_more(granted, cli, monkeypatch):
    cli("ingest", FIRST_BOOK)
    cli("bill", "--month", "2011-01")
    monkeypatch.setenv("COMPLEDGER_DB", granted.auditor)
    assert len(cli("claims", "--known-at", datetime.now(UTC), "--format", "json").json) == 9
    for command in ("em --year 2011", "modifiers", "reserves", "invoices", "exceptions", "status", "verify", "export"):
        cli(*command.split())
    refused = cli("ingest", Book().policy("NEW").file(), status=1).err
    assert "permission denied for table" in refused
    assert "docs/databases.md" in refused


def test_a_ledger_at_schema_0001_upgrades_with_its_rights_and_its_publication(roles, cli, monkeypatch):
    store_at_schema_0001(roles.owner)
    run_sql(roles.owner, roles.grants)
    run_sql(roles.owner, "CREATE VIEW theirs AS SELECT claim_id FROM view_claims")
    # As if this version had changed one view's columns and added another.
    run_sql(roles.owner, "ALTER TABLE view_policies DROP COLUMN known_from; DROP TABLE view_names")
    run_sql(roles.superuser, "CREATE PUBLICATION everything FOR ALL TABLES")
    for url in (roles.service, roles.auditor):
        assert "`compledger migrate` as the owner" in cli("claims", "--db", url, status=1).err

    cli("migrate", "--db", roles.superuser)
    assert cli("verify", "--db", roles.auditor, "--format", "json").json["invoices"] == 3
    cli("export", "--db", roles.auditor)
    assert run_sql(roles.owner, "SELECT count(*) FROM theirs") == [(9,)]
    owners = run_sql(roles.owner, "SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'public'")
    assert owners == [(urlsplit(roles.owner).username,)]
    monkeypatch.setenv("COMPLEDGER_DB", roles.service)
    check_first_book(cli)
    cli("ingest", Book().policy(POLICY).claim(CLAIM, policy_id=POLICY, accident_id=ACCIDENT).file())
    cli("verify")


def test_a_ledger_at_schema_0002_upgrades_with_its_rights_on_rejections(roles, cli):
    cli("migrate", "--db", roles.owner)
    # Back to before any schema, but with the tables of the views, which an earlier version would have made.
    run_sql(roles.owner, f"DROP TABLE compledger_version, {', '.join(tables.metadata.tables)}")
    store_at_schema_0002(roles.owner)
    run_sql(roles.owner, roles.grants)
    run_sql(roles.superuser, "CREATE PUBLICATION everything FOR ALL TABLES")
    for url in (roles.service, roles.auditor):
        assert "`compledger migrate` as the owner" in cli("rejected", "--db", url, status=1).err

    cli("migrate", "--db", roles.owner)
    with Ledger(roles.service) as service, Ledger(roles.auditor) as auditor:
        assert service.ingest([b"not an event"]).rejected == 1
        codes = [rejection.code for _, _, rejection in auditor.rejections()]
    assert codes == [*(old.code for old in OLD_REJECTIONS), "rejected_unreadable"]


def test_an_upgraded_ledger_has_the_tables_that_the_code_describes(roles):
    def is_ours(name, kind, parents):
        return kind != "table" or name in tables.metadata.tables

    store_at_schema_0001(roles.owner)
    with Ledger(roles.owner) as ledger, ledger.database.read() as connection:
        context = MigrationContext.configure(connection, opts={"include_name": is_ours})
        assert compare_metadata(context, tables.metadata) == []
        for name, table in tables.metadata.tables.items():
            assert inspect(connection).get_pk_constraint(name)["constrained_columns"] == table.primary_key.c.keys()
        assert ledger.verify().faults == []


def test_new_rules_wait_for_the_owner_too(granted, cli):
    run_sql(granted.owner, "UPDATE view_state SET version = version - 1")
    assert "`compledger migrate` as the owner" in cli("ingest", FIRST_BOOK, status=1).err
    cli("migrate", "--db", granted.owner)
    cli("ingest", FIRST_BOOK)


def test_the_auditor_can_verify_while_events_wait_for_the_views(granted, cli):
    cli("ingest", FIRST_BOOK)
    with Ledger() as ledger:
        door.admit(ledger.database, [Message("new", as_bytes(Book().policy("NEW")[0]))], "test")
    assert cli("verify", "--db", granted.auditor, "--format", "json").json["events"] == 58
