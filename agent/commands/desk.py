"""Carries out commands, each once, and says what came of them."""

import base64
import difflib

from agent.commands.board import AlarmBoard
from agent.commands.equipment import Equipment, Owner
from agent.commands.ledger import Ledger, Run, digest_of
from agent.commands.reading import reply_to
from agent.messages.command import Command, Reply

MOST_WAVEFORM_SAMPLES = 1 << 18  # 1.4 MB as base64


class Refused(Exception):
    """Nothing was done. The text is a sentence for the operator."""


class CommandDesk:
    """For the service's thread. What a reply calls done is on the disk, unless the reply says that it is not."""

    def __init__(self, ledger: Ledger, board: AlarmBoard, equipment: Equipment) -> None:
        self._ledger, self._board, self._equipment = ledger, board, equipment

    def carry_out(self, command: Command) -> Reply:
        try:
            if earlier := self._ledger.earlier_run(command):
                return _repeated(command, earlier)
            reply = self._waveform(command) if command.action == "waveform" else self._change(command)
        except Refused as refusal:
            return reply_to(command, str(refusal), ok=False)
        self._ledger.record(command, finished=True)
        span = f"For {command.hours:g} h. " if command.action == "shelve" and command.hours else ""
        self._equipment.note(command.target, command.action, (span + command.note).strip())
        self._board.publish_changes()
        if self._ledger.problem and command.action != "waveform":
            reply.reason += " The disk cannot be written, so a restart may undo this."
        return reply

    def reset(self, target: str) -> str:
        """The repair is done, so a shelving ends: it must not hide the next alarm. Raises Refused."""
        owner, channels = self._find(target)
        self._equipment.reset(channels)
        if owner.name == target and owner.key in self._ledger.shelved:
            self._board.shelve(owner, 0)
            self._ledger.save()
        verdict = self._equipment.verdict_on(owner)
        stays = f" {owner.name} is still in alarm: {verdict.reason}" if verdict and verdict.status == "alarm" else ""
        return f"{target} is reset. What comes next is learned as normal and healthy.{stays}"

    def _change(self, command: Command) -> Reply:
        owner, channels = self._find(command.target)
        if command.action == "acknowledge":
            return reply_to(command, self._acknowledge(owner), ok=True)
        if command.action == "shelve":
            return reply_to(command, self._shelve(owner, command.hours), ok=True)
        # These two change other files. If the power fails between the writes, the id must already count as used.
        self._ledger.record(command, finished=False)
        done = self._clear(command.target, channels) if command.action == "clear" else self.reset(command.target)
        return reply_to(command, done, ok=True)

    def _find(self, target: str) -> tuple[Owner, list[str]]:
        """Whose alarm is meant, and which channels. A machine goes before a channel of the same name."""
        machines, channels = self._equipment.machines(), self._equipment.channels()
        if target in machines:
            return Owner("machine", target), [name for name in self._equipment.channels_of(target) if name in channels]
        if target in channels:
            return self._equipment.owner_of(target), [target]
        alike = difflib.get_close_matches(target, [*machines, *channels], n=1)
        raise Refused(f"There is no machine or channel {target!r}." + (f" Did you mean {alike[0]!r}?" if alike else ""))

    def _acknowledge(self, owner: Owner) -> str:
        verdict = self._equipment.verdict_on(owner)
        if verdict is None or verdict.status != "alarm":
            return f"{owner.name} has no alarm, so there is nothing to acknowledge."
        self._board.acknowledge(owner, verdict)
        return f"The alarm of {owner.name} is acknowledged, until it gets worse or comes again."

    def _shelve(self, owner: Owner, hours: float | None) -> str:
        if hours is None:
            raise Refused("`hours` is missing. It says how long the alarm is set aside, and 0 ends that.")
        if until := self._board.shelve(owner, hours):
            return f"The alarm of {owner.name} is shelved until {until[:16].replace('T', ' ')} UTC. Measuring goes on."
        return f"The alarm of {owner.name} is not shelved any more."

    def _clear(self, target: str, channels: list[str]) -> str:
        before = self._stage_of(channels)
        self._equipment.clear(channels)
        after = self._stage_of(channels)
        if not before:
            return f"{target} has no raised stage, so there is nothing to clear."
        if after == before:
            return f"{target} stays at stage {after}, because the vibration that was measured last is still that high."
        return f"The stage of {target} fell from {before} to {after}. The healthy reference is kept."

    def _stage_of(self, channels: list[str]) -> int:
        states = self._equipment.channels()
        return max((states[channel].stage for channel in channels), default=0)

    def _waveform(self, command: Command) -> Reply:
        """Of a machine, that of its worst channel, or else of the first that has one."""
        if command.target in self._equipment.channels():
            candidates = [command.target]
        else:
            owner, candidates = self._find(command.target)
            worst = self._equipment.machines()[owner.name].worst_channel
            candidates = [worst] if worst else candidates
        for channel in candidates:
            if waveform := self._equipment.waveform(channel):
                samples, rate_hz, unit = waveform
                samples = samples[-MOST_WAVEFORM_SAMPLES:]
                reply = reply_to(command, f"The last {len(samples) / rate_hz:.3g} s of {channel}.", ok=True)
                reply.channel, reply.rate_hz, reply.unit = channel, float(rate_hz), unit
                reply.samples = base64.b64encode(samples.astype("<f4").tobytes()).decode()
                return reply
        raise Refused(f"{', '.join(candidates)} has no recent samples.")


def _repeated(command: Command, earlier: Run) -> Reply:
    """A sender that missed the reply can send the command again, and learns that it was carried out."""
    if earlier.digest != digest_of(command) or command.action == "waveform":
        raise Refused("This id was already used. Send the command with a new one.")
    if not earlier.finished:
        raise Refused("The agent was interrupted while it ran this id. Look at the state, and use a new id if needed.")
    return reply_to(command, "This id was already run, and is not run again.", ok=True)
