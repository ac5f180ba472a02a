"""`scan --report`: the status page's plots for recordings, as one file that needs nothing else."""

import base64
import hashlib
import time
from importlib import resources
from pathlib import Path
from string import Template

from agent import __version__
from agent.channel import Channel
from agent.detection.judged import Judged
from agent.errors import RunError
from agent.history.files import encode
from agent.messages.base import Message
from agent.messages.machine import MachineState
from agent.storage import write_atomically
from agent.web.recording import Recording
from agent.web.section import Section, SectionBuilder

PLOT_BYTES, CLOSE_UP_BYTES = 10_000_000, 700_000
MOST_SECTIONS = 1000
SCRIPTS = "text axes chart zoom signal spectra waterfall trend parts trouble tiles section report"


class Report:
    """An Observer of every channel of a scan. Only `close` touches `path`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._recording = Recording("")
        self._recordings: list[Recording] = []  # those with a section, or with something that was not read
        self._building: dict[Channel, SectionBuilder] = {}
        self._sections: list[Section] = []
        self._unlisted = 0

    def begin(self, title: str, period_s: float | None = None) -> None:
        """What follows is of another file or folder. With `period_s`, its files are snapshots."""
        self._finish_sections()
        self._recording = Recording(title, period_s, self._recording.number + 1)

    def add_file(self, name: str, start_sample: int) -> None:
        self._recording.add_file(name, start_sample)

    def add_unread(self, cause: str) -> None:
        self._recording.unread.add(cause)

    def add_warning(self, text: str) -> None:
        self._recording.warnings.add(text)

    def on_machine(self, state: MachineState) -> None:
        self._recording.add_verdict(state)

    def on_judged(self, channel: Channel, judged: Judged) -> None:
        self._builder(channel).add_judged(judged)

    def on_message(self, channel: Channel, message: Message) -> None:
        self._builder(channel).add_message(message)

    def close(self) -> None:
        self._finish_sections()
        shown = {section.recording for section in self._sections}
        recordings = [each for each in self._recordings if each.number in shown or each.has_remarks]
        data = {"sections": self._sections, "recordings": [each.told() for each in recordings]}
        page = _page({"version": __version__, "made_s": time.time(), "unlisted": self._unlisted, **data})
        try:
            write_atomically(self._path, page)
        except OSError as error:
            raise RunError(f"cannot write the report {self._path}: {error.strerror}") from None

    def _builder(self, channel: Channel) -> SectionBuilder:
        if channel not in self._building:
            self._building[channel] = SectionBuilder(self._recording, channel)
        return self._building[channel]

    def _finish_sections(self) -> None:
        for builder in self._building.values():
            self._sections.append(builder.finish())
            self._shrink()
        if self._building or self._recording.has_remarks:
            self._recordings.append(self._recording)
        self._recording.forget_files()
        self._building.clear()

    def _shrink(self) -> None:
        """What goes first: the channels with least to show, and the slightest close-up of the one that has most."""
        if len(self._sections) > MOST_SECTIONS:
            self._sections.remove(min(reversed(self._sections), key=_interest))
            self._unlisted += 1
        plotted = [section for section in self._sections if section.details]
        while sum(len(section.details or b"") for section in plotted) > PLOT_BYTES:
            dullest = min(reversed(plotted), key=_interest)
            dullest.drop_plots()
            plotted.remove(dullest)
        while sum(len(close_up) for section in plotted for close_up in section.close_ups.values()) > CLOSE_UP_BYTES:
            max(plotted, key=lambda section: len(section.close_ups)).close_ups.popitem()


def _interest(section: Section) -> tuple[int, bool, bool, float, int]:
    rough = section.zone in ("C", "D") or "limit" in section.event_counts
    return section.stage, rough, section.defect is not None, section.cut_share, sum(section.event_counts.values())


def _page(data: object) -> bytes:
    assets = resources.files("agent.web") / "assets"
    script = "\n".join((assets / f"{name}.js").read_text("utf-8") for name in SCRIPTS.split())
    style = (assets / "page.css").read_text("utf-8")
    page = Template((assets / "report.template").read_text("utf-8")).substitute(
        script=script,
        script_hash=_hash(script),
        style=style,
        style_hash=_hash(style),
        data=encode(data).decode().replace("<", "\\u003c"),  # so that no name can end the element
    )
    return page.encode()


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
