"""A flag beats a variable, also where the two are different ways to say one thing."""

from collections.abc import Collection
from typing import Any

_SECRETS = ("password", "read_token", "write_token")


def overrule_variables(
    command: str, values: dict[str, Any], flags: Collection[str], variables: Collection[str]
) -> None:
    """Unset those of the parameters' `values` that came from a variable, and that a flag beats."""
    beaten = [f"{name}_file" for name in _SECRETS if name in flags]
    beaten += [name for name in _SECRETS if f"{name}_file" in flags]
    if "broker" in flags and "@" in values["broker"]:
        login = values["broker"].partition("@")[0].rpartition("//")[2]
        beaten += ["username", *(["password", "password_file"] if ":" in login else [])]
    if "data" in flags and "cluster" in variables and command != "migrate":
        beaten += ["cluster", "shards"]
        # A cluster's broker is its own nodes, and a folder's service must not read its events.
        if "broker" in variables and values["broker"] != "off":
            values["broker"] = "embedded"
    for name in beaten:
        if name in variables:
            values[name] = None
