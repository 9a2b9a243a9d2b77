"""Every error as a status and a sentence."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from compledger.events.errors import NotFound, Refused, UsageError
from compledger.events.faults import first_fault
from compledger.journal.database import DatabaseUnavailable
from compledger.projections.reads.confinement import OutOfScope
from compledger.services.kafka.broker import BrokerError

log = logging.getLogger(__name__)

_STATUS_OF_ERROR = {UsageError: 422, OutOfScope: 403, NotFound: 404, Refused: 409}
# Any other error is a fault of the server's own, and is logged as one.
EXPECTED_ERRORS = (
    *_STATUS_OF_ERROR,
    DatabaseUnavailable,
    BrokerError,
    HTTPException,
    RequestValidationError,
    ClientDisconnect,
)
_LONGEST_CAUSE = 200


@dataclass(frozen=True)
class Failure:
    """What a caller is told of an error. The API writes it as problem+json, and the console as a page."""

    status: int
    detail: str
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, HTTPException):
            return cls(error.status_code, _detail_with_cause(error), error.headers or {})
        if isinstance(error, RequestValidationError):
            return cls(422, _first_invalid_field(error))
        if isinstance(error, ClientDisconnect):
            return cls(400, "The body was cut short")
        if isinstance(error, DatabaseUnavailable | BrokerError):
            # The cause names the server, which a caller need not know.
            log.warning("%s", error)
            server = "Kafka" if isinstance(error, BrokerError) else "The database"
            return cls(503, f"{server} is not available. The same request can be made again", {"Retry-After": "5"})
        for error_class, status in _STATUS_OF_ERROR.items():
            if isinstance(error, error_class):
                return cls(status, str(error))
        return cls(500, "The server failed. Its log says where")


def _detail_with_cause(error: HTTPException) -> str:
    """FastAPI says only that a body could not be parsed. The parser's own error says where."""
    if not isinstance(error.__cause__, ValueError):
        return error.detail
    quoted_cause = ascii(str(error.__cause__))
    cause = quoted_cause[1:-1]
    return f"{error.detail}: {cause[:_LONGEST_CAUSE]}"


def _first_invalid_field(error: RequestValidationError) -> str:
    faults = []
    for fault in error.errors():
        # A location starts with "query" or "body", which is worth saying only when no field follows.
        request_part, *field_path = fault["loc"]
        faults.append({**fault, "loc": field_path or [request_part]})
    return str(first_fault(faults))
