"""The command line's help, and the options that its commands share."""

import ast
import inspect
import json
import re
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from compledger.services.cli.sections import NO_SECTION, SectionedGroup, summary_of
from tests.support import surface
from tests.support.books import FIRST_BOOK, ROOT
from tests.support.commands import ACTIONS, SHEETS

COMMANDS = {name.removeprefix("compledger").strip(): command for name, command in surface.commands()}
GROUPS = [name for name, command in COMMANDS.items() if hasattr(command, "commands")]
OPTION = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z]")


def options_of(name):
    return {"--help"} | {spelling for parameter in COMMANDS[name].params for spelling in parameter.opts}


@pytest.mark.parametrize("group", GROUPS)
def test_every_command_is_under_a_heading(group):
    assert isinstance(COMMANDS[group], SectionedGroup)
    assert NO_SECTION not in COMMANDS[group].sections()


@pytest.mark.parametrize("width", [120, 80, 60, 40])
@pytest.mark.parametrize("group", GROUPS)
def test_the_help_gives_each_commands_whole_sentence_within_the_width(cli, monkeypatch, group, width):
    monkeypatch.setenv("COLUMNS", str(width))
    help_text = cli(*group.split(), "--help").out
    first_heading = next(iter(COMMANDS[group].sections()))
    listing = help_text[help_text.index(f"\n{first_heading}:\n") :]
    assert max(map(len, listing.splitlines())) <= width
    for name, command in COMMANDS[group].commands.items():
        summary = summary_of(command)
        assert re.fullmatch(r"[A-Z].*[^.]\.", summary)
        assert f" {name} {summary}" in " ".join(listing.split())


def test_printing_the_help_loads_no_heavy_library():
    script = (
        "import atexit, sys; from compledger.services.cli.main import main;"
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main(['--help'])"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "Getting started:" in ran.stdout
    assert not {"sqlalchemy", "pydantic", "pandas", "kafka", "faust"} & set(ran.stderr.split())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("statment", "'statement'"),
        ("EM", "'em'"),
        ("me", "'em'"),
        ("study", "'reserves study'"),
        ("loss-run", "'import loss-run'"),
        ("plan laod", "'load'"),
    ],
)
def test_a_mistyped_command_suggests_the_right_one(cli, typed, meant):
    assert f"No such command {typed.split()[-1]!r}. Did you mean {meant}" in cli(*typed.split(), status=2).err


def test_every_option_and_argument_has_help():
    parameters = [(name, parameter) for name, command in COMMANDS.items() for parameter in command.params]
    without_words = [
        (name, parameter.name) for name, parameter in parameters if not re.match(r"\w", parameter.help or "")
    ]
    assert without_words == []


def test_every_command_with_a_format_takes_an_output():
    with_format = [name for name in COMMANDS if "--format" in options_of(name)]
    assert [name for name in with_format if not {"--output", "-o"} <= options_of(name)] == []
    assert "check-roster" in with_format


