"""Keeps released import paths working after their modules have moved. New code imports from `compledger` itself.

A type checker cannot see an import hook, so `setup.py` also writes a stub into the wheel for each row of the table.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released module that held a public class or function, and where it is now.
MOVED = {
    "journal.tokens": "services.operations.tokens",
    "projections.book_analysis": "projections.reports.pricing.plan_impact",
    "projections.changes": "projections.reports.experience.changes",
    "projections.claim_projections": "projections.reports.reserving.claim_projections",
    "projections.claims": "projections.reads.claims",
    "projections.compare": "projections.reports.pricing.compare",
    "projections.exceptions": "projections.reports.book.exceptions",
    "projections.experience": "projections.reads.policies",
    "projections.forecast": "projections.reports.experience.forecast",
    "projections.general_ledger": "projections.reports.billing.general_ledger",
    "projections.groups": "projections.reports.experience.groups",
    "projections.history": "projections.reports.experience.history",
    "projections.modifiers": "projections.reports.experience.modifiers",
    "projections.overview": "projections.reports.book.overview",
    "projections.path": "projections.reports.experience.path",
    "projections.premiums": "projections.reports.pricing.premiums",
    "projections.ratings": "projections.reads.current_modifiers",
    "projections.recorded_events": "projections.reports.book.recorded_events",
    "projections.reserves": "projections.reports.reserving.reserves",
    "projections.retro": "projections.reports.pricing.retro",
    "projections.roster_check": "projections.reports.pricing.roster_check",
    "projections.selection": "projections.reads.selection",
    "projections.statement": "projections.reports.billing.statement",
    "projections.study": "projections.reports.reserving.study",
    "projections.timeline": "projections.reports.book.timeline",
    "projections.triangles": "projections.reports.reserving.triangles",
    "projections.what_if": "projections.reports.experience.what_if",
    "projections.worksheet": "projections.reports.experience.worksheet",
    "rules.plan": "rules.plans.plan",
    "rules.plan_files": "rules.plans.tables",
    "rules.plan_rows": "rules.plans.rows",
    "rules.reserving.outside": "services.files.triangles",
    "services.billing": "services.operations.billing",
    "services.broker": "services.kafka.broker",
    "services.intake": "services.operations.intake",
    "services.publisher": "services.kafka.publisher",
    "services.recovery": "services.kafka.recovery",
    "services.status": "services.operations.status",
    "services.verify": "services.operations.verify",
}


class MovedModules:
    """An import hook. It is asked last, so only about modules that do not exist."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        is_moved = name.startswith("compledger.") and name.removeprefix("compledger.") in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Fills the old module with the new one's names."""
        successor = import_module("compledger." + MOVED[module.__name__.removeprefix("compledger.")])
        vars(module).update((name, value) for name, value in vars(successor).items() if not name.startswith("_"))
        # A module that was split has public names in other modules too.
        vars(module)["__getattr__"] = _public_name


def _public_name(name: str) -> object:
    package = import_module("compledger")
    if name not in package.__all__:
        raise AttributeError(name)
    return getattr(package, name)


def install() -> None:
    sys.meta_path.append(MovedModules())
