import math
import re
import shutil
import struct
from itertools import count
from pathlib import Path

import pytest
from msgspec.structs import replace

from agent.config.loader import load_config
from agent.config.modbus import BLOCK_REGISTERS, ModbusSettings
from agent.errors import UsageError
from agent.messages.condition import CAUSES, CleanLevels, Levels, Summary
from agent.messages.detection import State
from agent.messages.machine import MachineState
from agent.outputs.modbus import layout
from agent.outputs.modbus.addresses import DERIVED, AddressMap, Holder, derived_address
from agent.outputs.modbus.layout import UNKNOWN
from agent.outputs.modbus.registers import Registers
from agent.outputs.tags import CHANNEL_TAGS, MACHINE_TAGS
from tests.rigs.manual import text_of

DE, PUMP = Holder("channel", "de"), Holder("machine", "pump")
GOOD = State(channel="de", status="good", since_sample=0, armed=True, zone="B")
SPAN = {"start_sample": 0, "end_sample": 1, "rate_hz": 1.0, "unit": "g", "quality": 1.0, "raw": Levels()}
SUMMARY = Summary(channel="de", **SPAN, shaft_hz=24.5, clean=CleanLevels(rms=0.5, velocity_rms_mm_s=1.5))
VERDICT = MachineState(machine="pump", status="good", zone="B")
BEARING = "machines=[{name: pump, rpm: 1480, bearing: {bpfo: 3.05, bpfi: 4.95}}]"
NAN = pytest.approx(math.nan, nan_ok=True)


def read(*messages, at=1.0, beat=True, source="type: simulator"):
    """The channel's block and the machine's. The messages come at time 0."""
    registers = Registers(load_config(None, [f"sources=[{{{source}, channels: [de]}}]", BEARING]), 0.0)
    for message in messages:
        registers.follow(message, 0.0)
    if beat:
        registers.beat(at)
    return registers.block_of(DE, at), registers.block_of(PUMP, at)


def float_at(block, offset):
    return struct.unpack(">f", struct.pack(">HH", *block[offset : offset + 2]))[0]


def test_a_healthy_machine_reads_as_good_and_what_is_not_measured_as_unknown():
    channel, machine = read(GOOD, SUMMARY, VERDICT, at=7.5)
    assert (channel[:8], machine[:8]) == ([1, 0, 0, 2, 0, 0, 0, 1], [1, 0, 0, 2, 0, 0, 0, 0])
    assert [float_at(channel, offset) for offset in (10, 12, 14, 24)] == [1.5, 0.5, NAN, 24.5]
    assert (float_at(machine, 10), channel[30], channel[40:43]) == (1.5, 7, [7, 7, UNKNOWN])


UNSEEN = {
    "nothing has come": lambda: read(),
    "only a saved state has come": lambda: read(GOOD, VERDICT),
    "the sensor is bad": lambda: read(SUMMARY, replace(GOOD, status="bad", kind="flatline"), VERDICT),
    "all samples were cut": lambda: read(GOOD, SUMMARY, replace(SUMMARY, clean=CleanLevels()), VERDICT),
    "the summaries have stopped": lambda: read(GOOD, SUMMARY, VERDICT, at=46),
    "the agent has stalled": lambda: read(GOOD, SUMMARY, VERDICT, at=11, beat=False),
}


@pytest.mark.parametrize("cause", UNSEEN)
def test_what_is_unknown_or_stale_never_reads_as_zero_or_good(cause):
    for block in UNSEEN[cause]():
        assert block[0] in (UNKNOWN, layout.STATUSES["bad"])
        assert [*block[1:5], block[7]] == [UNKNOWN] * 5
        assert [float_at(block, offset) for offset in range(10, 30, 2)] == [NAN] * 10


def test_an_alarm_stays_however_old_it_is_and_its_age_stops_short_of_unknown():
    alarm = replace(VERDICT, status="alarm", stage=3, zone="D", cause="vane_pass", acknowledged=True)
    assert read(GOOD, SUMMARY, alarm, at=1e6)[1][:6] == [4, 3, UNKNOWN, 4, 98, 1]
    assert read(GOOD, SUMMARY, alarm, at=1e6)[1][30] == UNKNOWN - 1
    assert read(GOOD, SUMMARY, replace(alarm, cause=None))[1][4] == 99


def test_stage_zero_needs_a_reference_and_no_defect_needs_a_speed():
    channel, machine = read(replace(GOOD, armed=False), replace(SUMMARY, shaft_hz=None), VERDICT)
    assert (channel[1], machine[1], channel[4]) == (UNKNOWN,) * 3


def test_a_snapshot_is_fresh_until_the_next_is_overdue():
    channel, _ = read(GOOD, SUMMARY, at=3600, source="type: mqtt, topic: t, rate: 1000, snapshots: true")
    assert (channel[0], float_at(channel, 10), channel[40]) == (1, 1.5, 3600)


def test_the_layout_has_every_cause_and_is_the_one_in_the_manual():
    assert set(CAUSES) < set(layout.CAUSES)
    assert {each.tag for each in layout.CHANNEL + layout.MACHINE} < {*CHANNEL_TAGS, *MACHINE_TAGS}
    page = text_of("docs/reference/modbus.md")
    rows = [(int(offset), int(age)) for offset, age in re.findall(r"^\| (\d+) \| (\d+) \|", page, re.M)]
    assert rows == [(each.offset, each.age_offset) for each in layout.CHANNEL]
    for codes in (layout.STATUSES, layout.ZONES, layout.CAUSES):
        assert ", ".join(f"{code} {name}" for name, code in codes.items()) in page
    assert f"{len(DERIVED):,} blocks" in page


def rival_of(holder):
    others = (Holder("channel", f"a{number}") for number in count())
    return next(other for other in others if derived_address(other) == derived_address(holder))


def test_a_new_name_with_the_same_address_moves_aside_for_good(tmp_path):
    rival = rival_of(DE)
    for holders in ([DE], [rival, DE], [rival]):
        addresses = AddressMap(ModbusSettings(), tmp_path)
        addresses.place(holders)
        addresses.save()
        assert addresses.holders[derived_address(DE)] == DE
    assert addresses.address_of(rival) == derived_address(DE) + BLOCK_REGISTERS


def test_the_first_stored_format_opens_and_addresses_are_those_of_the_first_layout(tmp_path):
    shutil.copy(Path(__file__).parents[3] / "stored/modbus-v1/modbus.json", tmp_path)
    addresses = AddressMap(ModbusSettings(), tmp_path)
    assert [addresses.address_of(each) for each in (rival_of(DE), DE, PUMP)] == [13250, 13200, 60650]


@pytest.mark.parametrize(("pins", "cause"), [("{a: 75}", "multiple of 50"), ("{a: 50, b: 50}", "both have")])
def test_blocks_that_would_overlap_are_refused(pins, cause):
    with pytest.raises(UsageError, match=cause):
        load_config(None, [f"modbus.channels={pins}"])