def texts_in(source):
    """The strings of some code, but not its comments."""
    nodes = ast.walk(ast.parse(source))
    return [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def texts_of_the_product():
    for folder in ("events", "journal", "projections", "rules", "services"):
        for path in (ROOT / folder).rglob("*.py"):
            yield from texts_in(path.read_text())


def test_every_option_that_a_commands_help_or_code_names_is_its_own():
    for name, command in COMMANDS.items():
        texts = [parameter.help for parameter in command.params]
        if command.callback:
            texts += texts_in(inspect.getsource(inspect.unwrap(command.callback)))
        # An example may be of another command: the next test reads those. The demo ends with one of `serve`.
        prose = re.sub(r"compledger .*|serve --db\s+--open", "", "\n".join(texts))
        assert set(OPTION.findall(prose)) <= options_of(name), name


def test_every_option_that_any_message_names_exists_on_the_command_that_it_names():
    every_option = set().union(*map(options_of, COMMANDS))
    checked = 0
    for text in texts_of_the_product():
        assert set(OPTION.findall(text)) <= every_option, text
        for call in re.findall(r"compledger ([a-z][^`|&\n]*)", text):
            named = [name for name in COMMANDS if name and f"{call} ".startswith(f"{name} ")]
            if named:
                assert set(OPTION.findall(call)) <= options_of(max(named, key=len)), text
                checked += 1
    assert checked > 50


@pytest.mark.parametrize(
    ("roster", "mend"),
    [
        ("Who,Program\nTWP1,experience\n", ["--column", "policy_id=Who"]),
        ("Policy Number,Policy No\nTWP1,X\n", ["--column", "policy_id=Policy Number"]),
    ],
)
def test_check_roster_has_the_options_that_it_advises_for_a_file(cli, roster, mend):
    cli("ingest", FIRST_BOOK)
    Path("roster.csv").write_text(roster)
    command = ["check-roster", "NEW", "--year", 2010, "--file", "roster.csv", "--format", "json"]
    advised = set(OPTION.findall(cli(*command, status=1).err))
    assert "--column" in advised
    assert advised <= options_of("check-roster")
    checked = cli(*command, *mend, status=1).json
    assert [member["policy_id"] for member in checked["members"]] == ["TWP1"]


def test_check_roster_refuses_a_files_options_without_a_file(cli):
    assert "give it with --file" in cli("check-roster", "G", "--year", 2010, "--sheet", "A", status=2).err


def test_every_action_writes_its_answer_to_its_file_alone(cli):
    cli("ingest", FIRST_BOOK)
    cli("bill", "--month", "2011-01")
    cli("import", "policies", SHEETS / "policies.csv")
    cli("export", "export.jsonl")
    token = cli("token", "create", "--role", "viewer").out.strip()
    shutil.copy("compledger.db", "before.db")
    for name, arguments in ACTIONS.items():
        command = [*name.split(), *(token if argument == "{token}" else argument for argument in arguments)]
        for output_format in ("json", "xlsx"):
            shutil.copy("before.db", "compledger.db")
            Path("restored.db").unlink(missing_ok=True)
            assert cli(*command, "--format", output_format, "-o", f"answer.{output_format}").out == ""
        assert isinstance(json.loads(Path("answer.json").read_text()), list | dict), name
        assert openpyxl.load_workbook("answer.xlsx").worksheets[0]["A1"].value, name
        Path("answer.json").unlink()
        Path("answer.xlsx").unlink()


def test_the_kafka_commands_write_their_answers_to_a_file(cli, kafka):
    assert cli("publish", FIRST_BOOK, "--format", "json", "-o", "publish.json").out == ""
    assert cli("replay", "--format", "json", "-o", "replay.json").out == ""
    assert cli("recover", "-o", "recover.txt").out == ""
    assert json.loads(Path("publish.json").read_text())["published"] == 57
    assert json.loads(Path("replay.json").read_text())["accepted"] == 57
    assert Path("recover.txt").read_text() == "The journal and the invoices topic agree.\n"


def test_a_token_written_to_a_new_file_is_for_its_owner_alone(cli):
    cli("token", "create", "--role", "viewer", "-o", "token.txt")
    assert stat.S_IMODE(Path("token.txt").stat().st_mode) == 0o600
    cli("token", "revoke", Path("token.txt").read_text().strip())


@pytest.mark.parametrize(
    "command", ["ingest", "publish", "restore", "import payroll", "check-roster G --year 2010 --file"]
)
def test_an_answer_is_not_written_over_the_file_that_is_read(cli, command):
    Path("input").write_text("precious")
    assert "would destroy it" in cli(*command.split(), "input", "-o", "./input", status=2).err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("input", "precious")]


def test_an_answer_is_not_written_over_the_database_that_the_command_has_just_made(cli):
    assert "would destroy it" in cli("ingest", FIRST_BOOK, "--db", "new.db", "-o", "new.db", status=2).err
    assert len(cli("claims", "--db", "new.db", "--format", "json").json) == 9


@pytest.mark.parametrize(
    ("command", "rows", "advice"),
    [
        ("triangle --triangle", [["Accident Year", 12, 24], [2010, 100, 150], [2011, 200]], "Keep only one"),
        ("import roster", [["Group", "Policy Year", "Policy Number"], ["G", 2010, "A"]], "Name one with --sheet"),
    ],
)
def test_only_a_command_that_has_the_option_asks_for_a_sheet(cli, command, rows, advice):
    workbook = openpyxl.Workbook()
    for sheet in (workbook.active, workbook.create_sheet()):
        for row in rows:
            sheet.append(row)
    workbook.save("two.xlsx")
    said = cli(*command.split(), "two.xlsx", status=1).err
    assert advice in said
    assert ("--sheet" in said) == command.startswith("import")
