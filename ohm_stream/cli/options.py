"""The options that reach a broker or a cluster. Each is also an OHM_* variable."""

import ssl
from pathlib import Path
from typing import Annotated, Any

import typer

from ohm_stream.market.errors import Unusable


def setting(name: str, metavar: str, meaning: str) -> Any:
    variable = f"OHM_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", metavar=metavar, help=meaning, envvar=variable)


Broker = Annotated[str, setting("broker", "URL", "mqtt://, mqtts://, ws:// or wss://.")]
Prefix = Annotated[str, setting("prefix", "TEXT", "The first level of every topic.")]
Username = Annotated[str | None, setting("username", "TEXT", "For the broker.")]
Password = Annotated[str | None, setting("password", "TEXT", "Visible in `ps`: prefer the file.")]
PasswordFile = Annotated[Path | None, setting("password-file", "FILE", "Holds the password.")]
CaFile = Annotated[Path | None, setting("ca-file", "FILE", "Trust this authority for TLS.")]
CertFile = Annotated[Path | None, setting("cert-file", "FILE", "A client certificate.")]
KeyFile = Annotated[Path | None, setting("key-file", "FILE", "The certificate's key.")]
MqttVersion = Annotated[str, setting("mqtt-version", "auto|5|3.1.1", "To speak only one.")]
Data = Annotated[Path, setting("data", "DIR", "The folder of the journal.")]
Archive = Annotated[
    Path | None,
    setting("archive", "DIR", "Write each market there, as a log, before it is pruned."),
]
NatsServer = Annotated[
    str | None, setting("nats-server", "FILE", "Your own build of the embedded broker.")
]
Cluster = Annotated[str | None, setting("cluster", "URL,…", "NATS servers, as nats://HOST:PORT.")]
Shards = Annotated[int | None, setting("shards", "N", "Fixed when a cluster is made: 16 if unset.")]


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
