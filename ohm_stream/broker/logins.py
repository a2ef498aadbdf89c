"""The users of a locked NATS server. Only this process and that server know their passwords."""

from secrets import token_hex

from ohm_stream.mqtt.topics import Topics

SERVICE, WRITER, READER = "service", "writer", "reader"
# The server refuses this filter, so it stands in for any that a token may not have.
REFUSED_FILTER = "~refused"


class Logins:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self.passwords = {user: token_hex(24) for user in (SERVICE, WRITER, READER)}

    def authorization(self) -> dict[str, object]:
        """For the server's settings. The gate keeps to narrower rules than these."""
        settings: dict[str, dict[str, object]] = {
            SERVICE: {},
            WRITER: _client({"allow": [self._topics.events_subject]}),
            READER: _client({"deny": [">"]}),
        }
        users = [
            {"user": user, "password": password} | settings[user]
            for user, password in self.passwords.items()
        ]
        return {"users": users}


def _client(publish: dict[str, list[str]]) -> dict[str, object]:
    return {
        "allowed_connection_types": ["MQTT"],
        "permissions": {"publish": publish, "subscribe": {"deny": [REFUSED_FILTER]}},
    }
