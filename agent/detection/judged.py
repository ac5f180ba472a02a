"""What the detector hands on."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

# What a part of the engine has learned, as plain arrays so that it is stored without pickle.
Learned = dict[str, np.ndarray]


@dataclass(frozen=True)
class Judged:
    """Samples whose verdict is final.

    Pieces follow each other with no hole, a few seconds behind the input, and are cut at the same places
    however the input was. One is about a second long, and five at most.
    """

    start: int
    samples: Samples  # as they came, NaN where lost; the receiver may keep them but not change them
    keep: NDArray[np.bool_]
    stopped: bool = False  # the machine stands still
    # By scorer, evenly spread over the piece, as multiples of the threshold. Empty where nothing was scored.
    scores: dict[str, Samples] = field(default_factory=dict)
    clipped: tuple[tuple[int, int], ...] = ()  # the spans, as positions, that were cut as an overload
    hum: Samples | None = None  # what was subtracted from the samples before they were judged
    in_doubt: bool = False  # a sensor fault may lie hidden under a louder machine, so no reference is learned from it

    @property
    def cleaned(self) -> Samples:
        """The samples less the hum. Those that are cut are still there."""
        return self.samples if self.hum is None else self.samples - self.hum

    @property
    def end(self) -> int:
        return self.start + len(self.samples)
