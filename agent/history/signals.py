"""The last seconds of every channel, under one bound on memory."""

import weakref
from collections.abc import Callable

import numpy as np

from agent.channel import Channel
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.history.events import Event
from agent.history.excerpt import SAMPLE, Excerpt, Piece
from agent.history.recorder import WHOLE_EXCERPT_S, ExcerptRecorder
from drivers.source import Samples

SHARED_BYTES, LARGEST_SHARE = 7 << 19, 2 << 20
CAPTURING_BYTES = 3 << 20  # on top, for all the excerpts that are not yet complete

# The status page draws the signal, so with it a channel holds a whole excerpt at least.
PAGE_BYTES, LONGEST_ON_PAGE_S = 6 << 20, 30
LONGEST_WAVEFORM_S = 10


class Signals:
    """Fed on the engine's thread; read on any."""

    def __init__(self, config: Config, on_excerpt: Callable[[Event, Excerpt], None]) -> None:
        self._config, self._on_excerpt = config, on_excerpt
        self._recorders: dict[str, ExcerptRecorder] = {}
        self._engines: dict[str, weakref.ref[Channel]] = {}
        self._fed: ExcerptRecorder | None = None
        self._over_their_room: set[ExcerptRecorder] = set()

    def knows(self, channel: Channel) -> bool:
        """A new engine of a channel counts its samples anew."""
        engine = self._engines.get(channel.name)
        return engine is not None and engine() is channel

    def of(self, channel: Channel) -> ExcerptRecorder:
        if not self.knows(channel):
            self.forget(channel.name)
            self._engines[channel.name] = weakref.ref(channel)
            self._recorders[channel.name] = ExcerptRecorder(channel.rate_hz, channel.unit, self._on_excerpt)
            self.share_out(self._config)
        return self._recorders[channel.name]

    def add(self, channel: Channel, judged: Judged) -> None:
        recorder = self.of(channel)
        if self._fed and self._fed is not recorder:  # only now, so that an alarm has found its snapshot whole
            self._shrink(self._fed)
        self._fed = recorder
        # The verdicts catch up with the input only where it ends or pauses.
        recorder.add(Piece.pack(judged, last=judged.end == channel.position))

    def _shrink(self, recorder: ExcerptRecorder) -> None:
        recorder.shrink()
        self._over_their_room = {each for each in (*self._over_their_room, recorder) if each.size > each.room}
        if sum(each.size - each.room for each in self._over_their_room) > CAPTURING_BYTES:
            recorder.flush()
            recorder.shrink()

    def share_out(self, config: Config) -> None:
        self._config, count = config, max(len({*self._recorders, *config.channel_names}), 1)
        for recorder in self._recorders.values():
            recorder.room = min(SHARED_BYTES / count, LARGEST_SHARE)
            if config.web:
                share = min(PAGE_BYTES / count, recorder.room_for(LONGEST_ON_PAGE_S))
                recorder.room = max(share, recorder.room_for(WHOLE_EXCERPT_S))
            recorder.shrink()

    def forget(self, name: str) -> None:
        self._engines.pop(name, None)
        if recorder := self._recorders.pop(name, None):
            recorder.flush()
            self._over_their_room.discard(recorder)

    def flush(self) -> None:
        for recorder in self._recorders.values():
            recorder.flush()

    def recent(self, name: str) -> Excerpt | None:
        recorder = self._recorders.get(name)
        return recorder.recent() if recorder else None

    def around(self, event: Event) -> Excerpt | None:
        recorder = self._recorders.get(event.channel)
        return recorder.around(event) if recorder else None

    def waveform(self, name: str) -> tuple[Samples, str | None] | None:
        """The last snapshot, or the last seconds of a stream, and its unit."""
        if not (excerpt := self.recent(name)):
            return None
        pieces = excerpt.pieces
        first = max((index + 1 for index, piece in enumerate(pieces[:-1]) if piece.last), default=0)
        samples = np.frombuffer(b"".join(piece.samples for piece in pieces[first:]), SAMPLE)
        return samples if pieces[-1].last else samples[-round(LONGEST_WAVEFORM_S * excerpt.rate_hz) :], excerpt.unit
