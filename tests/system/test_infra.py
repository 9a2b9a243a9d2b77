import re
from importlib import import_module
from pathlib import Path

from tests.support.books import ROOT
from tests.support.processes import records


def test_the_python_examples_in_the_docs_run(kafka):
    Path("examples").symlink_to(ROOT / "examples")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
    assert len(examples) == 2
    for example in examples:
        exec(example, {})
    assert len(records(kafka, "payments")) == 1


def test_each_function_in_the_map_of_the_code_exists():
    table = (ROOT / "docs" / "programs.md").read_text().partition("| 4123-17- | subject")[2].partition("\n\n")[0]
    names = re.findall(r"`([\w.]+)`", table)
    assert len(names) > 30
    for name in names:
        module, _, function = name.rpartition(".")
        assert hasattr(import_module(f"compledger.{module}"), function), name
