"""Writes a token's entry, and adds it to an access file that a service may be reading."""

import json
import os
import stat
import time
from contextlib import suppress
from pathlib import Path

from ohm_stream.access.parsing import parse_rules, read_text
from ohm_stream.access.rules import Rules, Token, digest_of
from ohm_stream.market.errors import Unusable
from ohm_stream.market.patterns import Patterns
from ohm_stream.runtime.files import private_opener, sync
from ohm_stream.runtime.posix import HAS_POSIX

_PATIENCE_S = 5


def token_entry(
    name: str,
    token: str,
    markets: list[str],
    may: list[str],
    rate: float | None,
    max_markets: int | None,
) -> str:
    """Raises `Unusable` unless a service would take it."""
    texts = {"name": name, "sha256": digest_of(token.encode()), "markets": markets, "may": may}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in texts.items()]
    for key, number in (("rate", rate), ("max_markets", max_markets)):
        if number is not None:
            lines.append(f"{key} = {number}".removesuffix(".0"))
    entry = "\n".join(["[[token]]", *lines, ""])
    parse_rules(entry, Path("the new entry"))
    return entry


def sharing_markets(rules: Rules, own: Token) -> list[str]:
    """The tokens of which one prefix begins another, as two customers' must not."""

    def includes(wide: Patterns, narrow: Patterns) -> bool:
        others = (text for text in narrow.texts if "*" in text and text not in wide.texts)
        return not wide.is_everything and any(map(wide.covers, others))

    return [
        other.name
        for other in rules.tokens.values()
        if includes(own.markets, other.markets) or includes(other.markets, own.markets)
    ]


def add_entry(path: Path, entry: str) -> Rules:
    """The file is replaced whole, and only by one that a service would take."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise Unusable(f"{path} is not a plain file: name the access file")
        _take(draft := target.with_name(f".{target.name}.part"))
        try:
            before = read_text(path).rstrip("\n") if target.exists() else ""
            text = f"{before}\n\n{entry}" if before else entry
            rules = parse_rules(text, path)
            draft.write_bytes(text.encode())
            if HAS_POSIX and target.exists():
                _make_like(draft, target.stat())
            sync(draft)
            draft.replace(target)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        sync(target.parent)
    except OSError as error:
        cure = "check the path, and run this as the file's owner"
        raise Unusable(f"cannot write {path}: {error.strerror}: {cure}") from None
    return rules


def _take(draft: Path) -> None:
    """Whoever has made the draft has the turn, so that no command loses another's entry."""
    give_up_at = time.monotonic() + _PATIENCE_S
    while time.monotonic() < give_up_at:
        with suppress(FileExistsError):
            return os.close(private_opener(str(draft), os.O_CREAT | os.O_EXCL | os.O_WRONLY))
        time.sleep(0.02)
    raise Unusable(f"another command is writing {draft}: if none is running, delete that file")


def _make_like(draft: Path, original: os.stat_result) -> None:
    """Or the service's user might no longer be able to read it."""
    own = draft.stat()
    if (own.st_uid, own.st_gid) != (original.st_uid, original.st_gid):
        os.chown(draft, original.st_uid, original.st_gid)
    draft.chmod(stat.S_IMODE(original.st_mode))
