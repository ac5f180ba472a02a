"""Joins a capture that comes in several messages, within bounds of size and time."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from drivers.broker.settings import MAX_PAYLOAD_BYTES
from drivers.mqtt.drops import Dropped
from drivers.mqtt.payload.decoder import Payload, PayloadDecoder
from drivers.mqtt.payload.facts import Facts
from drivers.mqtt.payload.json_paths import shown
from drivers.settings import Settings

MOST_PIECES = 16_384
STRAGGLER_S = 2.0  # the wait for pieces that have been overtaken
_BYTES_PER_PIECE = 500  # Python's own


class JoinSettings(Settings, frozen=True):
    countdown: Annotated[bool, Meta(description="The pieces' numbers count down to 0.")] = False
    parts: Annotated[
        Annotated[int, Meta(ge=1, le=MOST_PIECES)] | None,
        Meta(description="How many pieces a capture has, where the messages do not say."),
    ] = None
    timeout_s: Annotated[
        float, Meta(gt=0, le=3600, description="The seconds to wait for a capture's next piece. The rest is a gap.")
    ] = 25.0


class JoinedCapture(NamedTuple):
    values: NDArray[Any]  # (frames, channels)
    facts: Facts
    missing: NDArray[np.bool_] | None  # for each value


@dataclass
class _OpenCapture:
    name: str | None
    heard_at: float
    by_offset: bool  # or else by part
    pieces: dict[int, Payload] = field(default_factory=dict)  # by part or offset
    items: int = 0  # of all bodies
    count: int | None = None  # `parts` or `total`
    items_per_offset: int | None = None


class CaptureJoiner:
    """Of one device. Two captures can be open at a time. Times are monotonic seconds."""

    def __init__(
        self, settings: JoinSettings, decoder: PayloadDecoder, note: Callable[[str, str], None], *, planar: bool
    ) -> None:
        self._settings, self._decoder, self._note, self._planar = settings, decoder, note, planar
        self._open: list[_OpenCapture] = []
        self._closed: tuple[str | None, float, dict[int, int]] = (None, 0.0, {})  # name, until, checksum by place
        self._usual_places: tuple[int, int] | None = None  # the lowest and highest of the last capture

    @property
    def held_bytes(self) -> int:
        return sum(_held_bytes(capture) for capture in self._open)

    def add(self, piece: Payload, now: float) -> list[JoinedCapture]:
        """The captures that are finished now. Raises Dropped."""
        facts = piece.facts
        place, count = self._place_and_count(piece)
        name, until, checksums = self._closed
        capture = next((each for each in reversed(self._open) if each.name == facts.capture), None)
        just_closed = not capture and name is not None and name == facts.capture and now < until
        if just_closed and checksums.get(place) in (None, zlib.crc32(piece.body.data)):  # else the name is used again
            raise Dropped(f"capture {shown(name)} is already closed", "late")
        if capture and place in capture.pieces:
            if capture.pieces[place].body.tobytes() == piece.body.tobytes():
                raise Dropped(f"it is a second copy of piece {place}", "repeated")
            capture = None
        if capture is None:
            self._open.append(capture := _OpenCapture(facts.capture, now, facts.offset is not None))
        elif (
            len(capture.pieces) >= MOST_PIECES
            or (capture.items + len(piece.body)) * piece.body.itemsize > MAX_PAYLOAD_BYTES
        ):
            raise _oversized()
        capture.pieces[place], capture.heard_at, capture.count = piece, now, count or capture.count
        capture.items += len(piece.body)
        self._find_unit(capture, place)
        return self.release(now)

    def release(self, now: float) -> list[JoinedCapture]:
        joined = []
        while self._open and self._is_due(self._open[0], now):
            capture = self._open.pop(0)
            checksums = {place: zlib.crc32(piece.body.data) for place, piece in capture.pieces.items()}
            self._closed = capture.name, now + self._settings.timeout_s, checksums
            try:
                joined.append(self._join(capture))
            except Dropped as drop:
                self._note(drop.cause, f"dropped a capture, as {drop}")
        return joined

    def _place_and_count(self, piece: Payload) -> tuple[int, int | None]:
        facts = piece.facts
        if facts.offset is not None:
            place, count, most = facts.offset, facts.total, MAX_PAYLOAD_BYTES // piece.body.itemsize
        elif facts.part is not None:
            place, count, most = facts.part, facts.parts or self._settings.parts, MOST_PIECES
        else:
            raise Dropped("it says neither its `part` nor its `offset`")
        if max(place, count or 0) > most:
            raise _oversized()
        if not len(piece.body) or (count and place > count):
            raise Dropped(f"its piece at {place} is empty or lies outside its capture")
        return place, count

    def _find_unit(self, capture: _OpenCapture, place: int) -> None:
        """An offset may count samples, values or bytes: two pieces that adjoin show which."""
        piece = capture.pieces[place]
        if capture.items_per_offset is None and capture.by_offset:
            for unit in (*self._decoder.sizes(piece.body), 1):
                for start in list(capture.pieces)[-2:]:
                    if start + len(capture.pieces[start].body) / unit in capture.pieces:
                        capture.items_per_offset = unit
                        return

    def _unit(self, capture: _OpenCapture) -> int:
        """Samples, until two pieces show otherwise."""
        first = next(iter(capture.pieces.values()))
        return capture.items_per_offset or self._decoder.sizes(first.body)[0]

    def _is_due(self, capture: _OpenCapture, now: float) -> bool:
        later = self._open[1:]
        if self._is_whole(capture) or len(later) > 1 or (later and later[0].name == capture.name):
            return True
        timeout_s = self._settings.timeout_s
        return now - capture.heard_at > (
            min(STRAGGLER_S, timeout_s) if later or self._has_ended(capture) else timeout_s
        )

    def _is_whole(self, capture: _OpenCapture) -> bool:
        pieces, count = capture.pieces, capture.count
        if capture.by_offset:
            return capture.items == (count or 0) * self._unit(capture)
        if self._settings.countdown and not count and self._usual_places:
            return 0 in pieces and len(pieces) > max(self._usual_places[1], *pieces)
        return len(pieces) == count

    def _has_ended(self, capture: _OpenCapture) -> bool:
        """Whether its last piece seems to have come."""
        place, count = next(reversed(capture.pieces)), capture.count
        if self._settings.countdown:
            return 0 in capture.pieces
        if not count:
            return self._usual_places is not None and place == self._usual_places[1]
        if capture.by_offset:
            return place + len(capture.pieces[place].body) / self._unit(capture) >= count
        return place >= count - (0 in capture.pieces)

    def _join(self, capture: _OpenCapture) -> JoinedCapture:
        starts, length, sure = self._offsets(capture) if capture.by_offset else self._parts(capture)
        self._usual_places = min(capture.pieces), max(capture.pieces)
        pieces = [capture.pieces[place] for place in starts]
        facts = Facts(
            *(next((v for v in told if v is not None), None) for told in zip(*(p.facts for p in pieces), strict=True))
        )
        if length * pieces[0].body.itemsize > MAX_PAYLOAD_BYTES:
            raise _oversized()

        def values(filler: int) -> NDArray[Any]:
            body: NDArray[Any] = np.full(length, filler, pieces[0].body.dtype)
            for start, piece in zip(starts.values(), pieces, strict=True):
                body[start : start + len(piece.body)] = piece.body
            return self._decoder.values(body)

        joined = values(0)
        if length == capture.items:
            return JoinedCapture(joined, facts, None)
        self._note("incomplete", f"{1 - capture.items / length:.0%} of a capture never arrived, and is a gap")
        # Whatever depends on the filler has a missing byte in it.
        return JoinedCapture(joined, facts, joined != values(255) if sure else np.ones(joined.shape, bool))

    def _offsets(self, capture: _OpenCapture) -> tuple[dict[int, int], int, bool]:
        """Where each piece starts, in the order of the samples; the whole length; and whether those are sure."""
        unit, end = self._unit(capture), 0
        if list(capture.pieces) == [0]:  # a lone piece proves no unit, and is whole if its length fits one
            units = self._decoder.sizes(capture.pieces[0].body)
            unit = next((each for each in (*units, 1) if capture.items == (capture.count or 0) * each), unit)
        starts = {place: place * unit for place in sorted(capture.pieces)}
        for place, start in starts.items():
            if start < end:
                raise Dropped("its pieces overlap; check `offset`")
            end = start + len(capture.pieces[place].body)
        frame = self._decoder.sizes(capture.pieces[place].body)[0]
        length = max(end, (capture.count or 0) * unit)
        return starts, length + (-length % frame if length > capture.items else 0), True

    def _parts(self, capture: _OpenCapture) -> tuple[dict[int, int], int, bool]:
        """As `_offsets`. A missing piece is taken to be as long as the longest."""
        pieces, count, countdown = capture.pieces, capture.count, self._settings.countdown
        usual_lowest, usual_highest = self._usual_places or (1, 0)
        lowest = 0 if countdown or 0 in pieces else 1 if count in pieces else min(usual_lowest, 1)
        highest = max(*pieces, lowest + count - 1 if count else usual_highest)
        order = range(highest, -1, -1) if countdown else range(lowest, highest + 1)
        longest = max(len(piece.body) for piece in pieces.values())
        sizes = [len(pieces[place].body) if place in pieces else longest for place in order]
        frame = self._decoder.sizes(next(iter(pieces.values())).body)[0]
        sure = not self._planar or order[-1] in pieces
        if len(pieces) < len(order) and (short := -sum(sizes) % frame):
            sure = not self._planar and not (order[0] in pieces and order[-1] in pieces)
            sizes[0 if order[-1] in pieces and sure else -1] += short
        starts = np.cumsum([0, *sizes]).tolist()
        return {place: start for place, start in zip(order, starts, strict=False) if place in pieces}, starts[-1], sure


def _held_bytes(capture: _OpenCapture) -> int:
    return capture.items * next(iter(capture.pieces.values())).body.itemsize + len(capture.pieces) * _BYTES_PER_PIECE


def _oversized() -> Dropped:
    return Dropped(f"its capture is over {MAX_PAYLOAD_BYTES >> 20} MiB or {MOST_PIECES:,} pieces", "oversized")
