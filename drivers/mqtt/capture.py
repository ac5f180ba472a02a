"""The pieces of one capture, and how they are laid side by side."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.broker.settings import MAX_PAYLOAD_BYTES
from drivers.mqtt.drops import Dropped
from drivers.mqtt.payload.decoder import PayloadDecoder
from drivers.mqtt.payload.facts import Facts
from drivers.mqtt.settings import MOST_PIECES

MOST_GROWTH = 8  # a capture takes at most so many times what has arrived of it, whatever its pieces announce
ALWAYS_ALLOWED_ITEMS = 1 << 15
_BYTES_PER_PIECE = 600  # Python's own


@dataclass(frozen=True, slots=True)
class Piece:
    body: NDArray[Any]
    facts: Facts
    place: int  # its part or its offset
    count: int | None  # its capture's `parts` or `total`
    arrived_at: float
    mark: int  # the same for a copy
    is_stale: bool  # it may belong to a capture that is closed


class JoinedCapture(NamedTuple):
    values: NDArray[Any]  # (frames, channels)
    facts: Facts
    missing: NDArray[np.bool_] | None  # for each value
    lost_share: float = 0.0


class UsualParts(NamedTuple):
    lowest: int
    highest: int


class Capture:
    """`pieces` are by place, in the order of their arrival."""

    def __init__(
        self, first: Piece, decoder: PayloadDecoder, items_per_offset: int | None, *, countdown: bool, planar: bool
    ) -> None:
        self._decoder, self._countdown, self._planar = decoder, countdown, planar
        self.name, self._by_offset = first.facts.capture, first.facts.offset is not None
        self.pieces: dict[int, Piece] = {}
        self.fresh = 0  # pieces that are not stale
        self._items = 0  # of all bodies
        self._count: int | None = None
        self._frame_items, self._value_items = decoder.sizes(first.body)
        self._item_bytes = first.body.itemsize
        self.items_per_offset = items_per_offset
        self.put(first)

    @property
    def latest(self) -> Piece:
        return self.pieces[next(reversed(self.pieces))]

    @property
    def held_bytes(self) -> int:
        return self._items * self._item_bytes + len(self.pieces) * _BYTES_PER_PIECE

    def put(self, piece: Piece) -> None:
        if len(self.pieces) >= MOST_PIECES or (self._items + len(piece.body)) * self._item_bytes > MAX_PAYLOAD_BYTES:
            raise oversized()
        self.pieces[piece.place], self._count = piece, piece.count or self._count
        self._items, self.fresh = self._items + len(piece.body), self.fresh + (not piece.is_stale)
        if self._by_offset and self.items_per_offset is None:
            self.items_per_offset = self._adjoining_unit()

    def take(self, place: int) -> Piece:
        piece = self.pieces.pop(place)
        self._items, self.fresh = self._items - len(piece.body), self.fresh - (not piece.is_stale)
        return piece

    def is_whole(self, usual: UsualParts | None) -> bool:
        if self._by_offset:
            return self._items == (self._count or 0) * self._unit
        if self._countdown and not self._count and usual:
            return 0 in self.pieces and len(self.pieces) > max(usual.highest, *self.pieces)
        return len(self.pieces) == self._count

    def has_ended(self, usual: UsualParts | None) -> bool:
        """Whether its last piece seems to have come."""
        latest = self.latest
        if self._countdown:
            return 0 in self.pieces
        if not self._count:
            return usual is not None and latest.place == usual.highest
        if self._by_offset:
            return latest.place + len(latest.body) / self._unit >= self._count
        return latest.place >= self._count - (0 in self.pieces)

    def join(self, usual: UsualParts | None) -> JoinedCapture:
        """Raises Dropped. Where very little has arrived, all of it is a gap, and a shorter one than was announced."""
        starts, length, sure = self._offsets(usual) if self._by_offset else self._parts(usual)
        pieces = [self.pieces[place] for place in starts]
        facts = Facts(
            *(next((v for v in told if v is not None), None) for told in zip(*(p.facts for p in pieces), strict=True))
        )
        lost_share, allowed = 1 - self._items / length, max(MOST_GROWTH * self._items, ALWAYS_ALLOWED_ITEMS)
        if length > allowed:
            starts, length, sure = {}, allowed + -allowed % self._frame_items, False
        if length * self._item_bytes > MAX_PAYLOAD_BYTES:
            raise oversized()

        def values(filler: int) -> NDArray[Any]:
            body: NDArray[Any] = np.full(length, filler, pieces[0].body.dtype)
            for start, piece in zip(starts.values(), pieces, strict=False):
                body[start : start + len(piece.body)] = piece.body
            return self._decoder.values(body)

        joined = values(0)
        if not lost_share:
            return JoinedCapture(joined, facts, None)
        # Whatever depends on the filler has a missing byte in it.
        return JoinedCapture(joined, facts, joined != values(255) if sure else np.ones(joined.shape, bool), lost_share)

    @property
    def _unit(self) -> int:
        """An offset may count samples, values or bytes. It is samples, until two pieces show otherwise."""
        return self.items_per_offset or self._frame_items

    def _adjoining_unit(self) -> int | None:
        newest = [self.pieces[place] for place, _ in zip(reversed(self.pieces), range(2), strict=False)]
        for unit in (self._frame_items, self._value_items, 1):
            if any(piece.place + len(piece.body) / unit in self.pieces for piece in newest):
                return unit
        return None

    def _offsets(self, usual: UsualParts | None) -> tuple[dict[int, int], int, bool]:
        """Where each piece starts, in the order of the samples; the whole length; and whether those are sure."""
        unit, end = self._unit, 0
        if (
            list(self.pieces) == [0] and not self.items_per_offset
        ):  # a lone piece proves no unit, and is whole if its length fits one
            units = (self._frame_items, self._value_items, 1)
            unit = next((each for each in units if self._items == (self._count or 0) * each), unit)
        starts = {place: place * unit for place in sorted(self.pieces)}
        for place, start in starts.items():
            if start < end:
                raise Dropped("its pieces overlap; check `offset`")
            end = start + len(self.pieces[place].body)
        if not self._count and usual and usual.highest > place:
            end = usual.highest * unit + len(self.pieces[place].body)
        length = max(end, (self._count or 0) * unit)
        return starts, length + (-length % self._frame_items if length > self._items else 0), True

    def _parts(self, usual: UsualParts | None) -> tuple[dict[int, int], int, bool]:
        """As `_offsets`. A missing piece is taken to be as long as the longest."""
        pieces, count = self.pieces, self._count
        usual_lowest, usual_highest = usual or (1, 0)
        lowest = 0 if self._countdown or 0 in pieces else 1 if count in pieces else min(usual_lowest, 1)
        highest = max(*pieces, lowest + count - 1 if count else usual_highest)
        order = range(highest, -1, -1) if self._countdown else range(lowest, highest + 1)
        longest = max(len(piece.body) for piece in pieces.values())
        sizes = [len(pieces[place].body) if place in pieces else longest for place in order]
        sure = not self._planar or order[-1] in pieces
        if len(pieces) < len(order) and (short := -sum(sizes) % self._frame_items):
            sure = not self._planar and not (order[0] in pieces and order[-1] in pieces)
            sizes[0 if order[-1] in pieces and sure else -1] += short
        starts = np.cumsum([0, *sizes]).tolist()
        return {place: start for place, start in zip(order, starts, strict=False) if place in pieces}, starts[-1], sure


def oversized() -> Dropped:
    return Dropped(f"its capture is over {MAX_PAYLOAD_BYTES >> 20} MiB or {MOST_PIECES:,} pieces", "oversized")
