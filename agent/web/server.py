"""The status page, as the service sees it."""

import errno
import logging
import threading
from collections.abc import Callable

from agent.config.root import Config
from agent.config.web import WebSettings
from agent.errors import RunError
from agent.history.history import History
from agent.messages.health import Health
from agent.web.access import Access
from agent.web.budget import CpuBudget
from agent.web.listener import Listener
from agent.web.routes import Obey, Routes

log = logging.getLogger(__name__)


class StatusServer:
    """Shows the history. Building it opens no port, and raises UsageError for a bad token file."""

    def __init__(self, config: Config, health: Callable[[], Health], history: History, obey: Obey) -> None:
        self._settings = config.web or WebSettings()  # those that it is served with
        self._access = Access(self._settings)
        self._budget = CpuBudget()
        self._routes = Routes(config, health, history, obey, self._budget)
        self._listener: Listener | None = None

    @property
    def url(self) -> str:
        return _url(self._settings)

    def start(self) -> None:
        """Raises RunError when the port cannot be opened."""
        self._listener = self._listen(self._settings, self._access)

    def reconfigure(self, config: Config) -> None:
        self._routes.reconfigure(config)

    def serve_with(self, settings: WebSettings) -> None:
        """Raises RunError when a new address cannot be opened. The page then stays as it is, behind its old token."""
        access = Access(settings)
        if self._listener and _url(settings) == self.url:
            self._listener.access = access
        else:
            self._move(settings, access)
        self._settings, self._access = settings, access

    def stop(self) -> None:
        self._close()

    def _move(self, settings: WebSettings, access: Access) -> None:
        if settings.port == self._settings.port:  # the old address may be in the way, as 127.0.0.1 is of 0.0.0.0
            self._close()
        try:
            listener = self._listen(settings, access)
        except RunError:
            self._listener = self._listener or self._listen(self._settings, self._access)
            raise
        self._close()
        self._listener = listener

    def _listen(self, settings: WebSettings, access: Access) -> Listener:
        try:
            listener = Listener(settings.host, settings.port, access, self._routes.site(), self._budget)
        except OSError as error:
            in_use = error.errno == errno.EADDRINUSE
            cause = "another program uses that port; stop it or set web.port" if in_use else error.strerror
            raise RunError(f"cannot serve the status page at {_url(settings)}: {cause}") from None
        threading.Thread(target=listener.serve_forever, args=(0.2,), name="web", daemon=True).start()
        log.info("the status page is at %s", _url(settings))
        return listener

    def _close(self) -> None:
        if self._listener:
            self._listener.shutdown()
            self._listener.server_close()
            self._listener = None


def _url(settings: WebSettings) -> str:
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    return f"http://{host}:{settings.port}/"
