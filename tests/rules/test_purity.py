"""The rules give the same answer to the same arguments: they open no file, print nothing, and use no clock or chance.

The import contracts forbid whole modules. This finds the calls that need no import, or only an allowed one.
"""

import ast
from pathlib import Path

import pytest

RULES = Path(__file__).parents[2] / "rules"

BUILT_IN = {"open", "print", "input"}
# As in date.today(), datetime.now() and pandas.Timestamp.now(), under whatever name the class was imported.
CLOCK_METHODS = {"today", "now", "utcnow"}
FILE_READERS = {"open", "read_text", "read_bytes"}
FILE_WRITERS = {"write_text", "write_bytes"}
RANDOM_MODULES = ("random.", "numpy.random.", "secrets.")
RANDOM_IDS = {"uuid.uuid1", "uuid.uuid4"}
# Each makes a generator of its own, from the seed that is its first argument or has one of these names.
GENERATORS = {"random.Random", "numpy.random.default_rng", "numpy.random.RandomState"}
SEED_KEYWORDS = {"x", "seed"}
# Each draws at random unless it is given a random_state.
SAMPLERS = {"chainladder.BootstrapODPSample"}


def imported_names(tree):
    """The full name behind each name that a module imports, such as numpy behind np."""
    names = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.asname: alias.name for alias in node.names if alias.asname}
        elif isinstance(node, ast.ImportFrom):
            names |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    return names


def full_name(node, imported):
    if isinstance(node, ast.Name):
        return imported.get(node.id, node.id)
    if isinstance(node, ast.Attribute):
        return f"{full_name(node.value, imported)}.{node.attr}"
    return "..."


def keyword_values(call, names):
    return [keyword.value for keyword in call.keywords if keyword.arg in names]


def has_seed(seeds):
    return any(ast.unparse(seed) != "None" for seed in seeds)


def is_impure(call, name, *, has_package_data):
    owner, _, method = name.rpartition(".")
    if name.removeprefix("builtins.") in BUILT_IN:
        return True
    if name in GENERATORS:
        return not has_seed(call.args + keyword_values(call, SEED_KEYWORDS))
    if name in SAMPLERS:
        return not has_seed(keyword_values(call, {"random_state"}))
    if name.startswith(RANDOM_MODULES) or name in RANDOM_IDS:
        return True
    if not owner:
        return False
    if method in FILE_READERS:
        # The rules may not import pathlib, so a path that one of them makes can only be importlib's.
        is_package_data = has_package_data and method != "open"
        return not is_package_data
    return method in CLOCK_METHODS | FILE_WRITERS


def impure_calls(source):
    """The calls in a module's source that break the rule, each as its line's number and the name called."""
    tree = ast.parse(source)
    imported = imported_names(tree)
    has_package_data = "importlib.resources.files" in imported.values()
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [
        f"{call.lineno}: {ast.unparse(call.func)}"
        for call in calls
        if is_impure(call, full_name(call.func, imported), has_package_data=has_package_data)
    ]


def test_no_rule_opens_a_file_prints_or_uses_a_clock_or_chance():
    modules = sorted(RULES.rglob("*.py"))
    assert RULES / "money.py" in modules
    breaches = [
        f"{module.relative_to(RULES)}:{call}"
        for module in modules
        for call in impure_calls(module.read_text(encoding="utf-8"))
    ]
    assert breaches == []


@pytest.mark.parametrize(
    ("imports", "called", "arguments"),
    [
        ("", "open", "'plan.csv'"),
        ("", "print", "em"),
        ("import builtins", "builtins.open", "'plan.csv'"),
        ("", "path.open", ""),
        ("", "path.read_text", ""),
        ("from importlib.resources import files", "open", "'plan.csv'"),
        ("from importlib.resources import files", "files('plans').write_text", "''"),
        ("from datetime import date", "date.today", ""),
        ("from datetime import date as Day", "Day.today", ""),
        ("from datetime import datetime", "datetime.now", "UTC"),
        ("import datetime", "datetime.datetime.utcnow", ""),
        ("import random", "random.random", ""),
        ("import random", "random.Random", ""),
        ("from random import shuffle as mix", "mix", "claims"),
        ("import numpy as np", "np.random.normal", "0, 1"),
        ("import numpy as np", "np.random.default_rng", ""),
        ("from numpy.random import default_rng", "default_rng", "seed=None"),
        ("from uuid import uuid4", "uuid4", ""),
        ("import chainladder", "chainladder.BootstrapODPSample", "n_sims=1000"),
    ],
)
def test_the_checker_finds_an_impure_call(imports, called, arguments):
    source = f"{imports}\ndef rule():\n    return {called}({arguments})"
    assert impure_calls(source) == [f"3: {called}"]


@pytest.mark.parametrize(
    "source",
    [
        "from importlib.resources import files\n(files('plans') / 'plan.csv').read_text()",
        "import random\nrandom.Random(7).random()",
        "import numpy as np\nnp.random.default_rng(seed=seed).normal(0, 1)",
        "import chainladder\nchainladder.BootstrapODPSample(random_state=seed)",
        "def rule(today):\n    return today.year, 'print(date.today())'",
    ],
)
def test_the_checker_allows_package_data_seeded_chance_and_a_date_that_is_given(source):
    assert impure_calls(source) == []
