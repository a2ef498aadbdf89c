"""Reads an access file. No message quotes a value that could be a secret."""

import math
import re
import tomllib
from base64 import b64decode
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from ohm_stream.access.rules import PERMISSIONS, Permission, Rules, Token, Webhook, digest_of
from ohm_stream.formats.files import as_utf8
from ohm_stream.market.errors import Unusable, quoted, suggestion
from ohm_stream.market.names import normalized
from ohm_stream.market.patterns import Patterns, is_pattern

SECRET_PREFIX = "whsec_"
_SHORTEST_KEY_BYTES = 24  # as Standard Webhooks asks
_LARGEST_FILE_BYTES = 16 << 20
_MOST_PATTERNS = 500  # SQLite limits the terms of a condition
_NAME_CHARS = 64
_KEYS = {
    "token": ("name", "sha256", "markets", "may", "rate", "max_markets"),
    "webhook": ("name", "url", "markets", "secret_file"),
}


def read_rules(path: Path) -> Rules:
    """Raises `Unusable`."""
    return parse_rules(read_text(path), path)


def parse_rules(text: str, path: Path) -> Rules:
    """Of a file at `path` that would hold `text`."""
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cure = 'put texts in straight quotes, as in name = "acme"'
        raise Unusable(f"{path} is not TOML: {error}: mend that line, and {cure}") from None
    for key in sorted(document.keys() - _KEYS.keys()):
        cure = f"{suggestion(key, _KEYS)} Each entry starts with [[token]] or [[webhook]]"
        raise Unusable(f"{path}: {quoted(key)} is unknown: {cure}")
    tokens: dict[str, Token] = {}
    for entry in _entries(document, "token", path):
        token = entry.token()
        if other := tokens.get(token.sha256):
            raise entry.error("sha256", f"token {other.name!r} has it too: make a new token")
        tokens[token.sha256] = token
    hooks = [entry.webhook() for entry in _entries(document, "webhook", path)]
    return Rules(tokens, {hook.name: hook for hook in hooks})


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise Unusable(f"cannot read {path}: {error.strerror}: check the path") from None
    if len(content) > _LARGEST_FILE_BYTES:
        raise Unusable(f"{path} has over {_LARGEST_FILE_BYTES >> 20} MiB: check the path")
    try:
        text = b"".join(as_utf8(iter([content]), str(path))).decode()
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise Unusable(f"{path}, line {line}, is not UTF-8: save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text)


def _entries(document: dict[str, object], kind: str, path: Path) -> Iterator["_Entry"]:
    tables = document.get(kind, [])
    if not (isinstance(tables, list) and all(isinstance(each, dict) for each in tables)):
        raise Unusable(f"{path}: start each {kind} with [[{kind}]], in double brackets")
    names: set[str] = set()
    for number, table in enumerate(tables, 1):
        entry = _Entry(path, kind, number, table)
        if entry.name in names:
            raise entry.error("name", f"an earlier {kind} has it too: choose another")
        names.add(entry.name)
        yield entry


class _Entry:
    def __init__(self, path: Path, kind: str, number: int, table: dict[str, object]) -> None:
        self._path, self._table = path, table
        self._place = f"{path}, {kind} {number}"
        for key in table:
            if key not in _KEYS[kind]:
                raise Unusable(
                    f"{self._place}: {quoted(key)} is unknown: {suggestion(key, _KEYS[kind])}"
                )
        self.name = normalized(self._text("name", '"acme"'))
        if len(self.name) > _NAME_CHARS or not self.name.isprintable():
            raise self.error("name", f"write up to {_NAME_CHARS} characters that can be printed")
        self._place += f" ({self.name})"

    def error(self, key: str, message: str) -> Unusable:
        return Unusable(f"{self._place}: {key}: {message}")

    def token(self) -> Token:
        digest = self._text("sha256", "the 64 hex digits that `ohm-stream token` gives").lower()
        if not re.fullmatch("[0-9a-f]{64}", digest):
            raise self.error("sha256", "write the 64 hex digits of the token's hash, not the token")
        if digest in (digest_of(b""), digest_of(b"\n")):
            raise self.error("sha256", "this is the hash of an empty text: make a new token")
        rate, most = self._table.get("rate"), self._table.get("max_markets")
        if isinstance(rate, bool) or not (rate is None or isinstance(rate, int | float)):
            rate = 0
        if rate is not None and not 0 < rate < math.inf:
            raise self.error("rate", "write a number above 0, without quotes, or leave it out")
        if isinstance(most, bool) or not (most is None or (isinstance(most, int) and most >= 0)):
            raise self.error("max_markets", "write a whole number, without quotes, or leave it out")
        return Token(self.name, digest, self._markets(), self._permissions(), rate, most)

    def webhook(self) -> Webhook:
        url = self._text("url", '"https://acme.example/swaps"')
        if not _is_web_address(url):
            raise self.error("url", "write https://HOST/PATH or http://HOST/PATH, without spaces")
        name = self._text("secret_file", '"acme.secret"')
        if name.startswith(SECRET_PREFIX) or "\0" in name:
            raise self.error("secret_file", "put the secret in a file, and write its name here")
        file = self._path.parent / name
        return Webhook(self.name, url, self._markets(), file, self._keys_in(file))

    def _keys_in(self, file: Path) -> tuple[bytes, ...]:
        try:
            keys = tuple(map(_key_of, read_text(file).split()))
        except Unusable as error:
            raise self.error("secret_file", str(error)) from None
        if not keys or any(len(key) < _SHORTEST_KEY_BYTES for key in keys):
            form = f"{SECRET_PREFIX} and then {_SHORTEST_KEY_BYTES} or more random bytes in base 64"
            raise self.error("secret_file", f"{file} has no usable secret: write {form}")
        return keys

    def _text(self, key: str, example: str) -> str:
        if not (isinstance(value := self._table.get(key), str) and value.strip()):
            raise self.error(key, f"it needs a text in quotes, such as {example}")
        return value.strip()

    def _list(self, key: str, example: str) -> list[str]:
        value = self._table.get(key)
        if not (isinstance(value, list) and value and all(isinstance(x, str) for x in value)):
            raise self.error(key, f"it needs a list of texts, such as {example}")
        return [each.strip() for each in value]

    def _markets(self) -> Patterns:
        texts = self._list("markets", '["acme-*"]')
        if len(texts) > _MOST_PATTERNS:
            raise self.error("markets", f"it has over {_MOST_PATTERNS} names: cover them with *")
        for text in texts:
            if not is_pattern(text):
                cure = "write up to 64 letters, digits, _ and -, with * for any characters"
                raise self.error("markets", f"{quoted(text)} can match no market: {cure}")
        return Patterns.of(texts)

    def _permissions(self) -> frozenset[Permission]:
        words = self._list("may", '["read", "write"]')
        for word in words:
            if word not in PERMISSIONS:
                cure = suggestion(word, PERMISSIONS)
                raise self.error("may", f"{quoted(word)} is unknown: {cure}")
        return frozenset(each for each in PERMISSIONS if each in words)


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_place = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    return parts.scheme in ("http", "https") and has_place and url.isprintable() and " " not in url


def _key_of(secret: str) -> bytes:
    """Empty if it cannot be read."""
    text = secret.removeprefix(SECRET_PREFIX).rstrip("=")
    try:
        return b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        return b""
