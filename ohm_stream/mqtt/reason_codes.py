"""A broker's reason codes, in words that name the cure."""

from typing import Any, NamedTuple

UNSUPPORTED_VERSION = 132
BAD_LOGIN = 134
NOT_AUTHORIZED = 135
PACKET_TOO_LARGE = 149
RETAIN_NOT_SUPPORTED = 154
_CURES = {
    UNSUPPORTED_VERSION: "choose another --mqtt-version",
    133: "choose another --client-id",
    BAD_LOGIN: "check the user name and password. A token is the broker's --password",
    NOT_AUTHORIZED: "check the broker's access rules. A token for only some markets needs --http",
    142: "two services evict each other's client id: stop the other, or give each its own "
    "--prefix and --client-id",
    PACKET_TOO_LARGE: "raise the broker's limit on packets",
    151: "raise this client's quota at the broker",
    155: "let the broker give QoS 1",
    162: "let the broker take subscriptions with wildcards",
}


class Reason(NamedTuple):
    code: int
    words: str

    @classmethod
    def of(cls, code: Any, properties: Any = None) -> "Reason":
        said = getattr(properties, "ReasonString", "")
        return cls(code.value, f"{code}, {said[:200]!r}" if said else str(code))

    def __str__(self) -> str:
        return f"{self.words}: {_CURES.get(self.code, 'see the log of the broker')}"
