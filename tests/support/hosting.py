"""Access files for tests."""

import json
from base64 import b64encode
from hashlib import sha256

SECRET = "whsec_" + b64encode(bytes(range(32))).decode()
EVERYTHING = ["read", "write", "explain", "operate"]


def text_of(name):
    """The token that `token_entry(name)` admits."""
    return f"{name}-0123456789abcdef"


def bearer(name):
    return {"Authorization": f"Bearer {text_of(name)}"}


def token_entry(name, markets=None, may=("read", "write"), **more):
    digest = sha256(text_of(name).encode()).hexdigest()
    fields = {"sha256": digest, "markets": markets or [f"{name}-*"], "may": list(may)}
    return _entry("token", {"name": name} | fields | more)


def webhook_entry(name, url, markets=None, secret_file="hook.secret"):
    fields = {"url": url, "markets": markets or [f"{name}-*"], "secret_file": secret_file}
    return _entry("webhook", {"name": name} | fields)


def _entry(kind, fields):
    return f"[[{kind}]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in fields.items())


def write_access(folder, *entries):
    """Writes access.toml, with `SECRET` beside it in hook.secret."""
    if not (secret := folder / "hook.secret").exists():
        secret.write_text(SECRET + "\n")
    (path := folder / "access.toml").write_text("\n".join(entries))
    return path
