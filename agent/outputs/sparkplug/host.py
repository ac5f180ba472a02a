"""What the primary host has said of itself."""

import logging

import msgspec

log = logging.getLogger(__name__)


class _HostState(msgspec.Struct):
    online: bool
    timestamp: float


class PrimaryHost:
    def __init__(self, name: str) -> None:
        self.name = name
        self.topic = f"spBv1.0/STATE/{name}"
        self.online = False
        self._newest = 0.0
        self._warned = False

    def hear(self, payload: bytes) -> None:
        try:
            state = msgspec.json.decode(payload, type=_HostState)
        except (ValueError, RecursionError, msgspec.DecodeError):
            self._ignore("is not Sparkplug 3.0's JSON with `online` and `timestamp`")
            return
        if state.timestamp < self._newest:  # such as the late will of the host's previous connection
            self._ignore("is older than the last one")
            return
        self.online, self._newest, self._warned = state.online, state.timestamp, False

    def _ignore(self, cause: str) -> None:
        if not self._warned:
            log.warning("Sparkplug: a message on %s %s, and is ignored", self.topic, cause)
        self._warned = True
