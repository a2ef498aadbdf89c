"""The arguments and options that several commands have.

Those that reach a service, a broker or a cluster are also OHM_* variables, and a flag beats one.
"""

import ssl
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from ohm_stream.cli.output.decisions import Format
from ohm_stream.market.errors import Unusable

# Headings in `--help`.
HTTP, MQTT, TLS, CLUSTER = "HTTP", "MQTT", "TLS", "On a cluster"


def setting(name: str, metavar: str, meaning: str, heading: str | None = None) -> Any:
    variable = f"OHM_{name.partition('/')[0].upper().replace('-', '_')}"
    return typer.Option(
        f"--{name}", metavar=metavar, help=meaning, envvar=variable, rich_help_panel=heading
    )


PREFER_THE_FILE = "Others can see it in `ps`, so prefer the file."
Broker = Annotated[
    str, setting("broker", "URL", "The broker, at mqtt://, mqtts://, ws:// or wss://.", MQTT)
]
Prefix = Annotated[
    str, setting("prefix", "TEXT", "The first level of every topic. It also names a cluster.")
]
Username = Annotated[str | None, setting("username", "TEXT", "The user at the broker.", MQTT)]
Password = Annotated[
    str | None, setting("password", "TEXT", f"That user's password. {PREFER_THE_FILE}", MQTT)
]
PasswordFile = Annotated[
    Path | None, setting("password-file", "FILE", "Read the password from FILE.", MQTT)
]
MqttVersion = Annotated[
    str, setting("mqtt-version", "auto|5|3.1.1", "With auto, 5 is tried before 3.1.1.", MQTT)
]
# It has no variable, since OHM_HTTP is the address at which `serve` listens.
ServiceUrl = Annotated[
    str | None,
    typer.Option(
        "--http",
        metavar="URL",
        help="Go to the service at this address, and use no broker.",
        rich_help_panel=HTTP,
    ),
]
ReadToken = Annotated[
    str | None, setting("read-token", "TEXT", f"The token for reading. {PREFER_THE_FILE}", HTTP)
]
ReadTokenFile = Annotated[
    Path | None, setting("read-token-file", "FILE", "Read the read token from FILE.", HTTP)
]
WriteToken = Annotated[
    str | None,
    setting(
        "write-token",
        "TEXT",
        f"The token for events, previews and explanations. {PREFER_THE_FILE}",
        HTTP,
    ),
]
WriteTokenFile = Annotated[
    Path | None, setting("write-token-file", "FILE", "Read the write token from FILE.", HTTP)
]
CaFile = Annotated[
    Path | None, setting("ca-file", "FILE", "Trust this certificate authority.", TLS)
]
CertFile = Annotated[
    Path | None, setting("cert-file", "FILE", "Show this client certificate.", TLS)
]
KeyFile = Annotated[Path | None, setting("key-file", "FILE", "That certificate's key.", TLS)]
Data = Annotated[Path, setting("data", "DIR", "The folder of the journal.")]
Archive = Annotated[
    Path | None,
    setting("archive", "DIR", "Write each market to DIR, as a log, before it is pruned."),
]
NatsServer = Annotated[
    str | None, setting("nats-server", "FILE", "Run this nats-server as the embedded broker.")
]
Cluster = Annotated[
    str | None,
    setting(
        "cluster",
        "URL,…",
        "Use the journal on these NATS servers, each written nats://HOST:PORT, instead of --data.",
        CLUSTER,
    ),
]
Shards = Annotated[
    int | None,
    setting("shards", "N", "How many shards a new cluster has for good: 16 unless set.", CLUSTER),
]


def secret(name: str, given: str | None, path: Path | None) -> str | None:
    if path is None:
        return given
    if given is not None:
        raise Unusable(f"both --{name} and --{name}-file are set: drop one")
    try:
        return path.read_text("utf-8-sig").strip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise Unusable(f"--{name}-file: cannot read {path}: {cause}") from None


def tls_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if key and not cert:
        raise Unusable("--key-file needs --cert-file")
    if not (ca or cert):
        return None
    option = f"--ca-file: cannot use {ca}"
    try:
        context = ssl.create_default_context(cafile=ca)
        option = f"--cert-file: cannot use {cert} and its key"
        if cert:
            context.load_cert_chain(cert, key, password="")  # never prompt
    except OSError as error:
        raise Unusable(f"{option} ({error.strerror}): give unencrypted PEM files") from None
    return context


LogArgument = Annotated[
    str, typer.Argument(metavar="LOG", help="A log of events, or - for standard input.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Write JSON instead of text.")]
JsonLinesOption = Annotated[
    bool, typer.Option("--json", help="Write each decision as a line of JSON, like --format jsonl.")
]
MarketOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Leave out all markets but this one.")
]
MechanismsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--mechanism",
        "-m",
        metavar="NAME",
        help="Use this mechanism instead of the log's. Any after the first are shadows, which "
        "decide too but bind nobody.",
    ),
]
FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format",
        metavar="|".join(Format),
        help="Without it, a terminal gets a table, and a pipe or a file gets jsonl.",
    ),
]
FORMAT_OF_A_FILE = (
    "Without it, the suffix of -o decides. Otherwise a terminal gets a table, and a pipe or a file "
    "gets jsonl."
)
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write to FILE, not to standard output."),
]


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
