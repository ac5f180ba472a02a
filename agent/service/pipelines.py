"""All of the service's sources together: which of them run, and how they start and end."""

import time
from collections.abc import Callable, Iterator, Mapping

from agent.config.root import Config
from agent.service.channel_runner import ChannelRunner
from agent.service.pipeline import Pipeline
from agent.service.reload import same_input
from agent.service.shared import SharedServices

CLOSE_SOURCES_S = 2.0


class Pipelines:
    """Iterating and `runners` are safe from any thread. `note_progress` feeds the watchdog."""

    def __init__(self, shared: SharedServices, note_progress: Callable[[], None]) -> None:
        self._shared, self._note_progress = shared, note_progress
        self._running: list[Pipeline] = []  # replaced, never changed, as other threads read it
        self.incomplete = False  # a stop came before all had started

    def __iter__(self) -> Iterator[Pipeline]:
        return iter(self._running)

    def runners(self) -> dict[str, ChannelRunner]:
        return {runner.name: runner for pipeline in self._running for runner in pipeline.runners}

    def plan(self, config: Config) -> list[Pipeline]:
        """The pipelines for a config: running ones where the input is the same, else new ones not yet started."""
        running = [each for each in self._running if same_input(each.settings, self._shared.config, config)]
        return [
            next((each for each in running if each.settings == settings), None)
            or Pipeline(settings, settings.build(config.mqtt), self._shared)
            for settings in config.sources
        ]

    def start(
        self, planned: list[Pipeline], earlier: Mapping[str, ChannelRunner], stopping: Callable[[], bool]
    ) -> None:
        """Start those that do not run yet. That can be slow, so a stop cuts it short."""
        self._running = [each for each in self._running if each in planned]
        for pipeline in planned:
            if pipeline not in self._running:
                if stopping():
                    self.incomplete = True
                    return
                self._running = [*self._running, pipeline]
                pipeline.start(earlier)
        self._running = planned
        self._shared.machines.settle()

    def close(self, but_for: list[Pipeline]) -> None:
        """Judge what has already arrived, then end the channels."""
        closing = [each for each in self._running if each not in but_for]
        for pipeline in closing:
            pipeline.stop()
        deadline = time.monotonic() + CLOSE_SOURCES_S
        for pipeline in closing:
            pipeline.join(deadline - time.monotonic())
        for pipeline in closing:
            while pipeline.turn():
                self._note_progress()
            pipeline.finish()
