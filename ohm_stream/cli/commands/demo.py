"""`demo`."""

import asyncio
import sys
import tempfile
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ohm_stream.cli.output.terminal import write_lines
from ohm_stream.cli.signals import run_until_stopped
from ohm_stream.market.decision import Decision

if TYPE_CHECKING:
    from ohm_stream.mqtt.client import Client

_MARKET = "dorms"
# An arrival, with her room and her ranking, or a departure.
_STORY: list[tuple[str, str, list[str]] | str] = [
    ("Ana", "attic", ["garden", "corner"]),
    ("Ben", "garden", ["corner"]),
    ("Cleo", "corner", ["balcony", "attic"]),
    "Ana",
    ("Dev", "balcony", ["attic"]),
    "Cleo",
    ("Eli", "cellar", ["balcony", "garden"]),
    "Ben",
    "Eli",
    "Dev",
]


def demo_command(
    web: Annotated[
        bool,
        typer.Option("--web", help="Keep a simulated market running, and show it on a web page."),
    ] = False,
) -> None:
    """Play a small market through a broker and the service."""
    from ohm_stream.runtime.logs import log_to_standard_error

    log_to_standard_error("error")
    with tempfile.TemporaryDirectory(prefix="ohm-demo-") as folder:
        run_until_stopped(_run(folder, web))


async def _run(folder: str, web: bool) -> None:
    from ohm_stream.mqtt.client import Client
    from ohm_stream.service import Service

    mechanisms = ["sd-safe", "ttc-excluded", "sd-departure"] if web else ["sd-safe"]
    service = Service(folder, broker="embedded", mqtt_port=0, mechanisms=mechanisms)
    async with service, Client(str(service.broker_url)) as client:
        if not web:
            return await _tell_story(client, str(service.broker_url))
        from ohm_stream.runtime.sockets import HOST, listening_socket
        from ohm_stream.web.app import create_app
        from ohm_stream.web.server import serving, url_of

        listener = listening_socket(HOST, 0, "free a port")
        async with serving(create_app(service), listener):
            write_lines([f"Open {url_of(listener)}/ to watch a simulated market. Ctrl-C ends it."])
            return await _keep_trading(client)


async def _tell_story(client: "Client", broker: str) -> None:
    write_lines(
        [
            "Students swap rooms. Each comes with a room and a wish list, and must be told",
            "as she leaves which room she takes. Nobody knows who comes next.",
            f"Events go to ohm/{_MARKET}/events on {broker}, and decisions come back.",
            "",
        ]
    )
    decisions, made = await client.watch(_MARKET), []
    for step in _STORY:
        if isinstance(step, str):
            await client.send({"type": "departure", "agent": step}, market=_MARKET)
            made.append(await anext(decisions))
            write_lines([f"  <- {step:<4} leaves  {_in_words(made[-1])}"])
        else:
            agent, room, wishes = step
            arrival = {"type": "arrival", "agent": agent, "item": room, "ranking": wishes}
            await client.send(arrival, market=_MARKET)
            write_lines([f"  -> {agent:<4} arrives with the {room}, wants {' > '.join(wishes)}"])
    last = made[-1].to_json()
    if sys.stdout.isatty():  # so that the line can break between fields
        last = last.replace(',"', ', "')
    better = sum(decision.rank is not None for decision in made)
    write_lines(
        [
            "",
            f"{better} of {len(made)} left with a room that they prefer. The mechanism, sd-safe, "
            "never leaves anyone worse off.",
            "Each decision was on disk before it was sent. The last one, as published:",
            f"  {last}",
            "Next: `ohm-stream demo --web`, `ohm-stream mechanisms`, `ohm-stream serve`.",
        ]
    )


def _in_words(decision: Decision) -> str:
    if decision.owner == decision.agent:
        return f"and KEEPS the {decision.item}"
    return f"and TAKES the {decision.item} from {decision.owner} (choice {decision.rank})"


async def _keep_trading(client: "Client") -> None:
    """It starts a minute ago, so that the page has something to show at once."""
    from ohm_stream.analysis.simulate import Model, simulate

    model = Model(agents=10**6, every_s=1.0, stay_s=16, choices=9, start_s=int(time.time()) - 60)
    # The past goes in one message, or a tick would move the clock past the rest of it.
    due: list[dict[str, Any]] = []
    for number, event in enumerate(simulate(model)):
        if event["type"] == "arrival":  # their deadlines make them leave
            if (at_s := event["at"] / 1e6) > time.time():
                await client.send(due, market=_MARKET)
                due = []
                await asyncio.sleep(at_s - time.time())
            due.append({**event, "at": at_s, "departs_at": event["departs_at"] / 1e6})
        elif number % 90 == 0 and "agent" in event:  # so that there is a rejection to look at
            misspelt = {"type": "departure", "agent": event["agent"].upper()}
            await client.send(misspelt, market=_MARKET)
