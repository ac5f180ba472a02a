"""A Sparkplug host that decodes with pysparkplug and holds the node to the protocol's rules."""

import json
from dataclasses import dataclass

import pysparkplug
from pysparkplug._protobuf import Payload

from tests.rigs.waiting import wait_until

DECODERS = {
    name.upper(): getattr(pysparkplug, name) for name in ("NBirth", "DBirth", "NData", "DData", "NDeath", "DDeath")
}


@dataclass
class Heard:
    kind: str
    device: str
    reports: tuple  # pysparkplug's metrics
    qualities: dict

    def __getitem__(self, name):
        return [metric.value for metric in self.reports if metric.name == name][-1]


class Host:
    def __init__(self, broker, group="plant", node="gate", death_qos=1, allows_gaps=False):
        self._death_qos, self._allows_gaps = death_qos, allows_gaps
        self.subscriber = broker.subscribe(f"spBv1.0/{group}/#")
        self._command_topic = f"spBv1.0/{group}/NCMD/{node}"
        self._heard, self._read, self._births, self._seq = [], 0, {}, None

    def heard(self, kind=None):
        for message in self.subscriber.messages[self._read :]:
            self._read += 1
            if message.topic.split("/")[2] not in ("NCMD", "DCMD"):
                self._heard.append(self._decode(message))
        return [each for each in self._heard if kind in (None, each.kind)]

    def wait_for(self, kind, count=1):
        wait_until(lambda: len(self.heard(kind)) >= count, lambda: f"{count} {kind} in {self.kinds()}")
        return self.heard(kind)

    def kinds(self):
        return [each.kind for each in self.heard()]

    def series(self, name):
        """Each report of a metric in data messages."""
        return [one for each in self.heard() if "DATA" in each.kind for one in each.reports if one.name == name]

    def command(self, payload, retain=False):
        self.subscriber.publish(self._command_topic, payload, retain)

    def write(self, device, name, retain=False):
        self.subscriber.publish(f"{self._command_topic.replace('NCMD', 'DCMD')}/{device}", write_request(name), retain)

    def say(self, *, online, timestamp):
        self.subscriber.publish("spBv1.0/STATE/scada", json.dumps({"online": online, "timestamp": timestamp}), True)

    def _decode(self, message):
        _, _, kind, _, *rest = message.topic.split("/")
        device, raw = "".join(rest), Payload.FromString(message.payload)
        assert (message.qos, message.retain) == (self._death_qos if kind == "NDEATH" else 0, False)
        assert raw.HasField("seq") == (kind != "NDEATH")
        if kind == "NDEATH":
            bd_seq = DECODERS[kind].decode(message.payload).bd_seq_metric
            if "" in self._births and bd_seq.value == self._births[""].metrics[0].value:
                self._births = {}
            return Heard(kind, device, (bd_seq,), {})
        assert self._allows_gaps or raw.seq == (0 if kind == "NBIRTH" else (self._seq + 1) % 256)
        self._seq = raw.seq
        assert all(metric.HasField("timestamp") and metric.HasField("datatype") for metric in raw.metrics)
        times = [metric.timestamp for metric in raw.metrics]
        assert not kind.endswith("BIRTH") or times == sorted(times), "a birth's metrics go oldest first"
        if kind == "NBIRTH":
            self._births = {}
        else:
            assert ("" if kind == "DBIRTH" else device) in self._births, f"{kind} without a birth"
        payload = DECODERS[kind].decode(message.payload, birth=self._births[device] if "DATA" in kind else None)
        if "DATA" in kind:
            assert {each.name for each in payload.metrics} <= {each.name for each in self._births[device].metrics}
        if kind.endswith("BIRTH"):
            self._births[device] = payload
        elif kind == "DDEATH":
            del self._births[device]
        qualities = {
            metric.name: metric.properties.values[0].int_value
            for metric in raw.metrics
            if list(metric.properties.keys) == ["Quality"] and metric.properties.values[0].type == 3
        }
        return Heard(kind, device, getattr(payload, "metrics", ()), qualities)


def rebirth_request(value=True, name="Node Control/Rebirth"):
    other = pysparkplug.Metric(1, "other", pysparkplug.DataType.FLOAT, value=1.5)
    request = pysparkplug.Metric(1, name, pysparkplug.DataType.BOOLEAN, value=value)
    return pysparkplug.NCmd(timestamp=1, metrics=(other, request)).encode(include_dtypes=True)


def write_request(name):
    """Without its datatype, as many hosts send it."""
    metric = pysparkplug.Metric(1, name, pysparkplug.DataType.BOOLEAN, value=True)
    return pysparkplug.DCmd(timestamp=1, metrics=(metric,)).encode(include_dtypes=False)
