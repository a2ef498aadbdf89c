"""OpenAPI, JSON Schema and AsyncAPI, from the models."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from ohm_stream import __version__
from ohm_stream.market import limits
from ohm_stream.market.decoding.models import EVENT_SCHEMA, FIELDS
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.web import models, problems
from ohm_stream.web.access.needs import NEEDS, NO_TOKEN, Need

Json = dict[str, Any]
_SCHEMAS = "#/components/schemas"


class _WithIntegerNames(GenerateJsonSchema):
    """The decoder turns an integer into its digits before the model sees it."""

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        is_name = limits.NAME_CHARS <= schema.get("max_length", 0) < 2 * limits.NAME_CHARS
        return super().str_schema(schema) | ({"type": ["string", "integer"]} if is_name else {})


def _event_schema() -> Json:
    kinds = _WithIntegerNames().generate(EVENT_SCHEMA)["oneOf"]
    for kind in kinds:
        kind["title"] = kind["properties"]["type"]["const"]
        for name, field in kind["properties"].items():
            del field["title"]
            if name in FIELDS:
                field["description"] = FIELDS[name][1]
        if kind["title"] == "withdraw":
            kind["oneOf"] = [{"required": ["agent"]}, {"required": ["item", "id"]}]
            kind["not"] = {"required": ["agent", "item"]}
    return {"title": "Event", "oneOf": kinds}


def _one_or_many() -> Json:
    event = {"$ref": f"{_SCHEMAS}/Event"}
    return {"anyOf": [event, {"type": "array", "items": event, "maxItems": limits.MESSAGE_EVENTS}]}


def json_schemas() -> dict[str, Json]:
    return {
        "Event": _event_schema(),
        "Decision": models.Decision.model_json_schema(),
        "Notice": models.Notice.model_json_schema(),
        "Receipt": models.Receipt.model_json_schema(),
    }


def openapi(app: FastAPI) -> Json:
    spec = get_openapi(title="ohm-stream", version=__version__, routes=app.routes)
    problem = models.Problem.model_json_schema(ref_template=_SCHEMAS + "/{model}")
    del problem["$defs"]
    schemas = spec["components"]["schemas"]
    schemas |= {"Event": _event_schema(), "Problem": problem}
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    spec["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    spec["security"] = [{"token": []}, {}]
    content = {problems.MEDIA_TYPE: {"schema": {"$ref": f"{_SCHEMAS}/Problem"}}}
    for path, operations in spec["paths"].items():
        for method, operation in operations.items():
            operation["responses"].pop("422", None)
            if need := NEEDS.get(f"{method.upper()} {path}"):
                _note_need(operation, need, content)
            operation["responses"] |= {
                "4XX": {"description": "Refused: `detail` says why.", "content": content},
                "503": {"description": "Not now: send the same again.", "content": content},
            }
    spec["paths"]["/markets/{market}/events"]["post"]["requestBody"] = {
        "required": True,
        "content": {"application/json": {"schema": _one_or_many()}},
    }
    return spec


def _note_need(operation: Json, need: Need, content: Json) -> None:
    if need == NO_TOKEN:
        operation["security"] = []
        return
    scope = "every market" if need.of_every_market else "any market that the request names"
    permissions = " or ".join(f"`{each}`" for each in need.one_of)
    wait = {"description": "The seconds to wait.", "schema": {"type": "integer"}}
    refusals: dict[str, Json] = {
        "401": {"description": "The token is missing or unknown."},
        "403": {"description": f"The token needs {permissions}, and must cover {scope}."},
        "429": {"description": "The token is past a limit.", "headers": {"Retry-After": wait}},
    }
    operation["responses"] |= {key: each | {"content": content} for key, each in refusals.items()}


def asyncapi() -> Json:
    decision, notice, receipt = (
        {"$ref": f"{_SCHEMAS}/{name}"} for name in ("Decision", "Notice", "Receipt")
    )
    schemas = json_schemas()
    for model in models.Notice, models.Receipt:
        schema = model.model_json_schema(ref_template=_SCHEMAS + "/{model}")
        schemas |= schema.pop("$defs") | {model.__name__: schema}
    topics = {
        "events": ("ohm/{market}/events", _one_or_many()),
        "decisions": ("ohm/{market}/decisions", decision),
        "notices": ("ohm/{market}/notices", notice),
        "shadows": ("ohm/{market}/shadows/{mechanism}", decision),
        "receipts": ("ohm/{market}/receipts", receipt),
        "status": ("ohm/status", {"type": "string", "enum": ["online", "offline"]}),
    }
    parameters = {"market": f"Matches {MARKET_PATTERN}", "mechanism": "Without its settings."}
    channels, operations = {}, {}
    for name, (address, payload) in topics.items():
        media_type = "text/plain" if name == "status" else "application/json"
        channels[name] = {
            "address": address,
            "parameters": {k: {"description": v} for k, v in parameters.items() if k in address},
            "messages": {name: {"contentType": media_type, "payload": payload}},
        }
        operations[name] = {
            "action": "receive" if name == "events" else "send",
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {"mqtt": {"qos": 1, "retain": name == "status"}},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "ohm-stream", "version": __version__},
        "channels": channels,
        "operations": operations,
        "components": {"schemas": schemas},
    }
