"""Keeps acknowledgements and shelvings up to date, and lays them over the states that are published."""

import logging
import time
from typing import TypeVar

from msgspec.structs import replace

from agent.commands.equipment import Equipment, Owner
from agent.commands.ledger import Ledger
from agent.commands.marks import Acknowledgement, Shelving
from agent.messages.base import Message, rfc3339
from agent.messages.condition import Degradation, Limit
from agent.messages.detection import State
from agent.messages.health import ChannelHealth
from agent.messages.machine import MachineState

log = logging.getLogger(__name__)

Markable = TypeVar("Markable", State, MachineState, ChannelHealth)


class AlarmBoard:
    """For the service's thread, but for `marked`. The engine knows nothing of the marks."""

    def __init__(self, ledger: Ledger, equipment: Equipment) -> None:
        self._ledger, self._equipment = ledger, equipment
        self._outdated: set[Owner] = set()  # what is published of them has the old marks

    def acknowledge(self, owner: Owner, verdict: MachineState) -> None:
        """The caller saves the ledger, also after `shelve`."""
        self._ledger.acknowledged[owner.key] = Acknowledgement.of(verdict)
        self._outdated.add(owner)

    def shelve(self, owner: Owner, hours: float) -> str | None:
        """Returns until when. 0 hours end a shelving."""
        self._ledger.shelved.pop(owner.key, None)
        if hours:
            self._ledger.shelved[owner.key] = Shelving(time.time() + hours * 3600, hours)
        self._outdated.add(owner)
        return self._shelved_until(owner)

    def follow(self, message: Message) -> Message:
        """See a message before it is published, and return it with its marks."""
        if not isinstance(message, State | MachineState | Degradation | Limit):
            return message
        if isinstance(message, MachineState):
            owner = Owner("machine", message.machine)
        else:
            owner = self._equipment.owner_of(message.channel)
        if owner.key in self._ledger.acknowledged:
            if not isinstance(message, State):
                self._review(owner, message)
            if owner.kind == "channel" and (verdict := self._equipment.verdict_on(owner)):
                self._review(owner, verdict)
        if isinstance(message, State):
            return self.marked(message, owner)
        return self.marked(message, owner) if isinstance(message, MachineState) else message

    def marked(self, state: Markable, owner: Owner) -> Markable:
        acknowledged = owner.key in self._ledger.acknowledged
        return replace(state, acknowledged=acknowledged, shelved_until=self._shelved_until(owner))

    def beat(self) -> None:
        """Call it about once a second. It ends the shelvings whose time is up, and tries a bad disk again."""
        shelved, now = self._ledger.shelved, time.time()
        changed = {key: later for key, shelving in shelved.items() if (later := shelving.at(now)) != shelving}
        for key, later in changed.items():
            kind, _, name = key.partition("/")
            self._outdated.add(Owner("machine" if kind == "machine" else "channel", name))
            if later:
                shelved[key] = later
            else:
                del shelved[key]
                log.info("The alarm of %s is no longer shelved", name)
        if changed or self._ledger.problem:
            self._ledger.save()

    def publish_changes(self) -> None:
        while self._outdated:
            kind, name = self._outdated.pop()
            if kind == "machine" and (verdict := self._equipment.machines().get(name)):
                self._equipment.publish(replace(verdict, time=rfc3339(time.time())))
            states = self._equipment.channels()
            for channel in self._equipment.channels_of(name) if kind == "machine" else [name]:
                if channel in states:
                    self._equipment.publish(states[channel])

    def _review(self, owner: Owner, news: MachineState | Degradation | Limit) -> None:
        acknowledged = self._ledger.acknowledged
        if (seen := acknowledged.get(owner.key)) is None or (later := seen.after(news)) == seen:
            return
        if later:
            acknowledged[owner.key] = later
        else:
            del acknowledged[owner.key]
            self._outdated.add(owner)
        self._ledger.save()

    def _shelved_until(self, owner: Owner) -> str | None:
        shelving = self._ledger.shelved.get(owner.key)
        return rfc3339(shelving.until) if shelving else None
