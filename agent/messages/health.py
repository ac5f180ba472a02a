"""How the agent is, for `vibgate status` and the status page. Fields may be added, never renamed."""

import msgspec

from agent.messages.base import SCHEMA
from agent.messages.condition import Defect, Zone
from agent.messages.detection import Kind, Status
from agent.messages.machine import MachineState


class OutboxHealth(msgspec.Struct):
    pending: int
    dropped: int
    warning: str | None = None


class BrokerHealth(msgspec.Struct):
    address: str
    connected: bool
    error: str | None = None
    warnings: list[str] = []  # what the broker cannot do, and other gateways of this name


class SourceHealth(msgspec.Struct):
    type: str
    channels: list[str]
    error: str | None
    counters: dict[str, int]
    ended: bool = False  # a recording that was read to its end


class ChannelHealth(msgspec.Struct):
    status: Status
    kind: Kind | None
    stage: int
    rate_hz: float | None
    samples: int
    armed: bool = False
    stage_now: int = 0
    zone: Zone | None = None
    defect: Defect | None = None
    machine: str | None = None
    reason: str = ""  # of its status
    limits: list[str] = []  # without a machine: a sentence for each limit that it is over
    acknowledged: bool = False  # as in its state
    shelved_until: str | None = None


class Health(msgspec.Struct, kw_only=True):
    gateway: str
    version: str
    online: bool = True
    uptime_s: float
    working: bool  # the engine made progress lately
    broker: BrokerHealth
    outbox: OutboxHealth
    sources: list[SourceHealth]
    channels: dict[str, ChannelHealth]
    problems: list[str] = []  # what else went wrong and is not mended yet, such as a refused reload
    machines: dict[str, MachineState] = {}


class OutboxCounts(msgspec.Struct):
    pending: int
    dropped: int


class GatewayStatus(msgspec.Struct, tag_field="type", tag="status", kw_only=True):
    """How the gateway is. Retained, and the Last Will, whose figures date from when the connection was made."""

    schema: int = SCHEMA
    gateway: str
    time: str
    online: bool
    version: str
    outbox: OutboxCounts
    warning: str | None  # what the broker refuses or lacks, what is wrong with the disk, or a twin
    instance: str = ""  # random for each run, so that two agents with one name can tell each other apart
