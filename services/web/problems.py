"""Every error as a status and a sentence."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from compledger.events.envelope import first_fault
from compledger.events.errors import NotFound, Refused, UsageError
from compledger.journal.database import DatabaseUnavailable
from compledger.projections.reads.confinement import OutOfScope
from compledger.services.kafka.broker import BrokerError

log = logging.getLogger(__name__)

_STATUSES = {UsageError: 422, OutOfScope: 403, NotFound: 404, Refused: 409}
EXPECTED_ERRORS = (
    *_STATUSES,
    DatabaseUnavailable,
    BrokerError,
    HTTPException,
    RequestValidationError,
    ClientDisconnect,
)


@dataclass(frozen=True)
class Failure:
    status: int
    detail: str
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, HTTPException):
            cause = f": {ascii(str(error.__cause__))[1:-1][:200]}" if isinstance(error.__cause__, ValueError) else ""
            return cls(error.status_code, error.detail + cause, error.headers or {})
        if isinstance(error, RequestValidationError):
            return cls(422, str(first_fault([{**one, "loc": one["loc"][1:] or one["loc"]} for one in error.errors()])))
        if isinstance(error, ClientDisconnect):
            return cls(400, "The body was cut short")
        if isinstance(error, DatabaseUnavailable | BrokerError):
            # The cause names the server, which a caller need not know.
            log.warning("%s", error)
            server = "Kafka" if isinstance(error, BrokerError) else "The database"
            return cls(503, f"{server} is not available. The same request can be made again", {"Retry-After": "5"})
        for kind, status in _STATUSES.items():
            if isinstance(error, kind):
                return cls(status, str(error))
        return cls(500, "The server failed. Its log says where")
