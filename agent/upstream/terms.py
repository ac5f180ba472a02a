"""What a broker allows: retained messages, QoS 1, and how large a message may be."""

import sys
from typing import Any, NamedTuple

NO_LIMIT = sys.maxsize


def packet_bytes(topic: str, payload_bytes: int) -> int:
    """The size of a PUBLISH packet under MQTT 5 at QoS 1. Others are up to three bytes smaller."""
    rest = 2 + len(topic.encode()) + 2 + 1 + payload_bytes
    return 1 + -(-rest.bit_length() // 7) + rest


class BrokerTerms(NamedTuple):
    qos: int = 1
    retain: bool = True
    max_bytes: int = NO_LIMIT

    def narrowed(self, announced: Any) -> "BrokerTerms":
        """Within what the properties of a CONNACK announce."""
        return BrokerTerms(
            min(self.qos, getattr(announced, "MaximumQoS", 1)),
            self.retain and bool(getattr(announced, "RetainAvailable", True)),
            getattr(announced, "MaximumPacketSize", NO_LIMIT),
        )


class WillSearch:
    """Finds the best will that a broker accepts, which also shows whether it has QoS 1 and retained messages.

    A broker refuses a will that it cannot hold before it announces anything, and under MQTT 3.1.1 it just hangs up.
    So does a proxy whose broker is restarting. A lesser will therefore counts only if the broker announces that
    limit, or if two searches in a row end there. Each search starts with the best will.
    """

    def __init__(self, *, retain: bool) -> None:
        self._wills = [BrokerTerms(qos, kept) for qos in (1, 0) for kept in dict.fromkeys((retain, False))]
        self._step = 0
        self._found_before = self._wills[0]

    @property
    def will(self) -> BrokerTerms:
        return self._wills[self._step]

    def failed(self, *, will_in_doubt: bool) -> bool:
        """Whether there is a lesser will to try at once."""
        self._step = (self._step + 1) % len(self._wills) if will_in_doubt else 0
        return self._step > 0

    def accepted(self, announced: Any) -> BrokerTerms | None:
        """The terms of the new connection, or None if it must be closed for a second search."""
        will, self._step = self.will, 0
        terms = will.narrowed(announced)
        sure = terms == self._wills[0].narrowed(announced) or will == self._found_before
        self._found_before = will
        return terms if sure else None
