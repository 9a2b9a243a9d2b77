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


def test_importing_the_package_loads_no_database_or_kafka_library():
    script = "import sys, compledger; print(sorted({'sqlalchemy', 'kafka', 'pandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
