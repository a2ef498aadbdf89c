"""A peer for `replay`: Bytewax remembers each arrival, and prints a line at each departure."""

import json
import sys

from bytewax import operators
from bytewax.connectors.files import FileSource
from bytewax.connectors.stdio import StdOutSink
from bytewax.dataflow import Dataflow
from bytewax.run import cli_main


def remember(arrival, event):
    if event["type"] == "arrival":
        return event, ()
    return None, [json.dumps({"agent": event["agent"], "item": arrival["item"], "at": event["at"]})]


flow = Dataflow("peer")
events = operators.map("parse", operators.input("log", flow, FileSource(sys.argv[1])), json.loads)
by_agent = operators.key_on("agent", events, lambda event: event["agent"])
lines = operators.stateful_flat_map("remember", by_agent, remember)
operators.output("print", operators.key_rm("line", lines), StdOutSink())
cli_main(flow)
