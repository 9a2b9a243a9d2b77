"""A program written against a released compledger keeps working."""

import subprocess
import sys
from importlib import import_module

import compledger
from tests.support import surface


def test_every_released_signature_field_command_option_route_and_setting_is_still_there():
    promised = {line for line in surface.released() if not line.startswith("import ")}
    assert sorted(promised - surface.present()) == []


def test_every_released_name_imports_from_where_it_was():
    imports = [line.split() for line in surface.released() if line.startswith("import ")]
    assert ["import", "compledger.projections.worksheet", "Worksheet"] in imports
    for _, module, name in imports:
        found = getattr(import_module(module), name)
        if module != "compledger.events.models":
            assert found is getattr(compledger, name), (module, name)


def test_every_class_that_a_public_method_takes_or_gives_is_exported():
    classes = surface.public_classes()
    assert {"Worksheet", "ClaimLine", "InvoiceLine", "CredibilityRow"} <= {cls.__name__ for cls in classes}
    assert [cls for cls in classes if getattr(compledger, cls.__name__, None) is not cls] == []


def test_every_public_class_method_and_function_has_a_docstring():
    classes = surface.public_classes()
    methods = [method for cls in classes for name, method in surface.methods(cls) if name != "__init__"]
    assert compledger.Ledger.worksheet in methods
    things = [*classes, *methods, *surface.public_functions()]
    assert [thing.__qualname__ for thing in things if not is_documented(thing)] == []


def is_documented(thing):
    # A dataclass or a named tuple with no docstring is given its signature as one.
    return bool(thing.__doc__) and not thing.__doc__.startswith(f"{thing.__name__}(")


def test_importing_the_package_loads_no_database_or_kafka_library():
    script = "import sys, compledger; print(sorted({'sqlalchemy', 'kafka', 'pandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
