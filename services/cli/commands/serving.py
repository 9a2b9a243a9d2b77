"""Commands that start the server, and say who may use it."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.common import As, Db, To, opened, settings
from compledger.services.cli.output import Format, Output, note
from compledger.services.output.formats import columns_of, printable

app = Typer()
tokens = Typer(no_args_is_help=True, help="Tokens for the HTTP API and the console.")


class Role(StrEnum):
    publisher = "publisher"
    viewer = "viewer"
    billing = "billing"
    admin = "admin"


@app.command()
def serve(
    host: Annotated[str, Option("--host", help="Beyond loopback, use TLS or a proxy that does.")] = "127.0.0.1",
    port: Annotated[int, Option("--port", min=0, max=65535, help="0 takes a free one.")] = 8000,
    sign_in: Annotated[bool, Option("--open", help="Open the console, signed in as an admin.")] = False,
    certificate: Annotated[Path | None, Option("--tls-cert", metavar="FILE", help="PEM, to serve HTTPS.")] = None,
    key: Annotated[Path | None, Option("--tls-key", metavar="FILE", help="PEM.")] = None,
    db: Db = None,
) -> None:
    """Serve the HTTP API and the operations console.

    \b
    Examples:
      compledger serve --open
      compledger token create --role viewer && compledger serve
    """
    from compledger.services.server.server import run

    if key and not certificate:
        raise UsageError("--tls-key needs --tls-cert")
    run(settings(db), host, port, certificate, key, sign_in=sign_in, tell=note)


@tokens.command()
def create(
    role: Annotated[Role, Option("--role", help="billing can also view, and admin can do everything.")],
    name: Annotated[str | None, Option("--name", help="Who holds it. It is recorded with what they do.")] = None,
    policy: Annotated[str | None, Option("--policy", metavar="ID", help="Confine a viewer to one policy.")] = None,
    group: Annotated[str | None, Option("--group", metavar="ID", help="Confine a viewer to one group.")] = None,
    form: As = Format.table,
    db: Db = None,
) -> None:
    """Make a token and print it, once.

    \b
    Examples:
      compledger token create --role publisher --name "claims system"
      compledger token create --role viewer --policy CITY
    """
    from compledger.projections.reads.selection import EVERY

    out = Output(form)
    with opened(db, create=True) as ledger:
        secret, token = ledger.tokens.create(role.value, name=name, policy_id=policy, group_id=group)
        out.one({"token": secret, **vars(token)}, [secret])
        note(f"Token {token.id}, with the {token.role} role. It cannot be shown again.")
        if (policy and not ledger.policies(EVERY.only(policy))) or (group and not ledger.groups(group)):
            note(f"Warning: the ledger has no {'policy' if policy else 'group'} {policy or group!r} yet.")


@tokens.command("list")
def listed(form: As = Format.table, output: To = None, db: Db = None) -> None:
    """Every token that was made, without its secret."""
    from compledger.services.operations.tokens import Token

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(ledger.tokens.all(), columns_of(Token))


@tokens.command()
def revoke(
    token_id: Annotated[str, Argument(metavar="ID", help="From `token list`, or the token itself.")],
    form: As = Format.table,
    db: Db = None,
) -> None:
    """End a token, and its sign-ins to the console, at once."""
    out = Output(form)
    with opened(db) as ledger:
        token = ledger.tokens.revoke(token_id)
    out.one(token, [printable(f"{token.actor} is revoked.")])
