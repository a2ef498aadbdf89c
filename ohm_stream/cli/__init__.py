"""The command line. Commands import what they need only when they run."""

import os
import sys
from importlib import import_module
from keyword import iskeyword

# In the order of `--help`. Each has the module of its name.
_COMMANDS = (
    "demo", "serve", "send", "watch", "replay", "export", "migrate", "import", "simulate",
    "mechanisms", "compare", "audit", "explain",
)  # fmt: skip


def main() -> None:
    import typer

    from ohm_stream.cli.terminal import UNUSABLE, say
    from ohm_stream.market.errors import Rejected, Unusable

    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,  # they would print local variables, rankings among them
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def ohm_stream() -> None:
        """Online barter markets: people come with an item and a ranking, and leave with an item.

        Start with `ohm-stream demo`. Exit codes: 0 done, 1 events were rejected or a check
        failed, 2 the call or the file cannot be used.
        """

    called = [name for name in sys.argv[1:2] if name in _COMMANDS]
    for name in called or _COMMANDS:
        module = import_module(f"{__name__}.{name}{'_' * iskeyword(name)}")
        app.command(name)(getattr(module, f"{name}_command"))
    try:
        app(prog_name="ohm-stream")
    except (Unusable, Rejected) as error:
        say(f"error: {error}")
        sys.exit(UNUSABLE)
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
