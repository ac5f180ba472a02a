"""The parts beside the channels. Each is imported only when it is configured, and none can stop the channels."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from agent.channel import Channel
from agent.commands.intake import Intake
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.history.history import History
from agent.messages.base import Message
from agent.messages.condition import Summary
from agent.messages.conformity import Conformity
from agent.messages.health import Health
from agent.outputs.output import Output
from agent.outputs.registry import configured_outputs
from agent.service.problems import Problems
from drivers.mqtt.readings import ReadingFeed

if TYPE_CHECKING:
    from agent.commands.mqtt import CommandLink
    from agent.patterns.live import LivePatterns
    from agent.web.server import StatusServer


class Extras:
    """Also the channels' Observer. The caller sets `intake` before it starts any part."""

    intake: Intake

    def __init__(self, config: Config, state_dir: Path, health: Callable[[], Health], problems: Problems) -> None:
        self._state_dir, self._health, self._problems = state_dir, health, problems
        self.history = History(config, state_dir)
        self._readings: ReadingFeed | None = None
        self._patterns: LivePatterns | None = None
        self._commands: CommandLink | None = None
        self._web: StatusServer | None = None
        self._outputs: dict[str, Output] = {}  # replaced, never changed, as other threads read it

    def starters(self, config: Config) -> dict[str, Callable[[], None]]:
        """By section, what starts each part that is wanted and does not run."""
        parts: dict[str, tuple[object, Callable[[Config], None]]] = {
            "readings": (self._readings, self._start_readings),
            "patterns": (self._patterns, self._start_patterns),
            **{
                section: (self._outputs.get(section), partial(self._start_output, section, kind))
                for section, kind in configured_outputs(config).items()
            },
            "commands": (self._commands, self._start_commands),
            "web": (self._web, self._start_web),
        }
        return {
            section: partial(start, config)
            for section, (running, start) in parts.items()
            if getattr(config, section) and not running
        }

    def latest_readings(self) -> Mapping[str, float | str]:
        return self._readings.latest() if self._readings else {}

    def warnings(self) -> list[str]:
        """Safe from any thread."""
        return [problem for part in [*self._outputs.values(), self._commands] if part and (problem := part.problem)]

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        with self._problems.contained("history"):
            self.history.on_judged(channel, judged)

    def on_message(self, channel: Channel, message: Message) -> None:
        with self._problems.contained("history"):
            self.history.on_message(channel, message)

    def follow(self, message: Message) -> list[Conformity]:
        """See a published message, and return those that follow from it."""
        self.show(message)
        with self._problems.contained("history"):
            self.history.follow(message)
        if self._patterns and isinstance(message, Summary):
            with self._problems.contained("patterns"):
                return self._patterns.on_summary(message, self.latest_readings())
        return []

    def show(self, message: Message) -> None:
        for section, output in self._outputs.items():
            with self._problems.contained(section):
                output.publish(message)

    def beat(self) -> None:
        """Call it about once a second."""
        for section, output in self._outputs.items():
            with self._problems.contained(section):
                output.beat()
        with self._problems.contained("saving the history"):
            self.history.check()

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
            self._start_web(new)

    def reconfigure(self, old: Config, new: Config) -> None:
        """Stop the parts that cannot go on under the new config."""
        moved = old.mqtt != new.mqtt
        goes_on = {
            "readings": not moved and old.readings == new.readings,
            "commands": not moved and new.commands,
            "web": new.web is not None,
            **{section: each.depends_on(old) == each.depends_on(new) for section, each in self._outputs.items()},
        }
        self.stop(lambda section: not goes_on[section])
        with self._problems.contained("history"):
            self.history.reconfigure(new)
        if self._web:
            self._web.reconfigure(new)

    def stop(self, ends: Callable[[str], bool] = lambda section: True) -> None:
        parts = {"commands": self._commands, "readings": self._readings, **self._outputs, "web": self._web}
        for section, part in parts.items():
            if part and ends(section):
                with self._problems.contained(section):
                    part.stop()
        self._commands = None if ends("commands") else self._commands
        self._readings = None if ends("readings") else self._readings
        self._web = None if ends("web") else self._web
        self._outputs = {section: output for section, output in self._outputs.items() if not ends(section)}

    def _start_readings(self, config: Config) -> None:
        self._readings = ReadingFeed(config.readings, config.mqtt)
        self._readings.start()

    def _start_patterns(self, config: Config) -> None:
        from agent.patterns.live import LivePatterns

        self._patterns = LivePatterns(config, self._state_dir)

    def _start_output(self, section: str, kind: type[Output], config: Config) -> None:
        output = kind(config, self._state_dir, self.intake.submit if config.commands else None)
        output.start()
        self._outputs = self._outputs | {section: output}

    def _start_commands(self, config: Config) -> None:
        from agent.commands.mqtt import CommandLink

        link = CommandLink(config, self.intake)
        link.start()
        self._commands = link

    def _start_web(self, config: Config) -> None:
        from agent.web.server import StatusServer

        server = StatusServer(config, self._health, self.history, partial(self.intake.call, origin="the status page"))
        server.start()
        self._web = server
