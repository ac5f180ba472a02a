"""A few seconds of a channel with their verdicts, packed to be kept in memory or on disk."""

import msgspec
import numpy as np

from agent.detection.judged import Judged
from agent.float_wav import wav_header
from agent.history.events import Event

SAMPLE = np.dtype("<f4")
PIECE_OVERHEAD = 300  # bytes, of the objects around the samples


class Piece(msgspec.Struct, frozen=True):
    """A copy of a Judged, which pins none of the engine's arrays and which any thread may read."""

    start: int
    samples: bytes
    keep: bytes  # a bit a sample
    scores: dict[str, bytes]
    last: bool  # of a snapshot or a stream: what follows does not join on

    @classmethod
    def pack(cls, judged: Judged, last: bool) -> "Piece":
        scores = {name: np.asarray(values, SAMPLE).tobytes() for name, values in judged.scores.items()}
        samples, keep = np.asarray(judged.samples, SAMPLE), np.packbits(judged.keep)
        return cls(judged.start, samples.tobytes(), keep.tobytes(), scores, last)

    def unpack(self) -> Judged:
        samples = np.frombuffer(self.samples, SAMPLE)
        keep = np.unpackbits(np.frombuffer(self.keep, np.uint8), count=len(samples)).view(np.bool_)
        scores = {name: np.frombuffer(values, SAMPLE) for name, values in self.scores.items()}
        return Judged(self.start, samples, keep, scores=scores)

    @property
    def end(self) -> int:
        return self.start + len(self.samples) // SAMPLE.itemsize

    @property
    def size(self) -> int:
        """In bytes of memory."""
        return PIECE_OVERHEAD + len(self.samples) + len(self.keep) + sum(map(len, self.scores.values()))

    def tail(self, size: float) -> "Piece":
        """Its end without the scores, in about so many bytes."""
        whole, count = self.unpack(), max(int((size - PIECE_OVERHEAD) / (SAMPLE.itemsize + 1 / 8)), 1)
        samples, keep = whole.samples[-count:], whole.keep[-count:]
        return Piece.pack(Judged(self.end - len(samples), samples, keep), self.last)


class Excerpt(msgspec.Struct, frozen=True):
    rate_hz: float
    unit: str | None
    pieces: list[Piece]  # at least one, with no hole between them
    events: list[Event]

    @property
    def start(self) -> int:
        return self.pieces[0].start

    @property
    def end(self) -> int:
        return self.pieces[-1].end

    def wav(self) -> list[bytes]:
        """The parts of a file with the samples as they came: 32-bit float, NaN where lost."""
        return [wav_header(1, self.end - self.start, round(self.rate_hz)), *(piece.samples for piece in self.pieces)]
