"""Commands that start the server, and say who may use it."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.opening import load_settings, open_ledger
from compledger.services.cli.options import (
    DbOption,
    FormatOption,
    OutputOption,
    group_option,
    policy_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.sections import SectionedGroup
from compledger.services.cli.suggestions import hint_at_unknown
from compledger.services.cli.terminal import note, warn
from compledger.services.cli.text.blocks import Verbatim
from compledger.services.output.formats import printable

if TYPE_CHECKING:
    from compledger.services.ledger import Ledger

app = Typer()
tokens = Typer(
    cls=SectionedGroup, no_args_is_help=True, help="Make, list and revoke tokens for the HTTP API and the console."
)
app.add_typer(tokens, name="token")

_MANAGING_TOKENS = "Managing tokens"


class Role(StrEnum):
    """What --role can be."""

    publisher = "publisher"
    viewer = "viewer"
    billing = "billing"
    admin = "admin"


@app.command()
def serve(
    host: Annotated[
        str,
        Option("--host", metavar="HOST", help="Where to listen. Beyond loopback, use TLS or a proxy that does."),
    ] = "127.0.0.1",
    port: Annotated[int, Option("--port", min=0, max=65535, help="The port. 0 takes a free one.")] = 8000,
    sign_in: Annotated[bool, Option("--open", help="Open the console, signed in as an admin.")] = False,
    certificate: Annotated[
        Path | None, Option("--tls-cert", metavar="FILE", help="A certificate in PEM, to serve HTTPS.")
    ] = None,
    private_key: Annotated[Path | None, Option("--tls-key", metavar="FILE", help="Its private key, in PEM.")] = None,
    db: DbOption = None,
) -> None:
    """Serve the HTTP API and the operations console.

    \b
    Examples:
      compledger serve --open
      compledger token create --role viewer && compledger serve
    """
    from compledger.services.server.server import run

    if private_key and not certificate:
        raise UsageError("--tls-key needs --tls-cert")
    run(load_settings(db), host, port, certificate, private_key, sign_in=sign_in, tell=note)


@tokens.command(rich_help_panel=_MANAGING_TOKENS)
def create(
    role: Annotated[Role, Option("--role", help="billing can also view, and admin can do everything.")],
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="Who holds it. It is recorded with what they do.")
    ] = None,
    policy: Annotated[str | None, policy_option("Confine a viewer to one policy.")] = None,
    group: Annotated[str | None, group_option("Confine a viewer to one group.")] = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Make a token and print it, once.

    \b
    Examples:
      compledger token create --role publisher --name "claims system"
      compledger token create --role viewer --policy CITY
    """
    output = Output(output_format, output_path, secret=True)
    with open_ledger(db, create=True) as ledger:
        secret, token = ledger.tokens.create(role.value, name=name, policy_id=policy, group_id=group)
        output.outcome({"token": secret, **vars(token)}, [Verbatim(secret)])
        note(f"Token {token.id}, with the {token.role} role. It cannot be shown again.")
        _warn_if_confined_to_nothing(ledger, policy, group)


def _warn_if_confined_to_nothing(ledger: "Ledger", policy_id: str | None, group_id: str | None) -> None:
    from compledger.projections.reads.selection import EVERY

    if policy_id and not ledger.policies(EVERY.only(policy_id)):
        warn(f"the ledger has no policy {policy_id!r} yet.")
    elif group_id and not ledger.groups(group_id):
        warn(f"the ledger has no group {group_id!r} yet.")
    hint_at_unknown(ledger, policies=[policy_id], group=group_id, already_told=True)


@tokens.command("list", rich_help_panel=_MANAGING_TOKENS)
def list_tokens(
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List every token that was made, without its secret."""
    from compledger.services.operations.tokens import Token

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        output.report(ledger.tokens.all(), Token)


@tokens.command(rich_help_panel=_MANAGING_TOKENS)
def revoke(
    token_id: Annotated[str, Argument(metavar="ID", help="From `token list`, or the token itself.")],
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """End a token, and its sign-ins to the console, at once."""
    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        token = ledger.tokens.revoke(token_id)
    output.outcome(token, [printable(f"{token.actor} is revoked.")])
