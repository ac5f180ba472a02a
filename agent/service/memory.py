"""What each channel has learned: an archive for each rate, unit and scale that the channel has had."""

import logging
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from agent.channel import Channel
from agent.messages.detection import State
from agent.service.archive import GENERATION, MOST_FORMATS, ArchiveHeader, Saved, SignalFormat, archive_names
from agent.service.shelf import Shelf

log = logging.getLogger(__name__)

LOST = "What it had learned was lost, perhaps with an alarm. Make sure that the machine is healthy, and reset it."


class Memory:
    """Never raises for a bad disk or file.

    Only a reset or a clear lowers a channel's stage, and only a reset lets a complete reference be overwritten.
    """

    def __init__(self, state_dir: Path) -> None:
        self.shelf = Shelf(state_dir)
        self._headers: dict[str, dict[str, ArchiveHeader]] = {}  # by channel and archive, read once
        self._warnings: dict[tuple[str, str], str] = {}  # by channel and subject

    @property
    def error(self) -> str | None:
        return self.shelf.error

    def problems(self) -> list[str]:
        """For `vibgate status`: a disk that cannot be written, and each channel whose reference does not apply."""
        return [*filter(None, [self.error]), *self._warnings.copy().values()]

    def last_state(self, name: str) -> State:
        """What the archives' headers say of a channel."""
        state = State(status="learning", since_sample=0)
        if last := self._latest(name):
            state.stage = max(header.stage for header in self._headers_of(name).values())
            state.stage_now = last.stage if last.stage_now is None else last.stage_now
            state.armed, state.zone, state.defect = bool(last.armed), last.zone, last.defect
        return state

    def last_signal(self, name: str) -> SignalFormat | None:
        return last.signal if (last := self._latest(name)) else None

    def load(self, name: str) -> Saved | None:
        """What the channel saved last."""
        signal = self.last_signal(name)
        return self._read(name, archive) if signal and (archive := self._archive_for(name, signal)) else None

    def recall(
        self, name: str, signal: SignalFormat, new_channel: Callable[[], Channel], *, distrust: bool = False
    ) -> tuple[Channel, bool]:
        """A channel that goes on from what was saved, and whether anything was saved for this signal.

        With `distrust` that is set aside instead. The stage carries over in every case.
        """
        last, channel, restored = self.last_state(name), new_channel(), False
        archive = self._archive_for(name, signal)
        if archive and (saved := self._read(name, archive)):
            try:
                if distrust:
                    raise ValueError("the channel keeps failing with it")
                channel.restore(saved.learned)
                if saved.header.reset:
                    channel.reset_degradation()
                restored = True
            except Exception as error:
                log.warning("%s learns anew, and %s is set aside: %s", name, archive, error)
                self.shelf.discard(archive)
                self._warn(name, "loss", LOST)
                # Until the next save, the header alone keeps the stage.
                self._write(name, archive, Saved(replace(saved.header, armed=False, after_loss=True), {}))
                channel = new_channel()
        channel.carry_over(last)
        channel.doubt = LOST if (name, "loss") in self._warnings else ""
        self._warn_if_unarmed(signal, channel)
        return channel, restored

    def remember(self, signal: SignalFormat, channel: Channel) -> None:
        name, state, headers = channel.name, channel.state, self._headers_of(channel.name)
        self._warn_if_unarmed(signal, channel)
        archive = self._archive_for(name, signal) or self._spare_archive(name)
        if archive is None:
            self._warn(name, "armed", f"it has {MOST_FORMATS} references, so that for {signal} is not saved")
            return
        serial = 1 + max((header.serial for other, header in headers.items() if other != archive), default=-1)
        header = ArchiveHeader(signal, state.stage, False, state.armed, state.stage_now, state.zone, state.defect)
        self._write(
            name,
            archive,
            Saved(replace(header, serial=serial, after_loss=(name, "loss") in self._warnings), channel.learned()),
        )

    def mark_reset(self, name: str) -> bool:
        """Reset all that is saved of a channel. False if it has learned nothing."""
        found = {archive: saved for archive in list(self._headers_of(name)) if (saved := self._read(name, archive))}
        for archive, (header, learned) in found.items():
            reset = replace(header, stage=0, stage_now=0, armed=False, reset=True, after_loss=False)
            self._write(name, archive, Saved(reset, learned))
        self._drop_warnings(name)
        return bool(found)

    def lower_stage(self, name: str, stage: int, new_channel: Callable[[SignalFormat], Channel]) -> None:
        """After a clear, no archive of another rate or scale may bring the old stage back."""
        for archive, header in list(self._headers_of(name).items()):
            if header.stage > stage and (saved := self._read(name, archive)):
                channel = new_channel(header.signal)
                channel.restore(saved.learned)
                channel.carry_over(replace(channel.state, stage_now=stage))
                channel.clear_alarm()
                self._write(name, archive, Saved(replace(header, stage=stage, stage_now=stage), channel.learned()))

    def forget(self, name: str) -> None:
        for archive in archive_names(name):
            self.shelf.delete(archive)
        self._headers.pop(name, None)
        self._drop_warnings(name)

    def _warn_if_unarmed(self, signal: SignalFormat, channel: Channel) -> None:
        headers = self._headers_of(channel.name).values()
        others = [header.signal for header in headers if header.worth_keeping and not header.signal.matches(signal)]
        if channel.state.armed or not (others or channel.state.stage):
            self._warnings.pop((channel.name, "armed"), None)
            return
        cause = f"is for {others[0]}, and the signal is now {signal}" if others else "is lost"
        outlook = (
            "A worn machine is not learned as healthy: run `vibgate reset` after the repair"
            if channel.state.stage
            else "A new one is being learned: make sure that the machine is healthy"
        )
        text = f"the degradation alarm is not armed, as its healthy reference {cause}. {outlook}"
        self._warn(channel.name, "armed", text)

    def _warn(self, name: str, subject: str, cause: str) -> None:
        if (name, subject) not in self._warnings:
            log.warning("channel %s: %s", name, cause)
        self._warnings[name, subject] = f"channel {name}: {cause}"

    def _drop_warnings(self, name: str) -> None:
        self._warnings = {key: text for key, text in self._warnings.items() if key[0] != name}

    def _headers_of(self, name: str) -> dict[str, ArchiveHeader]:
        if name not in self._headers:
            found = {archive: self._read(name, archive) for archive in archive_names(name)}
            self._headers[name] = {archive: saved.header for archive, saved in found.items() if saved}
        return self._headers[name]

    def _latest(self, name: str) -> ArchiveHeader | None:
        return max(self._headers_of(name).values(), key=lambda header: header.serial, default=None)

    def _archive_for(self, name: str, signal: SignalFormat) -> str | None:
        return next((each for each, header in self._headers_of(name).items() if header.signal.matches(signal)), None)

    def _spare_archive(self, name: str) -> str | None:
        headers = self._headers_of(name)
        unused = [archive for archive in archive_names(name) if archive not in headers]
        spent = sorted((each for each in headers if not headers[each].worth_keeping), key=lambda a: headers[a].serial)
        return next(iter(unused + spent), None)

    def _write(self, name: str, archive: str, saved: Saved) -> None:
        header = self._headers_of(name)[archive] = replace(saved.header, generation=GENERATION)
        self.shelf.store(archive, Saved(header, saved.learned))

    def _read(self, name: str, archive: str) -> Saved | None:
        saved, trouble = self.shelf.fetch(archive)
        if saved and trouble:
            self._warn(name, "copy", f"{trouble}. It goes on from the last good copy, with its stage")
        if (trouble and not saved) or (saved and saved.header.after_loss):
            self._warn(name, "loss", LOST)
        return saved
