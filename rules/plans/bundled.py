"""The plans that ship with the ledger. They are package data, in the folders beside this file."""

import csv
from functools import cache
from importlib.resources import files

from compledger.rules.plans.plan import Plan
from compledger.rules.plans.tables import InvalidPlan, plan_from_tables

_BUNDLED = files("compledger.rules.plans")


def bundled_names() -> list[str]:
    """The names of the built-in plans."""
    return sorted(folder.name for folder in _BUNDLED.iterdir() if (folder / "plan.csv").is_file())


@cache
def bundled_plan(name: str) -> Plan:
    """A bundled plan, read plainly: its files are known to be tidy, and every command waits for them."""
    tables = {}
    for path in (_BUNDLED / name).iterdir():
        lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
        tables[path.name.removesuffix(".csv")] = list(csv.DictReader(lines))
    return plan_from_tables(tables)


def ohio_plans() -> list[Plan]:
    """The plans that every ledger starts with. The illustrative ones apply only once they are loaded."""
    return [bundled_plan(name) for name in bundled_names() if name.startswith("ohio-")]


def check_name(plan: Plan) -> None:
    """Refuses a plan that carries Ohio's name without Ohio's published figures, since every result names its plan."""
    if plan.name.lower().startswith("ohio") and plan not in ohio_plans():
        raise InvalidPlan([f"plan.csv, name: {plan.name} differs from Ohio's published plans, so give it another name"])
