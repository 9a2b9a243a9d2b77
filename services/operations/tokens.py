"""Who may use the HTTP API and the console. The secrets are random, and only their hashes are kept."""

import secrets
import time
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, Literal, get_args

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import ColumnElement, Row, and_, delete, insert, select, update

from compledger.events.errors import NotFound, UsageError
from compledger.events.faults import invalid
from compledger.events.fields import Id, format_instant
from compledger.events.marks import AsProse
from compledger.journal.database import Database
from compledger.journal.sql import storable
from compledger.journal.tables import sign_ins, tokens

Role = Literal["publisher", "viewer", "billing", "admin"]
SignInKind = Literal["link", "cookie"]
# How long each kind of sign-in lasts.
SECONDS: dict[SignInKind, int] = {"link": 15 * 60, "cookie": 12 * 3600}
# So that a secret scanner can recognise one.
_PREFIX = "clt_"


@dataclass(frozen=True)
class Token:
    """What is kept of a token: its role, and the policy or group that it is confined to, if any. Not its secret."""

    id: str
    name: AsProse[str]
    role: Role
    policy_id: str | None
    group_id: str | None
    created_at: str
    revoked_at: str | None

    def may(self, role: Role) -> bool:
        """Whether this token has a role's rights. An admin has those of every role, and billing has a viewer's."""
        if self.role == "billing" and role == "viewer":
            return True
        return self.role in (role, "admin")

    @property
    def confined(self) -> bool:
        """Whether this token sees only one policy or one group."""
        return self.policy_id is not None or self.group_id is not None

    @property
    def actor(self) -> str:
        """The name that the journal records for what is done with this token."""
        return f"{self.name} (token {self.id})"


def _digest(secret: str) -> str:
    # 256 random bits need no salt and no slow hash.
    return sha256(storable(secret).encode()).hexdigest()


def _token(row: Row[*tuple[Any, ...]]) -> Token:
    revoked_at = None if row.revoked_at is None else format_instant(row.revoked_at)
    return Token(
        id=row.id,
        name=row.name,
        role=row.role,
        policy_id=row.policy_id,
        group_id=row.group_id,
        created_at=format_instant(row.created_at),
        revoked_at=revoked_at,
    )


def _check_role(role: Role, policy_id: str | None, group_id: str | None) -> None:
    """Raises UsageError unless there is such a role, and a token of that role can be confined in this way."""
    if role not in get_args(Role):
        raise UsageError(f"{role!r} is not one of {', '.join(get_args(Role))}")
    if policy_id is not None and group_id is not None:
        raise UsageError("A token can be confined to a policy or to a group, not to both")
    is_confined = policy_id is not None or group_id is not None
    if is_confined and role != "viewer":
        raise UsageError(f"Only a viewer's token can be confined: the {role} role acts on the whole book")


class Tokens:
    """A ledger's tokens, and the console's sign-ins that stand for them."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def create(
        self, role: Role, *, name: str | None = None, policy_id: str | None = None, group_id: str | None = None
    ) -> tuple[str, Token]:
        """Makes a token. Returns its secret, which cannot be had again, and what is kept of it.

        `name` defaults to the role. A viewer's token can be confined to one policy, or to one group.
        """
        _check_role(role, policy_id, group_id)
        if name is None:
            name = role
        terms = {"name": name, "policy_id": policy_id, "group_id": group_id}
        try:
            TypeAdapter(dict[str, Id | None]).validate_python(terms)
        except ValidationError as error:
            raise UsageError(str(invalid(error))) from None
        secret = _PREFIX + secrets.token_urlsafe(32)
        new_token = insert(tokens).values(id=secrets.token_hex(5), digest=_digest(secret), role=role, **terms)
        with self._database.write() as connection:
            row = connection.execute(new_token.values(created_at=time.time_ns()).returning(tokens)).one()
            return secret, _token(row)

    def all(self) -> list[Token]:
        """Every token, revoked or not, oldest first."""
        with self._database.read() as connection:
            rows = connection.execute(select(tokens).order_by(tokens.c.created_at))
            return [_token(row) for row in rows]

    def revoke(self, token_id: str) -> Token:
        """Ends a token, given its id or its secret. It stays listed, since the journal names it. Raises NotFound."""
        wanted = (tokens.c.id == storable(token_id)) | (tokens.c.digest == _digest(token_id))
        with self._database.write() as connection:
            connection.execute(
                update(tokens).where(wanted, tokens.c.revoked_at.is_(None)).values(revoked_at=time.time_ns())
            )
            row = connection.execute(select(tokens).where(wanted)).first()
            if row is not None:
                return _token(row)
        raise NotFound("There is no such token. `compledger token list` shows their ids")

    def of_secret(self, secret: str) -> Token | None:
        """The token that has this secret. None if there is none, or it is revoked."""
        return self._valid(tokens.c.digest == _digest(secret))

    def sign_in(self, token: Token, kind: SignInKind) -> str:
        """A new secret that stands for the token for a while. `kind` says whether it goes in a link or a cookie."""
        secret = secrets.token_urlsafe(32)
        now = time.time_ns()
        expires_at = now + SECONDS[kind] * 10**9
        terms = {"kind": kind, "token_id": token.id, "expires_at": expires_at}
        with self._database.write() as connection:
            connection.execute(delete(sign_ins).where(sign_ins.c.expires_at < now))
            connection.execute(insert(sign_ins).values(digest=_digest(secret), **terms))
        return secret

    def of_cookie(self, secret: str) -> Token | None:
        """The token that a console's cookie stands for. None if the sign-in has ended, or the token is revoked."""
        signed_in = select(sign_ins.c.token_id).where(_is_current(secret, "cookie"))
        return self._valid(tokens.c.id.in_(signed_in))

    def end_sign_in(self, secret: str, kind: SignInKind) -> Token | None:
        """Ends a sign-in, and returns its token if both were still good. Using a link ends it, so it works once."""
        with self._database.write() as connection:
            ending = delete(sign_ins).where(_is_current(secret, kind))
            token_id = connection.scalar(ending.returning(sign_ins.c.token_id))
        if token_id is None:
            return None
        return self._valid(tokens.c.id == token_id)

    def _valid(self, wanted: ColumnElement[bool]) -> Token | None:
        with self._database.read() as connection:
            row = connection.execute(select(tokens).where(wanted, tokens.c.revoked_at.is_(None))).first()
        return None if row is None else _token(row)


def _is_current(secret: str, sign_in_kind: SignInKind) -> ColumnElement[bool]:
    """The condition for the sign-in that has this secret, if it has not expired."""
    return and_(
        sign_ins.c.digest == _digest(secret),
        sign_ins.c.kind == sign_in_kind,
        sign_ins.c.expires_at > time.time_ns(),
    )
