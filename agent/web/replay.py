"""What a fresh detector makes of an excerpt, at another sensitivity."""

from collections.abc import Callable, Iterator

import msgspec
import numpy as np

from agent.config.root import Config
from agent.detection.detector import Detector, Finding
from agent.detection.judged import Judged
from agent.messages.detection import Anomaly, Change
from agent.web.excerpt import Excerpt
from agent.web.sketch import SignalPlot, Sketch, plot_signal
from agent.web.what_if import Suggestion, suggest_sensitivity


class Replay(msgspec.Struct):
    as_run: SignalPlot
    replayed: SignalPlot
    suggestion: Suggestion


def replay(
    excerpt: Excerpt, config: Config, channel: str, sensitivity: float, origin: int, pace: Callable[[], None]
) -> Replay:
    """With the channel's own settings but for the sensitivity. `pace` is called between pieces, to hold it back."""
    settings = msgspec.structs.replace(config.detection_for(channel), sensitivity=sensitivity)
    detector = Detector(settings, excerpt.rate_hz)
    detector.set_speed(config.machine_for(channel).shaft_hz({}), measured=False)  # readings are not kept
    sketch = Sketch(excerpt.rate_hz, excerpt.unit, 0, excerpt.end - excerpt.start)
    for finding in _findings(excerpt, detector, pace):
        if isinstance(finding, Judged):
            sketch.add(finding)
        elif isinstance(finding, Anomaly) and finding.state == "closed":
            sketch.mark(finding.kind, finding.start_sample, finding.end_sample)
        elif isinstance(finding, Change):
            sketch.mark(finding.type, finding.sample, finding.sample)
    suggestion = suggest_sensitivity(config, channel, sensitivity)
    return Replay(plot_signal(excerpt, origin), sketch.plot(origin - excerpt.start), suggestion)


def _findings(excerpt: Excerpt, detector: Detector, pace: Callable[[], None]) -> Iterator[Finding]:
    snapshots = any(piece.last for piece in excerpt.pieces[:-1])
    held = []
    for piece in excerpt.pieces:
        held.append(piece.unpack().samples)
        if piece.last or not snapshots:
            pace()
            yield from detector.push(np.concatenate(held), snapshot=snapshots)
            held.clear()
    yield from detector.flush()
