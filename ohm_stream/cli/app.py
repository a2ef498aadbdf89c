"""The commands, as typer reads them."""

import sys
from importlib import import_module
from io import StringIO
from keyword import iskeyword
from typing import Annotated, NoReturn

import typer

import ohm_stream
from ohm_stream.cli import examples
from ohm_stream.cli.commands.completion import finished_words, offer_mechanisms
from ohm_stream.cli.help_text import Command, Group
from ohm_stream.cli.output.terminal import UNUSABLE, say, write_lines

# In the order of `--help`. Each has the module of its name.
COMMANDS = (
    "demo", "serve", "send", "watch", "replay", "import", "solve", "simulate", "mechanisms",
    "compare", "audit", "explain", "export", "backup", "verify", "prune", "stopped", "resume",
    "migrate", "token", "completion",
)  # fmt: skip


def run_command(arguments: list[str]) -> NoReturn:
    app = app_for(arguments or finished_words())
    try:
        sys.exit(app(arguments, prog_name="ohm-stream", standalone_mode=False))
    except Exception as error:
        # A wrong call, whose class is private to typer.
        if not hasattr(error, "show"):
            raise
        error.show(text := StringIO())
        say(text.getvalue().rstrip().replace("\n\t", " ").replace(": Value error, ", ": "))
        sys.exit(UNUSABLE)


def app_for(arguments: list[str]) -> typer.Typer:
    """If they name a command, it has only that one, so that no other's imports are paid for."""
    app = typer.Typer(
        cls=Group,
        epilog=examples.OF_THE_PROGRAM,
        no_args_is_help=True,
        pretty_exceptions_enable=False,  # they would print local variables, rankings among them
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_ohm_stream)
    called = [name for name in arguments[:1] if name in COMMANDS]
    for name in called or COMMANDS:
        module = import_module(f"{__package__}.commands.{name}{'_' * iskeyword(name)}")
        offer_mechanisms(command := getattr(module, f"{name}_command"))
        app.command(name, cls=Command, epilog=examples.BY_COMMAND[name])(command)
    return app


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from ohm_stream.market import state

        core = "interpreted" if state.__file__.endswith(".py") else "compiled"
        write_lines([f"ohm-stream {ohm_stream.__version__}, with the core {core}"])
        raise typer.Exit


def _ohm_stream(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version, and whether the core is compiled.",
        ),
    ] = False,
) -> None:
    """Online barter markets: people come with an item and a ranking, and leave with an item.

    A command exits with 0 when it is done, with 1 if events were rejected or a check failed, and
    with 2 if the call or a file cannot be used.
    """
