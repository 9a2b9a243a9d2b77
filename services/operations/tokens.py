"""Who may use the HTTP API and the console. The secrets are random, and only their hashes are kept."""

import secrets
import time
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, Literal, get_args

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import ColumnElement, Row, delete, insert, select, update

from compledger.events.envelope import invalid
from compledger.events.errors import NotFound, UsageError
from compledger.events.fields import Id, format_instant
from compledger.journal.database import Database
from compledger.journal.sql import storable
from compledger.journal.tables import sign_ins, tokens

Role = Literal["publisher", "viewer", "billing", "admin"]
SignInKind = Literal["link", "cookie"]
SECONDS: dict[SignInKind, int] = {"link": 15 * 60, "cookie": 12 * 3600}
# So that a secret scanner can recognise one.
_PREFIX = "clt_"


@dataclass(frozen=True)
class Token:
    id: str
    name: str
    role: Role
    policy_id: str | None
    group_id: str | None
    created_at: str
    revoked_at: str | None

    def may(self, role: Role) -> bool:
        return self.role in (role, "admin") or (self.role, role) == ("billing", "viewer")

    @property
    def confined(self) -> bool:
        return self.policy_id is not None or self.group_id is not None

    @property
    def actor(self) -> str:
        return f"{self.name} (token {self.id})"


def _digest(secret: str) -> str:
    # 256 random bits need no salt and no slow hash.
    return sha256(storable(secret).encode()).hexdigest()


def _token(row: Row[*tuple[Any, ...]]) -> Token:
    revoked = None if row.revoked_at is None else format_instant(row.revoked_at)
    return Token(row.id, row.name, row.role, row.policy_id, row.group_id, format_instant(row.created_at), revoked)


class Tokens:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(
        self, role: Role, *, name: str | None = None, policy_id: str | None = None, group_id: str | None = None
    ) -> tuple[str, Token]:
        """The secret, which cannot be had again, and what is kept of it."""
        if role not in get_args(Role):
            raise UsageError(f"{role!r} is not one of {', '.join(get_args(Role))}")
        if policy_id is not None and group_id is not None:
            raise UsageError("A token can be confined to a policy or to a group, not to both")
        if role != "viewer" and (policy_id, group_id) != (None, None):
            raise UsageError(f"Only a viewer's token can be confined: the {role} role acts on the whole book")
        terms = {"name": role if name is None else name, "policy_id": policy_id, "group_id": group_id}
        try:
            TypeAdapter(dict[str, Id | None]).validate_python(terms)
        except ValidationError as error:
            raise UsageError(str(invalid(error))) from None
        secret = _PREFIX + secrets.token_urlsafe(32)
        new = insert(tokens).values(id=secrets.token_hex(5), digest=_digest(secret), role=role, **terms)
        with self._database.write() as connection:
            return secret, _token(connection.execute(new.values(created_at=time.time_ns()).returning(tokens)).one())

    def all(self) -> list[Token]:
        with self._database.read() as connection:
            return list(map(_token, connection.execute(select(tokens).order_by(tokens.c.created_at))))

    def revoke(self, token_id: str) -> Token:
        """Takes the token's id, or its secret. The row stays, since the journal names it."""
        wanted = (tokens.c.id == storable(token_id)) | (tokens.c.digest == _digest(token_id))
        with self._database.write() as connection:
            connection.execute(
                update(tokens).where(wanted, tokens.c.revoked_at.is_(None)).values(revoked_at=time.time_ns())
            )
            for row in connection.execute(select(tokens).where(wanted)).all():
                return _token(row)
        raise NotFound("There is no such token. `compledger token list` shows their ids")

    def of_secret(self, secret: str) -> Token | None:
        return self._valid(tokens.c.digest == _digest(secret))

    def sign_in(self, token: Token, kind: SignInKind) -> str:
        """A new secret that stands for the token for a while."""
        secret, now = secrets.token_urlsafe(32), time.time_ns()
        terms = {"kind": kind, "token_id": token.id, "expires_at": now + SECONDS[kind] * 10**9}
        with self._database.write() as connection:
            connection.execute(delete(sign_ins).where(sign_ins.c.expires_at < now))
            connection.execute(insert(sign_ins).values(digest=_digest(secret), **terms))
        return secret

    def of_cookie(self, secret: str) -> Token | None:
        return self._valid(tokens.c.id.in_(select(sign_ins.c.token_id).where(*_current(secret, "cookie"))))

    def end_sign_in(self, secret: str, kind: SignInKind) -> Token | None:
        """Its token, if it was still good. Ending a link is how it is used, so it works once."""
        with self._database.write() as connection:
            ended = connection.scalar(delete(sign_ins).where(*_current(secret, kind)).returning(sign_ins.c.token_id))
        return None if ended is None else self._valid(tokens.c.id == ended)

    def _valid(self, wanted: ColumnElement[bool]) -> Token | None:
        with self._database.read() as connection:
            row = connection.execute(select(tokens).where(wanted, tokens.c.revoked_at.is_(None))).first()
        return None if row is None else _token(row)


def _current(secret: str, kind: SignInKind) -> tuple[ColumnElement[bool], ...]:
    return sign_ins.c.digest == _digest(secret), sign_ins.c.kind == kind, sign_ins.c.expires_at > time.time_ns()
