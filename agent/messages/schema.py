"""The JSON Schema of each message. `python -m agent.messages.schema docs/schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from agent.messages.base import SCHEMA
from agent.messages.command import Reply
from agent.messages.condition import Degradation, Limit, Summary
from agent.messages.conformity import Conformity
from agent.messages.detection import Anomaly, Change, Hum, State
from agent.messages.health import GatewayStatus
from agent.messages.machine import MachineState

MESSAGES = (Anomaly, Hum, Summary, Change, Degradation, Limit, Conformity, State, MachineState, GatewayStatus, Reply)
TIMES = ("time", "start", "end")


def json_schemas() -> dict[str, dict[str, Any]]:
    """By message type. Unknown fields are allowed, as later versions may add some."""
    return {str(message.__struct_config__.tag): _schema_of(message) for message in MESSAGES}


def _schema_of(message: type[msgspec.Struct]) -> dict[str, Any]:
    parts = msgspec.json.schema(message)["$defs"]
    for part in parts.values():
        # A default is a convenience for the code that makes a message: on the wire, every field is there.
        part["required"] = list(part["properties"])
        for field in part["properties"].values():
            field.pop("default", None)
    whole = parts.pop(message.__name__)
    whole["properties"]["schema"] = {"const": SCHEMA}
    for name in TIMES:
        if name in whole["properties"]:
            whole["properties"][name]["format"] = "date-time"
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **whole, **({"$defs": parts} if parts else {})}


def write_schemas(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, schema in json_schemas().items():
        (folder / f"{name}.json").write_text(json.dumps(schema, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_schemas(Path(sys.argv[1]))
