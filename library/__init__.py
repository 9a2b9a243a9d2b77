"""compledger: an event-driven policy and claims ledger for workers' compensation.

These names, and the models in `compledger.events.models`, are the public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from compledger.events.envelope import Event as Event
    from compledger.events.errors import InvalidEvent as InvalidEvent
    from compledger.events.errors import LedgerError as LedgerError
    from compledger.events.errors import NotFound as NotFound
    from compledger.events.errors import Refused as Refused
    from compledger.events.errors import UsageError as UsageError
    from compledger.journal.database import DatabaseUnavailable as DatabaseUnavailable
    from compledger.projections.selection import Selection as Selection
    from compledger.projections.triangles import Segment as Segment
    from compledger.projections.what_if import WhatIf as WhatIf
    from compledger.rules.plan_files import bundled_plan as bundled_plan
    from compledger.rules.plan_files import read_plan as read_plan
    from compledger.rules.reserving.assumptions import Assumptions as Assumptions
    from compledger.rules.reserving.outside import read_triangle as read_triangle
    from compledger.services.broker import BrokerError as BrokerError
    from compledger.services.imports.mapping import ImportMapping as ImportMapping
    from compledger.services.ledger import Ledger as Ledger
    from compledger.services.ledger.base import LedgerWarning as LedgerWarning
    from compledger.services.publisher import Publisher as Publisher
    from compledger.services.recovery import Recovery as Recovery
    from compledger.services.settings import Settings as Settings

# Imported on first use, so that `compledger --help` does not wait for SQLAlchemy or Kafka.
_MODULES = {
    "Assumptions": "rules.reserving.assumptions",
    "BrokerError": "services.broker",
    "DatabaseUnavailable": "journal.database",
    "Event": "events.envelope",
    "ImportMapping": "services.imports.mapping",
    "InvalidEvent": "events.errors",
    "Ledger": "services.ledger",
    "LedgerError": "events.errors",
    "LedgerWarning": "services.ledger.base",
    "NotFound": "events.errors",
    "Publisher": "services.publisher",
    "Recovery": "services.recovery",
    "Refused": "events.errors",
    "Segment": "projections.triangles",
    "Selection": "projections.selection",
    "Settings": "services.settings",
    "UsageError": "events.errors",
    "WhatIf": "projections.what_if",
    "bundled_plan": "rules.plan_files",
    "read_plan": "rules.plan_files",
    "read_triangle": "rules.reserving.outside",
}

if not TYPE_CHECKING:
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'compledger' has no attribute {name!r}")
        return getattr(import_module(f"compledger.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
