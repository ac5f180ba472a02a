"""From the messages on a topic to each device's blocks, in order. No network and no clock."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.broker.settings import MAX_PAYLOAD_BYTES
from drivers.gravity import GravityWatch
from drivers.mqtt.capture import JoinedCapture
from drivers.mqtt.drops import DropLog, Dropped
from drivers.mqtt.guess.format_check import FormatCheck
from drivers.mqtt.join import CaptureJoiner
from drivers.mqtt.payload.decoder import Payload, PayloadDecoder
from drivers.mqtt.payload.facts import Facts
from drivers.mqtt.payload.json_paths import shown
from drivers.mqtt.sequence import SequenceFollower
from drivers.mqtt.settings import TopicSettings
from drivers.mqtt.stamps import StampGaps
from drivers.mqtt.topic import TopicPattern
from drivers.settings import is_name
from drivers.source import Block, as_factor

MAX_VALUES = 8 << 20  # of one message or capture
MOST_JOINING_BYTES = 64 << 20  # of all devices
WARNING_S = 3600.0  # a warning ends when its cause has not been seen for so long
_SCALED_AT_ONCE = 1 << 14  # frames, which keeps the temporaries small


@dataclass
class _Sender:
    """All that is kept of one device, so that nothing it sends reaches another."""

    sequence: SequenceFollower
    joiner: CaptureJoiner
    format: FormatCheck
    gravity: GravityWatch
    stamps: StampGaps = field(default_factory=StampGaps)
    wildcards: tuple[str, ...] | None = None
    topic: str = ""


class TopicReceiver:
    """Times are monotonic seconds. Only `warnings` may be called while another thread is in here."""

    def __init__(self, settings: TopicSettings, counters: Counter[str]) -> None:
        self._settings, self._gains = settings, as_factor(settings.gains())
        self._is_fleet, self._joins = settings.is_fleet, settings.joins
        self._pattern, self._decoder = TopicPattern(settings.topic), PayloadDecoder(settings)
        self._drops = DropLog(settings.topic, counters)
        self._senders: dict[str, _Sender] = {}
        self._delivered = False
        self._warnings: dict[str, tuple[str, float]] = {}  # text and end, by subject

    def expect(self, devices: Sequence[str]) -> list[str]:
        for device in devices:
            if self._refusal(device) is None:
                self._sender(device)
        return list(self._senders)

    def warnings(self, now: float) -> dict[str, str]:
        current = {subject: text for subject, (text, until) in self._warnings.copy().items() if now < until}
        senders = self._senders.copy()
        for subject, doubts in (
            ("format", {device: sender.format.doubt for device, sender in senders.items()}),
            ("gravity", {device: sender.gravity.doubt for device, sender in senders.items()}),
        ):
            if doubted := [device for device, doubt in doubts.items() if doubt]:
                whose = f" ({len(doubted)} device(s), such as {doubted[0]!r})" if self._is_fleet else ""
                current[subject] = f"{doubts[doubted[0]]}{whose}"
        return current

    def receive(self, topic: str, content: bytes, now: float, *, retained: bool = False) -> list[Block]:
        try:
            return self._receive(topic, content, now, retained=retained)
        except Dropped as drop:
            # Once its own sensor has been heard, the others on a shared topic are no news.
            if drop.cause != "unmatched" or not self._delivered:
                sender = f" on {shown(topic)}" if topic != self._settings.topic else ""
                self._drops.note(drop.cause, f"dropped a message{sender}, as {drop}")
            return []

    @property
    def may_release_soon(self) -> bool:
        return self._joins or any(sender.sequence.holds_any for sender in self._senders.values())

    def release(self, now: float) -> Iterator[Block]:
        """The blocks that have waited long enough for other messages. One device's at a time, to bound the memory."""
        for device, sender in self._senders.items():
            yield from self._watched(sender.sequence.release(now) + self._captures(sender.joiner.release(now), device))

    def _receive(self, topic: str, content: bytes, now: float, *, retained: bool) -> list[Block]:
        if (found := self._pattern.read(topic)) is None:
            raise Dropped("its topic does not fit", "unmatched")
        fields, wildcards = found
        if fields.get("device") in self._settings.ignore_devices:
            return []
        if retained:
            raise Dropped("the broker kept it from an earlier time", "retained")
        if len(content) > MAX_PAYLOAD_BYTES:
            raise Dropped(f"it is over {MAX_PAYLOAD_BYTES >> 20} MiB", "oversized")
        payload = self._decoder.read(content, fields)
        device = payload.facts.device or ""
        if device in self._settings.ignore_devices:
            return []
        if self._is_fleet and device not in self._senders and (refusal := self._refusal(device)):
            self._warnings["devices"] = refusal, now + WARNING_S
            raise Dropped(refusal, "refused")
        blocks = self._join(payload, device, now) if self._joins else self._follow(payload, device, now)
        sender = self._sender(device)
        sender.format.study(payload.body)
        self._check_one_sender(sender, topic, wildcards, now)
        return self._watched(blocks)

    def _watched(self, blocks: list[Block]) -> list[Block]:
        for block in blocks:
            self._senders[block.device].gravity.see(block)
        return [block for block in blocks if block.lost or len(block.samples)]

    def _follow(self, payload: Payload, device: str, now: float) -> list[Block]:
        facts = payload.facts
        number = facts.first if self._settings.maps("first") else facts.seq
        block = self._block(self._decoder.values(payload.body), facts, device, counted=number is not None)
        if not len(block.samples) and not self._delivered:
            raise Dropped(f"it has no entry at {self._settings.paths.samples}", "unmatched")
        if number is not None:
            return self._sender(device).sequence.admit(number, block, now)
        if not block.snapshot and (block := self._sender(device).stamps.marked(block, now)).lost:
            self._drops.note("skipped", f"by the time stamps, {block.lost} sample(s) never arrived")
        return [block]

    def _join(self, piece: Payload, device: str, now: float) -> list[Block]:
        known = device in self._senders
        try:
            blocks = self._captures(self._sender(device).joiner.add(piece, now), device)
        except Dropped:
            if not known:  # only a usable message takes a place in the fleet
                del self._senders[device]
            raise
        held = {name: sender.joiner.held_bytes for name, sender in self._senders.items()}
        while sum(held.values()) > MOST_JOINING_BYTES:  # the device that holds most makes room
            joiner = self._senders[fullest := max(held, key=held.__getitem__)].joiner
            self._drops.note(
                "oversized", f"ended a capture early, as unfinished ones take {MOST_JOINING_BYTES >> 20} MiB"
            )
            blocks += self._captures(joiner.close_oldest(), fullest)
            held[fullest] = joiner.held_bytes
        return blocks

    def _captures(self, captures: list[JoinedCapture], device: str) -> list[Block]:
        blocks = []
        for values, facts, missing, _ in captures:
            try:
                blocks.append(block := self._block(values, facts._replace(length=None), device, counted=False))
            except Dropped as drop:
                self._drops.note(drop.cause, f"dropped a capture, as {drop}")
                continue
            if missing is not None:
                block.samples[missing] = np.nan
        return blocks

    def _block(self, values: NDArray[Any], facts: Facts, device: str, *, counted: bool) -> Block:
        settings = self._settings
        if (rate_hz := facts.rate_hz or settings.rate) is None:
            raise Dropped("it does not say its rate, and the source has no `rate`")
        if settings.maps("scale") and not facts.scale:
            raise Dropped(f"it has no scale at {settings.paths.scale or 'its place in the header'}")
        if (facts.length or 0) > len(values):
            raise Dropped(f"its length of {facts.length} is more than its {len(values)} samples")
        values = values[: facts.length]
        if values.size > MAX_VALUES:
            raise Dropped(f"it has over {MAX_VALUES:,} values", "oversized")
        samples, gains = np.empty(values.shape, np.float32), self._gains * facts.scale if facts.scale else self._gains
        with np.errstate(all="ignore"):
            for start in range(0, len(values), _SCALED_AT_ONCE):
                raw, part = values[start : start + _SCALED_AT_ONCE], samples[start : start + _SCALED_AT_ONCE]
                np.multiply(raw - np.float64(settings.zero) if settings.zero else raw, gains, out=part)
                if not (finite := np.isfinite(part)).all():
                    part[~finite] = math.nan
        self._delivered = self._delivered or len(samples) > 0
        snapshot = settings.snapshots or self._joins
        return Block(samples, rate_hz, "g" if settings.unit else None, 0, snapshot, facts.time, counted, device)

    def _sender(self, device: str) -> _Sender:
        if device not in self._senders:
            settings = self._settings

            def note(cause: str, detail: str) -> None:
                self._drops.note(cause, f"{device}: {detail}" if device else detail)

            sequence = SequenceFollower(note, counts_samples=settings.maps("first"))
            joiner = CaptureJoiner(settings.join, self._decoder, note, planar=settings.planar)
            checks = FormatCheck(settings, self._decoder), GravityWatch(settings.channels_of(device))
            self._senders[device] = _Sender(sequence, joiner, *checks)
        return self._senders[device]

    def _refusal(self, device: str) -> str | None:
        """Why a new device gets no channels."""
        settings = self._settings
        if not all(map(is_name, [device, *settings.channels_of(device)])):
            return f"the device name {shown(device)} is missing, too long, or not fit for a topic"
        if device in settings.ignore_devices or len(self._senders) >= settings.max_devices:
            return f"the device {device!r} is left out: the fleet is at its `max_devices` of {settings.max_devices}"
        return None

    def _check_one_sender(self, sender: _Sender, topic: str, wildcards: tuple[str, ...], now: float) -> None:
        if sender.wildcards is not None and wildcards != sender.wildcards:
            self._warnings["senders"] = (
                f"the wildcard in its topic hears several senders, such as {sender.topic[:200]!r} and "
                f"{topic[:200]!r}, and takes them for one; put {{device}} in its place",
                now + WARNING_S,
            )
        sender.wildcards, sender.topic = wildcards, topic
