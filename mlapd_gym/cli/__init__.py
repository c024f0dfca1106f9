"""The `mlapd` command."""

import io
import sys

import typer

from mlapd_gym.cli import compare, import_log, render, solve, stress, suite, train
from mlapd_gym.errors import InputError
from mlapd_gym.text import printable

app = typer.Typer(
    help="Online multi-level aggregation with deadlines.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("compare")(compare.command)
app.command("solve")(solve.command)
app.command("train")(train.command)
app.command("stress")(stress.command)
app.command("import")(import_log.command)
app.command("render")(render.command)
app.command("check-suite")(suite.command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A narrow code page must not lose a finished run.
    try:
        app(prog_name="mlapd")
    except InputError as error:
        print(f"mlapd: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
