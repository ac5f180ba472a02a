"""Tells which capture each piece belongs to, through losses, copies and changes of order."""

import zlib
from collections.abc import Callable
from itertools import pairwise, takewhile

from drivers.broker.settings import MAX_PAYLOAD_BYTES
from drivers.mqtt.capture import Capture, JoinedCapture, Piece, oversized
from drivers.mqtt.drops import Dropped
from drivers.mqtt.past_captures import SHORTEST_PAUSE_S, PastCaptures
from drivers.mqtt.payload.decoder import Payload, PayloadDecoder
from drivers.mqtt.settings import MOST_PIECES, JoinSettings

STRAGGLER_S = 2.0  # the least wait for pieces that have been overtaken
_PLAIN_BYTES = 48  # a piece that packs into less may recur by chance, as padding or a dead axis does


class CaptureJoiner:
    """Of one device. Two captures can be open at a time. Times are monotonic seconds.

    A name settles where a piece belongs. Without one, or where a name recurs, the next capture begins after a long
    pause or with a piece whose place is taken. The pieces just before that one may then be the new capture's too, so
    a capture that came out of order waits a little. This fails where captures follow each other without a pause and
    a whole capture's worth of pieces is lost in one run.

    A piece is stale if a closed capture had it or missed it. Stale pieces alone make a capture only if it is whole,
    as from a sensor that is stuck.
    """

    def __init__(
        self, settings: JoinSettings, decoder: PayloadDecoder, note: Callable[[str, str], None], *, planar: bool
    ) -> None:
        self._settings, self._decoder, self._note, self._planar = settings, decoder, note, planar
        self._open: list[Capture] = []
        self._past = PastCaptures()
        self._previous: tuple[str | None, int, float] | None = None  # the last piece's name, place and arrival

    @property
    def held_bytes(self) -> int:
        return sum(capture.held_bytes for capture in self._open)

    def add(self, payload: Payload, now: float) -> list[JoinedCapture]:
        """The captures that are finished now. Raises Dropped."""
        name, (place, count) = payload.facts.capture, self._place_and_count(payload)
        mark = hash((name, place, payload.body.tobytes()))
        capture = next((each for each in reversed(self._open) if each.name == name), None)
        held = capture.pieces.get(place) if capture else None
        is_copy = self._past.holds(mark) or (held is not None and held.mark == mark)
        if capture and not self._has_own_name(capture) and now - capture.latest.arrived_at > self._past.next_capture_s:
            capture = held = None
        is_stale = is_copy or (self._past.lacks(name, place) and bool(capture or self._past.is_recent(name, now)))
        piece = Piece(payload.body, payload.facts, place, count, now, mark, is_stale)
        if (held and held.mark == mark) or (is_copy and (name or (capture and capture.fresh)) and not _is_plain(piece)):
            raise Dropped(f"it is a second copy of piece {place}", "repeated")
        if capture and not is_copy and not capture.fresh and self._holds_copies(capture):
            capture = None
        self._note_pace(piece)
        if capture is None:
            self._begin([piece])
        elif held is None:
            capture.put(piece)
        else:
            self._settle_clash(capture, piece)
        return self.release(now)

    def release(self, now: float) -> list[JoinedCapture]:
        joined = []
        while self._open and self._is_due(self._open[0], now):
            joined += self.close_oldest()
        return joined

    def close_oldest(self) -> list[JoinedCapture]:
        """With a gap for whatever has not come."""
        capture = self._open.pop(0)
        try:
            joined = capture.join(self._past.parts)
        except Dropped as drop:
            self._note(drop.cause, f"dropped a capture, as {drop}")
            return []
        if joined.lost_share and not capture.fresh:
            self._discard(capture)
            return []
        if joined.lost_share:
            self._note("incomplete", f"{joined.lost_share:.0%} of a capture never arrived, and is a gap")
        self._past.note_closed(capture)
        return [joined]

    def _place_and_count(self, payload: Payload) -> tuple[int, int | None]:
        facts = payload.facts
        if facts.offset is not None:
            place, count, most = facts.offset, facts.total, MAX_PAYLOAD_BYTES // payload.body.itemsize
        elif facts.part is not None:
            place, count, most = facts.part, facts.parts or self._settings.parts, MOST_PIECES
        else:
            raise Dropped("it says neither its `part` nor its `offset`")
        if max(place, count or 0) > most:
            raise oversized()
        if not len(payload.body) or (count and place > count):
            raise Dropped(f"its piece at {place} is empty or lies outside its capture")
        return place, count

    def _begin(self, pieces: list[Piece]) -> None:
        for leftover in [each for each in self._open if not each.fresh]:
            self._open.remove(leftover)
            self._discard(leftover)
        countdown, unit = self._settings.countdown, self._past.items_per_offset
        self._open.append(capture := Capture(pieces[0], self._decoder, unit, countdown=countdown, planar=self._planar))
        for piece in pieces[1:]:
            capture.put(piece)

    def _discard(self, leftover: Capture) -> None:
        for place, piece in leftover.pieces.items():
            cause = "repeated" if self._past.holds(piece.mark) else "late"
            self._note(cause, f"ignored piece {place}, as its capture is already closed")
            if cause == "late":
                self._past.note_late(place)

    def _settle_clash(self, capture: Capture, piece: Piece) -> None:
        """The place is taken: by a straggler of the last capture, or because the next capture has begun."""
        arrivals = list(capture.pieces.values())
        held = capture.pieces[piece.place]
        since = [*arrivals[list(capture.pieces).index(piece.place) :], piece]
        pauses = [later.arrived_at - earlier.arrived_at for earlier, later in pairwise(since)]
        longest = max(pauses)
        if longest > max(SHORTEST_PAUSE_S, 2 * self._past.pace_s):
            moved = since[pauses.index(longest) + 1 : -1]
        elif held.is_stale and self._precedes(arrivals[-1].place, piece.place):
            capture.take(piece.place)
            capture.put(piece)
            self._note("late", f"ignored piece {piece.place}, as its capture is already closed")
            return
        else:
            moved = [*takewhile(lambda each: self._precedes(each.place, piece.place), reversed(arrivals))][::-1]
            if not any(map(self._is_first, moved)):  # they may be either capture's, so they are a gap in both
                for unsure in moved:
                    capture.take(unsure.place)
                moved = []
        self._begin([*(capture.take(each.place) for each in moved), piece])

    def _note_pace(self, piece: Piece) -> None:
        if (
            self._previous
            and self._previous[0] == piece.facts.capture
            and self._precedes(self._previous[1], piece.place)
        ):
            self._past.note_pause(piece.arrived_at - self._previous[2])
        if self._is_first(piece):
            self._past.note_start(piece)
        self._previous = piece.facts.capture, piece.place, piece.arrived_at

    def _is_due(self, capture: Capture, now: float) -> bool:
        later, usual = [each for each in self._open[1:] if each.fresh], self._past.parts
        if len(later) > 1 or any(each.name == capture.name for each in self._open[1:]):
            return True
        is_whole = capture.is_whole(usual)
        if is_whole and not self._may_be_mixed(capture):
            return True
        wait_s = self._settings.timeout_s
        if is_whole or later or capture.has_ended(usual):
            wait_s = min(wait_s, max(STRAGGLER_S, 2 * self._past.pace_s))
        return now - capture.latest.arrived_at > wait_s

    def _may_be_mixed(self, capture: Capture) -> bool:
        steps = list(pairwise(capture.pieces.values()))
        if all(self._precedes(earlier.place, later.place) for earlier, later in steps):
            return False
        paused = any(later.arrived_at - earlier.arrived_at > SHORTEST_PAUSE_S for earlier, later in steps)
        return paused or not self._has_own_name(capture)

    def _holds_copies(self, capture: Capture) -> bool:
        return self._past.holds(capture.latest.mark) and not _is_plain(capture.latest)

    def _has_own_name(self, capture: Capture) -> bool:
        return capture.name is not None and not self._past.has_name(capture.name)

    def _precedes(self, place: int, other: int) -> bool:
        return place > other if self._settings.countdown else place < other

    def _is_first(self, piece: Piece) -> bool:
        usual = self._past.parts
        if self._settings.countdown:
            return piece.place >= (piece.count - 1 if piece.count else usual.highest if usual else 0)
        return piece.place <= (min(usual.lowest, 1) if usual else 0)


def _is_plain(piece: Piece) -> bool:
    return len(zlib.compress(piece.body[:1024].tobytes())) < _PLAIN_BYTES
