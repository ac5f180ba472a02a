"""The optional parts. Each is imported only when it is configured, and none can stop the channels."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from agent.channel import Channel
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.messages.base import Message
from agent.messages.condition import Summary
from agent.messages.conformity import Conformity
from agent.messages.health import Health
from agent.service.problems import Problems
from drivers.mqtt.readings import ReadingFeed

if TYPE_CHECKING:
    from agent.patterns.live import LivePatterns
    from agent.upstream.sparkplug.node import SparkplugNode
    from agent.web.server import StatusServer


def _devices(config: Config) -> object:
    """What decides the Sparkplug node's devices."""
    return config.sparkplug, config.channel_names, [source for source in config.sources if source.is_fleet]


class Extras:
    """Also the channels' Observer."""

    def __init__(self, state_dir: Path, health: Callable[[], Health], problems: Problems) -> None:
        self._state_dir, self._health, self._problems = state_dir, health, problems
        self._readings: ReadingFeed | None = None
        self._patterns: LivePatterns | None = None
        self._sparkplug: SparkplugNode | None = None
        self._web: StatusServer | None = None

    def starters(self, config: Config) -> dict[str, Callable[[], None]]:
        """By section, what starts each part that is wanted and does not run."""

        def readings() -> None:
            self._readings = ReadingFeed(config.readings, config.mqtt)
            self._readings.start()

        def patterns() -> None:
            from agent.patterns.live import LivePatterns

            self._patterns = LivePatterns(config, self._state_dir)

        def sparkplug() -> None:
            from agent.upstream.sparkplug.node import SparkplugNode

            node = SparkplugNode(config, self._state_dir)
            node.start()
            self._sparkplug = node

        def web() -> None:
            self._serve(config)

        running = {readings: self._readings, patterns: self._patterns, sparkplug: self._sparkplug, web: self._web}
        return {
            start.__name__: start for start, part in running.items() if getattr(config, start.__name__) and not part
        }

    def latest_readings(self) -> Mapping[str, float | str]:
        return self._readings.latest() if self._readings else {}

    def warnings(self) -> list[str]:
        """Safe from any thread."""
        node = self._sparkplug
        return [problem] if node and (problem := node.problem) else []

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        if self._web:
            with self._problems.contained("web"):
                self._web.on_judged(channel, judged)

    def on_message(self, channel: Channel, message: Message) -> None:
        if self._web:
            with self._problems.contained("web"):
                self._web.on_message(channel, message)
            with self._problems.contained("web trend"):
                self._web.trends.check()

    def follow(self, message: Message) -> list[Conformity]:
        """See a published message, and return those that follow from it."""
        if self._sparkplug:
            with self._problems.contained("sparkplug"):
                self._sparkplug.publish(message)
        if self._web and isinstance(message, Conformity):
            with self._problems.contained("web"):
                self._web.on_conformity(message)
        if self._patterns and isinstance(message, Summary):
            with self._problems.contained("patterns"):
                return self._patterns.on_summary(message, self.latest_readings())
        return []

    def finish(self) -> list[Conformity]:
        patterns, self._patterns = self._patterns, None
        with self._problems.contained("patterns"):
            return patterns.finish() if patterns else []
        return []

    def prepare(self, new: Config) -> None:
        """The last step that may refuse a reload: open the page's new address. If it raises, nothing has changed."""
        if new.web and self._web:
            self._web.serve_with(new.web)
        elif new.web:
            self._serve(new)

    def _serve(self, config: Config) -> None:
        from agent.web.server import StatusServer

        server = StatusServer(config, self._health, self._state_dir)
        server.start()
        self._web = server

    def reconfigure(self, old: Config, new: Config) -> None:
        """Stop the parts that cannot go on under the new config."""
        moved = old.mqtt != new.mqtt
        self.stop(
            readings=moved or old.readings != new.readings,
            sparkplug=moved or _devices(old) != _devices(new),
            web=new.web is None,
        )
        if self._web:
            self._web.reconfigure(new)

    def stop(self, *, readings: bool = True, sparkplug: bool = True, web: bool = True) -> None:
        if readings and self._readings:
            with self._problems.contained("readings"):
                self._readings.stop()
            self._readings = None
        if sparkplug and self._sparkplug:
            with self._problems.contained("sparkplug"):
                self._sparkplug.stop()
            self._sparkplug = None
        if web and self._web:
            with self._problems.contained("web"):
                self._web.stop()
            self._web = None
