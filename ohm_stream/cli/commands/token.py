"""`token`."""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from ohm_stream.access.editing import add_entry, sharing_markets, token_entry
from ohm_stream.access.rules import digest_of
from ohm_stream.cli.output.terminal import say, warn, write

# Scanners for leaked secrets can look for this, and no token starts like a flag.
_PREFIX = "ohm_"
_RANDOM_BYTES = 24


def token_command(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="What the access file and the log call it.")
    ],
    markets: Annotated[
        list[str],
        typer.Option(
            metavar="PATTERN",
            help="Its markets, such as 'acme-*', in quotes. Put commas between several.",
        ),
    ],
    may: Annotated[
        list[str],
        typer.Option(metavar="LIST", help="Any of read, write, explain and operate, with commas."),
    ],
    rate: Annotated[
        float | None,
        typer.Option(metavar="N", help="The most requests, or posted events, in a second."),
    ] = None,
    max_markets: Annotated[
        int | None, typer.Option(metavar="N", help="The most of its markets that may be open.")
    ] = None,
    access: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Add the entry to this access file, or start one."),
    ] = None,
) -> None:
    """Make a token for `serve --access`, and its entry.

    The token is shown only this once, since the entry has only its hash. With --access, the token
    goes to standard output. Without it the entry does, and the token goes to standard error.
    """
    token = _PREFIX + secrets.token_hex(_RANDOM_BYTES)
    entry = token_entry(name, token, _words_in(markets), _words_in(may), rate, max_markets)
    if access is None:
        write(f"\n{entry}")  # the file that gets it may not end its last line
        say(f"add the entry to your access file. Its token is shown only this once:\n{token}")
    else:
        rules = add_entry(access, entry)
        write(f"{token}\n")
        say(f"added {name} to {access}. Its token is shown only this once")
        if others := sharing_markets(rules, rules.tokens[digest_of(token.encode())]):
            warn(f"it shares markets with {others[0]}: if that is another customer, change one")


def _words_in(lists: list[str]) -> list[str]:
    return [word.strip() for each in lists for word in each.split(",")]
