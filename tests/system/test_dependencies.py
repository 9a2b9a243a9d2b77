"""What the product and its tests need is declared, bounded and pinned."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.books import ROOT, shared_data

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_each_dependency_is_bounded_at_both_ends_and_pinned_within_them():
    pins = re.findall(r"^(\S+)==(\S+)$", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    pinned = {canonicalize_name(name): version for name, version in pins}
    for requirement in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        assert {bound.operator for bound in requirement.specifier} >= {">=", "<"}, requirement
        assert pinned[canonicalize_name(requirement.name)] in requirement.specifier, requirement


def test_each_library_that_the_product_imports_is_a_dependency():
    imported = set()
    for folder in ("events", "journal", "library", "projections", "rules", "services"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import):
                    imported |= {alias.name.partition(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom):
                    imported.add(node.module.partition(".")[0])
    # pydantic itself pins its core to one version.
    libraries = imported - sys.stdlib_module_names - {"compledger", "pydantic_core"}
    distributions = packages_distributions()
    needed = {canonicalize_name(name) for library in libraries for name in distributions[library]}
    assert "faust-streaming" in needed
    assert needed - {canonicalize_name(Requirement(text).name) for text in PROJECT["dependencies"]} == set()


def test_missing_data_fails_in_ci_and_skips_elsewhere(monkeypatch):
    for in_ci, outcome in (("true", pytest.fail.Exception), ("", pytest.skip.Exception)):
        monkeypatch.setenv("CI", in_ci)
        with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as stopped:
            shared_data("absent.csv")
        assert stopped.type is outcome
