import base64
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.commands import intake, ledger
from agent.commands.board import AlarmBoard
from agent.commands.desk import MOST_WAVEFORM_SAMPLES, CommandDesk
from agent.commands.equipment import Owner
from agent.commands.intake import Intake
from agent.commands.ledger import Ledger
from agent.commands.reading import read_command
from agent.config.root import Config
from agent.messages.base import encode
from agent.messages.command import Command, Reply
from agent.messages.detection import State
from agent.messages.machine import MachineState


class Pump:
    """Equipment in alarm, with a desk."""

    def __init__(self, folder):
        self.state = MachineState(machine="pump", channel="pump", status="alarm", stage=2, worst_channel="nde")
        self.done, self.published, self.journal = [], [], []
        self.ledger = Ledger(folder)
        self.board = AlarmBoard(self.ledger, self)
        self.desk = CommandDesk(self.ledger, self.board, self)

    def command(self, action, target="pump", id="1", **more):
        return self.desk.carry_out(Command(id=id, action=action, target=target, **more))

    @property
    def shown(self):
        return self.board.follow(self.state)

    def machines(self):
        return {"pump": self.state}

    def channels(self):
        return {name: State(channel=name, status="good", since_sample=0) for name in ("de", "nde")}

    def channels_of(self, machine):
        return ["de", "nde"]

    def owner_of(self, channel):
        return Owner("machine", "pump")

    def verdict_on(self, owner):
        return self.state

    def reset(self, channels):
        self.done += channels

    clear = reset

    def waveform(self, channel):
        return (np.arange(10**6, dtype=np.float32), 96_000.0, "g") if channel == "nde" else None

    def note(self, *entry):
        self.journal.append(entry)

    def publish(self, message):
        self.published.append(self.board.follow(message))


def test_an_id_acts_once_also_after_a_restart(tmp_path):
    pump = Pump(tmp_path)
    assert [pump.command("reset", note="new bearing").ok for _ in range(2)] == [True, True]
    assert (pump.done, pump.journal) == (["de", "nde"], [("pump", "reset", "new bearing")])
    pump = Pump(tmp_path)
    assert (pump.command("reset").ok, pump.command("reset", "de").ok, pump.done) == (True, False, [])


def test_a_command_that_a_power_cut_interrupted_is_neither_repeated_nor_called_done(tmp_path):
    pump = Pump(tmp_path)
    pump.reset = lambda channel: 1 / 0
    with pytest.raises(ZeroDivisionError):
        pump.command("reset")
    pump = Pump(tmp_path)
    reply = pump.command("reset")
    assert (reply.ok, "interrupted" in reply.reason, pump.done) == (False, True, [])


def test_a_refusal_does_not_use_up_the_id(tmp_path):
    pump = Pump(tmp_path)
    assert "Did you mean 'pump'?" in pump.command("shelve", "pmup", hours=1).reason
    assert "`hours` is missing" in pump.command("shelve").reason
    assert (pump.journal, pump.shown.shelved_until) == ([], None)
    assert pump.command("shelve", hours=1).ok


def test_the_ids_are_bounded_and_waveforms_do_not_push_out_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "MOST_IDS", 5)
    monkeypatch.setattr(ledger, "MOST_WAVEFORM_IDS", 2)
    pump = Pump(tmp_path)
    pump.command("reset", "de", id="old")
    for action, resets in (("waveform", 1), ("acknowledge", 2)):
        for number in range(6):
            assert pump.command(action, id=f"{action}{number}").ok
        pump.command("reset", "de", id="old")
        assert len(pump.done) == resets


def test_a_healthy_machine_cannot_be_acknowledged_in_advance(tmp_path):
    pump = Pump(tmp_path)
    pump.state.status = "good"
    assert "nothing to acknowledge" in pump.command("acknowledge").reason
    pump.state.status = "alarm"
    assert not pump.shown.acknowledged


def test_a_shelving_is_published_survives_a_restart_and_ends_by_itself(tmp_path, monkeypatch):
    pump = Pump(tmp_path)
    pump.command("shelve", "de", hours=2)
    assert [each.channel for each in pump.published if each.shelved_until] == ["pump", "de", "nde"]
    pump, now = Pump(tmp_path), time.time()
    for later_s, published in ((7100, []), (7201, [None] * 3)):
        assert pump.shown.shelved_until
        monkeypatch.setattr(time, "time", lambda later_s=later_s: now + later_s)
        pump.board.beat()
        pump.board.publish_changes()
        assert [each.shelved_until for each in pump.published] == published


def test_a_waveform_is_the_worst_channels_and_is_bounded(tmp_path):
    pump = Pump(tmp_path)
    reply = pump.command("waveform")
    samples = np.frombuffer(base64.b64decode(reply.samples), "<f4")
    assert (reply.channel, len(samples), samples[-1]) == ("nde", MOST_WAVEFORM_SAMPLES, 10**6 - 1)
    assert "no recent samples" in pump.command("waveform", "de", id="2").reason


def test_on_a_bad_disk_a_command_works_says_so_and_is_saved_later(tmp_path):
    pump = Pump(tmp_path / "away")
    assert "a restart may undo this" in pump.command("acknowledge").reason
    assert pump.shown.acknowledged
    (tmp_path / "away").mkdir()
    pump.board.beat()
    assert (pump.ledger.problem, Pump(tmp_path / "away").shown.acknowledged) == (None, True)


def test_a_damaged_file_hides_no_alarm(tmp_path):
    Pump(tmp_path).command("acknowledge")
    path = tmp_path / "commands.json"
    path.write_bytes(path.read_bytes()[:-9])
    assert not Pump(tmp_path).shown.acknowledged
    assert (tmp_path / "commands.json.corrupt-1").exists()


def test_the_first_stored_format_opens(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "stored/commands-v1/commands.json", tmp_path)
    pump = Pump(tmp_path)
    assert (pump.shown.acknowledged, pump.shown.shelved_until[:4]) == (True, "2026")
    assert (pump.command("reset", id="7f3").ok, pump.done) == (True, [])


def test_a_command_that_waited_too_long_or_meets_a_bug_is_refused(tmp_path, monkeypatch):
    pump, waiting, replies = Pump(tmp_path), [], []
    door = Intake(lambda: Config(commands=True), pump.desk.carry_out, waiting.append)
    pump.clear = lambda channel: 1 / 0
    door.submit(Command(id="1", action="clear", target="pump"), "a test", replies.append)
    monkeypatch.setattr(intake, "STALE_S", -1)
    door.submit(Command(id="2", action="reset", target="pump"), "a test", replies.append)
    for order in waiting:
        order()
    assert [(reply.ok, reply.reason.split()[0]) for reply in replies] == [(False, "Internal"), (False, "The")]
    assert pump.done == []


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.sampled_from(["reset", "\ud83d"]),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=200)
@given(st.binary() | st.dictionaries(st.sampled_from([*Command.__struct_fields__, "x"]), JSON).map(json.dumps))
def test_any_payload_is_a_command_or_gets_a_refusal_that_can_be_sent(payload):
    result = read_command(payload.encode() if isinstance(payload, str) else payload)
    assert isinstance(result, Command) or (isinstance(result, Reply) and not json.loads(encode(result))["ok"])


def test_a_reset_of_the_machine_ends_its_shelving(tmp_path):
    pump = Pump(tmp_path)
    pump.command("shelve", hours=1, id="1")
    pump.command("reset", "de", id="2")
    assert pump.shown.shelved_until
    pump.command("reset", id="3")
    assert Pump(tmp_path).shown.shelved_until is None
