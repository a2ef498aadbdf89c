"""The commands, as typer reads them."""

from importlib import import_module
from keyword import iskeyword
from typing import Annotated

import typer

# In the order of `--help`. Each has the module of its name.
_COMMANDS = (
    "demo", "serve", "send", "watch", "replay", "import", "simulate", "mechanisms", "compare",
    "audit", "explain", "export", "backup", "verify", "prune", "stopped", "resume", "migrate",
)  # fmt: skip


def run_command(arguments: list[str]) -> None:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,  # they would print local variables, rankings among them
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_ohm_stream)
    called = [name for name in arguments[:1] if name in _COMMANDS]
    for name in called or _COMMANDS:
        module = import_module(f"{__package__}.{name}{'_' * iskeyword(name)}")
        app.command(name)(getattr(module, f"{name}_command"))
    app(arguments, prog_name="ohm-stream")


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        from ohm_stream.market import state

        core = "interpreted" if state.__file__.endswith(".py") else "compiled"
        print(f"ohm-stream {version('ohm-stream')}, with the core {core}")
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

    Start with `ohm-stream demo`. Exit codes: 0 done, 1 events were rejected or a check
    failed, 2 the call or the file cannot be used.
    """
