"""Adds to the wheel a type stub at the released path of each moved module. All else is in pyproject.toml."""

from pathlib import Path
from runpy import run_path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithStubs(build_py):
    def run(self) -> None:
        super().run()
        for old_path in run_path("library/moved.py")["MOVED"]:
            stub = Path(self.build_lib, "compledger", *old_path.split(".")).with_suffix(".pyi")
            stub.parent.mkdir(parents=True, exist_ok=True)
            stub.write_text("from compledger import *\n")


setup(cmdclass={"build_py": BuildWithStubs})
