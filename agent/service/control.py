"""How `vibgate status`, `reload` and the operator's commands reach the running agent.

The sockets are in Linux's abstract namespace, so they work with a state folder that is private or read-only,
and leave no file behind. Any local user may ask for the status; only the agent's user and root may give orders.
"""

import logging
import os
import select
import socket
import struct
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from agent.config.root import Config
from agent.digest import digest
from agent.errors import RunError, UsageError
from agent.messages.command import Command, Reply
from agent.messages.health import Health
from agent.service.state_folder import state_folder

log = logging.getLogger(__name__)

VERSION = 1
REQUEST_BYTES, REQUEST_S = 1 << 16, 1.0
STATUS_REPLY_S, ORDER_REPLY_S = 15.0, 80.0  # systemd gives a reload 90 s


class Request(msgspec.Struct):
    """An empty one asks for the health alone."""

    reset: list[str] = []
    reload: bool = False
    note: str = ""  # of the reset
    command: Command | None = None

    @property
    def is_order(self) -> bool:
        return self.reload or bool(self.reset) or self.command is not None


class Response(msgspec.Struct):
    health: Health | None = None
    error: str | None = None
    wrong_usage: bool = False
    reply: Reply | None = None


def file_alias(path: Path, overrides: Sequence[str]) -> str:
    """Names an agent whatever its config file holds by now. Overrides can start several agents from one file."""
    identity = sorted(each for each in overrides if each.startswith(("gateway", "state_dir")))
    return f"file {path.parent.resolve() / path.name} {identity}"


def process_alias(pid: int | str) -> str:
    return f"process {pid}"


def _names(config: Config, *, by_gateway: bool) -> list[str]:
    """Outside the unit, nobody knows the state folder that systemd gave the agent; its gateway name stands in."""
    names = [f"folder {os.path.realpath(state_folder(config))}"]
    if by_gateway and not config.state_dir:
        names.append(f"gateway {config.gateway}")
    return names


def _address(name: str) -> str:
    return f"\0vibgate.v{VERSION}.{digest(os.fsencode(name))[:32]}"


def ask(config: Config | None, request: Request, aliases: Sequence[str] = ()) -> Health | None:
    """None if no agent runs on this config, or under one of the aliases."""
    response = exchange(config, request, aliases)
    return response.health if response else None


def exchange(config: Config | None, request: Request, aliases: Sequence[str] = ()) -> Response | None:
    names = _names(config, by_gateway="STATE_DIRECTORY" not in os.environ) if config else []
    for name in [*names, *aliases]:
        with socket.socket(socket.AF_UNIX) as line:
            line.settimeout(ORDER_REPLY_S if request.is_order else STATUS_REPLY_S)
            try:
                line.connect(_address(name))
                line.sendall(msgspec.json.encode(request))
                line.shutdown(socket.SHUT_WR)
                response = msgspec.json.decode(line.makefile("rb").read(), type=Response)
            except (ConnectionRefusedError, FileNotFoundError):
                continue
            except (OSError, msgspec.DecodeError) as error:
                raise RunError(f"the agent runs but does not answer ({error})") from error
        if response.error:
            raise (UsageError if response.wrong_usage else RunError)(response.error)
        return response
    return None


class ControlServer:
    """Listens at once, and answers after `start`. `obey` returns once an order is carried out, or raises why not."""

    def __init__(
        self,
        config: Config,
        aliases: Sequence[str],
        health: Callable[[], Health],
        obey: Callable[[Request], Reply | None],
    ) -> None:
        self._health, self._obey = health, obey
        self._listeners: list[socket.socket] = []
        self._stop = threading.Event()
        for name in [*_names(config, by_gateway="STATE_DIRECTORY" in os.environ), *aliases]:
            listener = socket.socket(socket.AF_UNIX)
            try:
                listener.bind(_address(name))
                listener.listen()
                self._listeners.append(listener)
            except OSError as error:
                listener.close()
                log.warning("`vibgate status` may not find this agent: %s", error.strerror)

    def start(self) -> None:
        threading.Thread(target=self._serve, name="control", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)  # wakes the thread
            listener.close()

    def _serve(self) -> None:
        while self._listeners and not self._stop.is_set():
            with suppress(OSError, ValueError):  # a caller that went away, or a listener closed by `stop`
                for listener in select.select(self._listeners, [], [])[0]:
                    with listener.accept()[0] as line:
                        line.settimeout(REQUEST_S)
                        line.sendall(msgspec.json.encode(self._answer(line)))

    def _answer(self, line: socket.socket) -> Response:
        try:
            request = msgspec.json.decode(line.recv(REQUEST_BYTES), type=Request)
            if request.is_order:
                _, user, _ = struct.unpack("iII", line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
                if user not in (0, os.getuid()):
                    raise RunError("only root and the agent's own user may give it orders; try sudo")
                if reply := self._obey(request):
                    return Response(reply=reply)
        except (RunError, UsageError, msgspec.DecodeError, RecursionError) as error:
            return Response(error=str(error), wrong_usage=isinstance(error, UsageError))
        return Response(health=self._health())
