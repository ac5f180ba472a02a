"""The one door for commands: it turns away what comes too often, hands the rest to the desk, and logs each answer."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from agent.commands.reading import reply_to
from agent.config.root import Config
from agent.messages.base import rfc3339
from agent.messages.command import Answer, Command, Reply

log = logging.getLogger(__name__)

# How many may come at once, and how many a second after that.
COMMAND_RATE, WAVEFORM_RATE, LOGGED_REFUSAL_RATE = (60, 2.0), (10, 0.5), (30, 0.1)
STALE_S = 30.0
OFF = "Commands are off. Set `commands: on` in the config."
BUSY = "The agent is busy or stopping, and did nothing. Try again."


class Allowance:
    """A token bucket. Safe from any thread."""

    def __init__(self, at_once: int, per_s: float) -> None:
        self._at_once, self._per_s = at_once, per_s
        self._left, self._counted_at = float(at_once), time.monotonic()
        self._lock = threading.Lock()

    def take(self) -> bool:
        with self._lock:
            now = time.monotonic()
            self._left = min(self._at_once, self._left + (now - self._counted_at) * self._per_s)
            self._counted_at = now
            if allowed := self._left >= 1:
                self._left -= 1
            return allowed

    def __str__(self) -> str:
        return f"{self._at_once} at once, and then {self._per_s * 60:g} a minute"


class Intake:
    """Safe from any thread. `post` has a function called on the service's thread, where `carry_out` belongs."""

    def __init__(
        self,
        config: Callable[[], Config],
        carry_out: Callable[[Command], Reply],
        post: Callable[[Callable[[], None]], None],
    ) -> None:
        self._config, self._carry_out, self._post = config, carry_out, post
        self._commands, self._waveforms = Allowance(*COMMAND_RATE), Allowance(*WAVEFORM_RATE)
        self._logged_refusals, self._unlogged = Allowance(*LOGGED_REFUSAL_RATE), 0

    def submit(self, command: Command, origin: str, answer: Answer) -> None:
        """Never blocks. `answer` is called once, on any thread. `origin` names the way in, for the log."""
        allowance = self._waveforms if command.action == "waveform" else self._commands
        if not allowance.take():
            reason = f"Too many commands: the agent takes {allowance}. Send this one again later."
            answer(self.answered(reply_to(command, reason, ok=False), origin))
            return
        stale_at = time.monotonic() + STALE_S

        def take_up() -> None:
            stale = time.monotonic() > stale_at  # whoever sent it has given up, and the machine may have changed
            answer(self.answered(reply_to(command, BUSY, ok=False), origin) if stale else self.run(command, origin))

        self._post(take_up)

    def call(self, command: Command, origin: str) -> Reply:
        """Wait for the answer. Not for the service's thread."""
        outcome: Future[Reply] = Future()
        self.submit(command, origin, outcome.set_result)
        try:
            return outcome.result(STALE_S + 5)
        except TimeoutError:
            return reply_to(command, "The agent gave no answer in time. Look at the state.", ok=False)

    def run(self, command: Command, origin: str) -> Reply:
        """On the service's thread, at once and at any rate."""
        if not self._config().commands:
            return self.answered(reply_to(command, OFF, ok=False), origin)
        try:
            reply = self._carry_out(command)
        except Exception as error:  # a bug in one command must not end the measuring
            log.exception("The command %r failed", command.id)
            reply = reply_to(command, f"Internal error {error!r}. Look at the state.", ok=False)
        return self.answered(reply, origin)

    def answered(self, reply: Reply, origin: str) -> Reply:
        """Complete a reply, and log it. A flood of refusals is only counted."""
        reply.gateway, reply.time = self._config().gateway, rfc3339(time.time())
        if not reply.ok and not self._logged_refusals.take():
            self._unlogged += 1
            return reply
        if unlogged := self._unlogged:
            self._unlogged = 0
            log.warning("%d more commands were refused", unlogged)
        level, outcome = (logging.INFO, "") if reply.ok else (logging.WARNING, "refused. ")
        what = f"{reply.action!r} for {reply.target!r} (id {reply.id!r}, note {reply.note!r})"
        log.log(level, "Command %s from %s: %s%s", what, origin, outcome, reply.reason)
        return reply
