"""What a fresh engine makes of an excerpt, at another sensitivity."""

from collections.abc import Callable

import msgspec
import numpy as np

from agent.channel import Channel
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.history.excerpt import Excerpt
from agent.machine.playback import SENSOR, Playback, trial_config
from agent.messages.base import Message
from agent.messages.detection import Anomaly, Change
from agent.web.sketch import SignalPlot, Sketch, plot_signal
from agent.web.what_if import Suggestion, suggest_sensitivity


class Replay(msgspec.Struct):
    as_run: SignalPlot
    replayed: SignalPlot
    suggestion: Suggestion


class _Sketcher:
    """An Observer that draws what it is shown."""

    def __init__(self, excerpt: Excerpt) -> None:
        self.sketch = Sketch(excerpt.rate_hz, excerpt.unit, 0, excerpt.end - excerpt.start)

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        self.sketch.add(judged)

    def on_message(self, channel: Channel, message: Message) -> None:
        if isinstance(message, Anomaly) and message.state == "closed":
            self.sketch.mark(message.kind, message.start_sample, message.end_sample)
        elif isinstance(message, Change):
            self.sketch.mark(message.type, message.sample, message.sample)


def replay(
    excerpt: Excerpt, config: Config, channel: str, sensitivity: float, origin: int, pace: Callable[[], None]
) -> Replay:
    """With the channel's own settings but for the sensitivity. `pace` is called between pieces, to hold it back.

    An excerpt holds one channel, so the replay has no witnesses, no tacho and no readings.
    """
    settings = msgspec.structs.replace(config.detection_for(channel), sensitivity=sensitivity)
    sketcher, trial = _Sketcher(excerpt), trial_config(config.machine_for(channel), settings)
    playback = Playback(trial, {SENSOR: "g" if excerpt.unit else None}, excerpt.rate_hz, observers=[sketcher])
    snapshots, held = any(piece.last for piece in excerpt.pieces[:-1]), []
    for piece in excerpt.pieces:
        held.append(piece.unpack().samples)
        if piece.last or not snapshots:
            pace()
            playback.push(np.concatenate(held)[:, None], snapshot=snapshots)
            held.clear()
    playback.finish()
    suggestion = suggest_sensitivity(config, channel, sensitivity)
    return Replay(plot_signal(excerpt, origin), sketcher.sketch.plot(origin - excerpt.start), suggestion)
