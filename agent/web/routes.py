"""What the status page's server answers. Nothing here changes the agent."""

import re
import threading
from http import HTTPStatus
from importlib import resources

import msgspec

from agent.config.detection import DetectionSettings
from agent.web import metrics
from agent.web.budget import CpuBudget
from agent.web.events import Event
from agent.web.excerpt import Excerpt
from agent.web.listener import Query, Refusal, Response, Route
from agent.web.live import Live
from agent.web.replay import replay
from agent.web.sketch import plot_close_up, plot_signal
from agent.web.spectra import plot_machine_spectra, plot_signal_spectra
from agent.web.trend.points import Points
from agent.web.trend.views import plot_trend, trend_csv

ASSET_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
LONGEST_SPAN_S = 20 * 365 * 86_400  # what lies further back was stamped by a clock that was not set


def _json(value: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response([msgspec.json.encode(value)], "application/json", status)


def _download(body: list[bytes], content_type: str, words: str, suffix: str) -> Response:
    name = re.sub(r"[^A-Za-z0-9]+", "-", words).strip("-")
    return Response(body, content_type, headers={"Content-Disposition": f'attachment; filename="{name}{suffix}"'})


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
    def __init__(self, live: Live, budget: CpuBudget) -> None:
        self._live, self._health, self._budget = live, live.health, budget
        self._plotting, self._replaying = threading.Lock(), threading.Lock()

    def by_path(self) -> dict[str, Route]:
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
            "/data/trend": self._one_at_a_time(self._trend),
            "/data/event": self._one_at_a_time(self._event),
            "/data/wav": self._one_at_a_time(self._wav),
            "/data/replay": self._replay,
        }
        return public | internal | assets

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
        return Response([metrics.exposition(self._health(), dict(self._live.channels))], metrics.CONTENT_TYPE)

    def _overview(self, query: Query) -> Response:
        health, config = self._health(), self._live.config
        # A list, as a script's objects reorder names like "3" and already hold names like "constructor".
        channels = [{"name": name, **msgspec.structs.asdict(channel)} for name, channel in health.channels.items()]
        for channel in channels:
            channel["sensitivity"] = config.detection_for(channel["name"]).sensitivity
            if live := self._live.channels.get(channel["name"]):
                channel.update(summary=live.summary, judged_s=live.judged_s)
        sensitivity = config.detection.sensitivity  # for the events of a channel that is gone
        return _json(
            {"health": health, "channels": channels, "events": self._live.events(), "sensitivity": sensitivity}
        )

    def _channel(self, query: Query) -> Response:
        excerpt, live = self._recent(query), self._live.channels.get(query["channel"])
        rate_ratio = live.recorder.channel.true_rate_hz / excerpt.rate_hz if live else 1.0
        return _json({"signal": plot_signal(excerpt, excerpt.end), "spectra": plot_signal_spectra(excerpt, rate_ratio)})

    def _spectra(self, query: Query) -> Response:
        live = self._live.channels.get(query.get("channel", ""))
        if not (live and live.analysed):
            raise Refusal(HTTPStatus.NOT_FOUND, "The spectra come with the next summary of good data.")
        return _json(plot_machine_spectra(*live.analysed))

    def _trend(self, query: Query) -> Response:
        span = query.get("span_s", "")
        return _json(plot_trend(self._points(query), float(span) if span.isdecimal() else LONGEST_SPAN_S))

    def _trend_csv(self, query: Query) -> Response:
        return _download([trend_csv(self._points(query))], "text/csv", f"{query['channel']} trend", ".csv")

    def _points(self, query: Query) -> Points:
        if "channel" not in query:
            raise Refusal(HTTPStatus.BAD_REQUEST, "Name a channel: add ?channel=NAME to the address.")
        points = self._live.trends.read(query["channel"])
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
            return _json(replay(excerpt, self._live.config, channel, sensitivity, origin, self._budget.pace))
        finally:
            self._replaying.release()

    def _recent(self, query: Query) -> Excerpt:
        if excerpt := self._live.recent(query.get("channel", "")):
            return excerpt
        raise Refusal(HTTPStatus.NOT_FOUND, "No samples of this channel have been judged yet.")

    def _around(self, query: Query) -> tuple[Event, Excerpt]:
        for event in self._live.events():
            if str(event.id) == query.get("event") and (excerpt := self._live.around(event)):
                return event, excerpt
        raise Refusal(HTTPStatus.NOT_FOUND, "The signal around this event is not held, or not yet judged.")
