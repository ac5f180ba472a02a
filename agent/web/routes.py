"""What the status page's server answers. Only a command changes the agent."""

import re
import threading
from collections.abc import Callable
from http import HTTPStatus
from importlib import resources
from urllib.parse import quote

import msgspec

from agent.config.detection import DetectionSettings
from agent.config.root import Config
from agent.history.events import Event
from agent.history.excerpt import Excerpt
from agent.history.files import encode
from agent.history.history import History
from agent.history.spectra import machine_spectra
from agent.history.spectra_store import thinned
from agent.history.trend.points import Points
from agent.messages.command import Command, Reply
from agent.messages.health import Health
from agent.web import metrics
from agent.web.budget import CpuBudget
from agent.web.listener import Query, Refusal, Response, Route, Site
from agent.web.overview import Overview
from agent.web.replay import replay
from agent.web.sketch import plot_close_up, plot_signal
from agent.web.spectra import plot_signal_spectra
from agent.web.trend import plot_trend, trend_csv

Obey = Callable[[Command], Reply]

BUTTONS = ("acknowledge", "clear", "shelve")
SHOWN_OF_JOURNAL = 200
ASSET_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
LONGEST_SPAN_S = 20 * 365 * 86_400  # what lies further back was stamped by a clock that was not set


def _json(value: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response([encode(value)], "application/json", status)


def _download(body: list[bytes], content_type: str, words: str, suffix: str) -> Response:
    """Browsers take the name in any script. The one in ASCII is for other programs."""
    plain, name = (re.sub(r"\W+", "-", words, flags=flags).strip("-") + suffix for flags in (re.ASCII, re.UNICODE))
    disposition = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
    return Response(body, content_type, headers={"Content-Disposition": disposition})


def _constant(response: Response) -> Route:
    return lambda query: response


def _assets() -> dict[str, Route]:
    return {
        f"/{file.name}": _constant(Response([file.read_bytes()], f"{content_type}; charset=utf-8"))
        for file in (resources.files("agent.web") / "assets").iterdir()
        if (content_type := ASSET_TYPES.get(file.name.rpartition(".")[2]))
    }


def _sensitivity(text: str) -> float:
    try:
        return msgspec.convert({"sensitivity": float(text)}, DetectionSettings).sensitivity
    except ValueError as error:
        raise Refusal(HTTPStatus.BAD_REQUEST, f"That is no sensitivity: {error}") from None


class Routes:
    def __init__(
        self, config: Config, health: Callable[[], Health], history: History, obey: Obey, budget: CpuBudget
    ) -> None:
        self._health, self._history, self._obey, self._budget = health, history, obey, budget
        self._plotting, self._replaying = threading.Lock(), threading.Lock()
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._config, self._overviews = config, Overview(config, self._history)

    def site(self) -> Site:
        assets = _assets()
        public = {
            "/": assets.pop("/page.html"),
            "/healthz": self._healthz,
            "/metrics": self._metrics,
            "/trend.csv": self._one_at_a_time(self._trend_csv),
        }
        internal = {
            "/data/overview": self._overview,
            "/data/channel": self._one_at_a_time(self._channel),
            "/data/spectra": self._one_at_a_time(self._spectra),
            "/data/past-spectra": self._one_at_a_time(self._past_spectra),
            "/data/journal": self._journal,
            "/data/trend": self._one_at_a_time(self._trend),
            "/data/event": self._one_at_a_time(self._event),
            "/data/wav": self._one_at_a_time(self._wav),
            "/data/replay": self._replay,
        }
        return Site(public | internal | assets, {"/data/command": self._command})

    def _one_at_a_time(self, route: Route) -> Route:
        """For answers that need much memory."""

        def locked(query: Query) -> Response:
            with self._plotting:
                return route(query)

        return locked

    def _healthz(self, query: Query) -> Response:
        health = self._health()
        return _json(health, HTTPStatus.OK if health.working else HTTPStatus.SERVICE_UNAVAILABLE)

    def _metrics(self, query: Query) -> Response:
        return Response([metrics.exposition(self._health(), dict(self._history.channels))], metrics.CONTENT_TYPE)

    def _overview(self, query: Query) -> Response:
        return _json(self._overviews.of(self._health()))

    def _command(self, body: bytes) -> Response:
        if not self._config.commands:
            raise Refusal(HTTPStatus.FORBIDDEN, "Commands are off. Set `commands: on` in the config.")
        try:
            command = msgspec.json.decode(body, type=Command)
        except ValueError as error:
            raise Refusal(HTTPStatus.BAD_REQUEST, f"That is no command: {error}") from None
        if command.action not in BUTTONS:
            raise Refusal(HTTPStatus.FORBIDDEN, f"The page can only {', '.join(BUTTONS)}.")
        return _json(self._obey(command))

    def _channel(self, query: Query) -> Response:
        excerpt, seen = self._recent(query), self._history.channels.get(query["channel"])
        rate_ratio = seen.true_rate_hz / excerpt.rate_hz if seen else 1.0
        return _json({"signal": plot_signal(excerpt, excerpt.end), "spectra": plot_signal_spectra(excerpt, rate_ratio)})

    def _spectra(self, query: Query) -> Response:
        seen = self._history.channels.get(query.get("channel", ""))
        if not (seen and seen.analysed):
            raise Refusal(HTTPStatus.NOT_FOUND, "The spectra come with the next summary of good data.")
        return _json(machine_spectra(*seen.analysed))

    def _past_spectra(self, query: Query) -> Response:
        return _json(thinned(self._history.spectra.read(query.get("channel", ""))))

    def _journal(self, query: Query) -> Response:
        return _json(self._history.journal(query.get("channel", ""))[:SHOWN_OF_JOURNAL])

    def _trend(self, query: Query) -> Response:
        span = query.get("span_s", "")
        return _json(plot_trend(self._points(query), float(span) if span.isdecimal() else LONGEST_SPAN_S))

    def _trend_csv(self, query: Query) -> Response:
        return _download([trend_csv(self._points(query))], "text/csv", f"{query['channel']} trend", ".csv")

    def _points(self, query: Query) -> Points:
        if "channel" not in query:
            raise Refusal(HTTPStatus.BAD_REQUEST, "Name a channel: add ?channel=NAME to the address.")
        points = self._history.trends.read(query["channel"])
        if not len(points):
            raise Refusal(HTTPStatus.NOT_FOUND, "A channel's trend begins with its first summary.")
        return points

    def _event(self, query: Query) -> Response:
        event, excerpt = self._around(query)
        return _json(plot_close_up(excerpt, event))

    def _wav(self, query: Query) -> Response:
        event, excerpt = self._around(query)
        return _download(excerpt.wav(), "audio/wav", f"{event.channel} {event.kind} {event.id}", ".wav")

    def _replay(self, query: Query) -> Response:
        sensitivity = _sensitivity(query.get("sensitivity", ""))
        if not self._replaying.acquire(blocking=False):
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "Another replay is running. Try again in a moment.")
        try:
            event, excerpt = self._around(query) if "event" in query else (None, self._recent(query))
            channel, origin = (event.channel, event.start) if event else (query["channel"], excerpt.end)
            return _json(replay(excerpt, self._config, channel, sensitivity, origin, self._budget.pace))
        finally:
            self._replaying.release()

    def _recent(self, query: Query) -> Excerpt:
        if excerpt := self._history.signals.recent(query.get("channel", "")):
            return excerpt
        raise Refusal(HTTPStatus.NOT_FOUND, "No samples of this channel have been judged yet.")

    def _around(self, query: Query) -> tuple[Event, Excerpt]:
        for event in self._history.events():
            if str(event.id) == query.get("event") and (excerpt := self._history.around(event)):
                return event, excerpt
        raise Refusal(HTTPStatus.NOT_FOUND, "The signal around this event is not held, or not yet judged.")
