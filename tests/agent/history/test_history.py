"""The history with the page off, over real channels."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from agent.channel import Channel
from agent.config.condition import DegradationSettings, MachineSettings, SummarySettings
from agent.config.history import HistorySettings
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.errors import RunError
from agent.history import saver, signals
from agent.history.events import Event
from agent.history.files import content_of
from agent.history.history import History
from agent.history.logbook import MOST_EVENTS
from agent.history.spectra import healthy_of
from agent.messages.condition import Degradation, Limit
from agent.messages.detection import Anomaly, State
from agent.messages.machine import MachineState
from tests.rigs.waiting import wait_until
from tests.rigs.web import RATE, recording

STORED = Path(__file__).parents[2] / "stored"
SECOND = recording(1)
SECTIONS = {
    "summary": SummarySettings(interval_s=1),
    "degradation": DegradationSettings(reference_points=6),
    "machines": [MachineSettings(name="feed", channels=["de", "nde"], limits={"rms": 0.15})],
}


@contextmanager
def running(folder, **sections):
    history = History(Config(**SECTIONS | sections), folder)
    history.start()
    yield history
    history.stop()


def channel_of(history, name="de"):
    return Channel(name, RATE, "g", history.config, observers=[history], traced=False)


def wear(channel):
    for gain, snapshot in zip([1] * 7 + [2.5] * 6, np.split(recording(13), 13), strict=True):
        channel.push_snapshot(gain * snapshot)


def flood(history, count):
    """A loose sensor, with verdicts made by hand."""
    channel = channel_of(history, "loose")
    for start in range(0, count * RATE, RATE):
        spike = Anomaly(state="closed", kind="spike", start_sample=start, end_sample=start + 1, scores={}, reason="")
        history.on_message(channel, spike)
        history.on_judged(channel, Judged(start, SECOND, SECOND < 9))


def kinds(events):
    return [event.kind for event in events]


@pytest.mark.parametrize("captures_mb", [3, 0])
def test_an_alarms_evidence_outlives_a_flood_and_a_restart(tmp_path, caplog, captures_mb):
    settings = {"history": HistorySettings(captures_mb)}
    with running(tmp_path, **settings) as history:
        wear(channel_of(history))
        alarms = history.journal("nde")
        flood(history, 2 * MOST_EVENTS)
    assert {"degradation", "limit"} == set(kinds(alarms)) and all(each.reason in caplog.text for each in alarms)
    with running(tmp_path, **settings) as history:
        assert [(each.id, each.reason) for each in history.journal("de")] == [(e.id, e.reason) for e in alarms]
        assert all(bool(history.around(alarm)) == bool(captures_mb) for alarm in alarms)
        assert len(history.events()) == MOST_EVENTS + len(alarms)


def test_an_alarm_is_on_the_disk_at_once_with_its_trend_signal_and_spectra(tmp_path, monkeypatch):
    def after_a_power_cut():
        with running(tmp_path) as later:
            alarms = [event for event in later.events() if event.kind == "degradation"]
            stages, roles = later.trends.read("de")["stage"], {each.role for each in later.spectra.read("de")}
            return alarms and later.around(alarms[0]) and stages.any() and {"alarm", "healthy"} <= roles

    monkeypatch.setattr(saver, "FIRST_SAVE_S", 3600)
    with running(tmp_path) as history:
        wear(channel_of(history))
        wait_until(after_a_power_cut, "the save", pause_s=0.3)


def test_an_event_keeps_its_whole_length_and_its_signal_through_a_restart(tmp_path):
    with running(tmp_path) as history:
        channel = channel_of(history)
        channel.push(recording(6))
        channel.skip(40 * RATE)
        (growing,) = history.events()
        channel.push(recording(5))
    with running(tmp_path) as history:
        (gap,) = history.events()
        assert growing.ongoing and growing.duration_s > 35
        assert (gap.open, gap.duration_s) == (False, 40) and history.around(gap).start <= 2 * RATE
        history.note("de", "reset", "")
        assert history.events()[0].id == gap.id + 1


def test_an_event_that_a_power_cut_left_open_no_longer_goes_on(tmp_path):
    with running(tmp_path) as history:
        channel_of(history).skip(20 * RATE)
    with running(tmp_path) as history:
        (gap,) = history.events()
        assert gap.open and not gap.ongoing and gap.duration_s > 15


def test_an_open_limit_is_closed_after_a_restart_by_its_message_or_for_want_of_its_engine(tmp_path):
    def limit(state, sample):
        return Limit(indicator="rms", value=1, limit=1, state=state, onset_sample=0, raised_sample=sample, reason=state)

    with running(tmp_path) as history:
        for name in ("de", "nde"):
            history.on_message(channel_of(history, name), limit("open", 0))
    with running(tmp_path) as history:
        assert len(history.logbook.standing()) == 2
        history.on_message(channel_of(history), limit("closed", 9 * RATE))
        channel_of(history, "nde").push_snapshot(SECOND)
        assert [(event.reason, event.open) for event in history.events()] == [("open", False)] * 2
        assert history.events()[1].duration_s == 9 and not history.logbook.standing()


def test_a_machines_journal_has_its_alarms_verdicts_and_commands(tmp_path):
    def verdict(status, cause=None):
        history.follow(
            MachineState(machine="feed", status=status, cause=cause, time="2027-01-01T00:00:00Z", reason=status)
        )

    alarm = Degradation(indicator="rms", stage=1, onset_sample=0, raised_sample=9, reason="Worn.")
    with running(tmp_path) as history:
        verdict("good")
        history.on_message(channel_of(history, "nde"), alarm)
        verdict("alarm", "unbalance")
        history.note("feed", "acknowledge", "Seen.")
        history.note("fan", "reset", "Another machine.")
    with running(tmp_path) as history:
        verdict("alarm")
        assert history.logbook.standing() == {1}
        history.note("nde", "clear", "Greased.")
        history.follow(State(channel="nde", status="good", since_sample=0))
        verdict("good")
        assert [entry.reason for entry in history.journal("de")] == ["good", "Greased.", "Seen.", "alarm", "Worn."]
        assert not history.logbook.standing()


def test_damage_to_the_events_costs_only_the_line_that_it_hits(tmp_path):
    with running(tmp_path) as history:
        for note in "abc":
            history.note("de", "acknowledge", note)
    path = tmp_path / "events.v1"
    path.write_bytes(path.read_bytes().replace(b'"b"', b'"x"') + b'\n0123 {"id":')
    with running(tmp_path) as history:
        history.note("de", "acknowledge", "d")
    with running(tmp_path) as history:
        assert [event.reason for event in history.events()] == ["d", "c", "a"]


def test_what_cannot_be_saved_is_said_shown_and_saved_later(tmp_path):
    def complains():
        try:
            return history.check()
        except RunError as error:
            return str(error)

    with running(folder := tmp_path / "missing") as history:
        history.note("de", "reset", "")
        assert "cannot save the events" in wait_until(complains) and history.events()
        folder.mkdir()
    assert not complains()
    with running(folder) as history:
        assert kinds(history.events()) == ["reset"]


def test_a_reset_replaces_the_healthy_spectra_and_an_older_reference_gets_presumed_ones(tmp_path):
    def healthy_rms(history):
        (healthy,) = healthy_of(history.spectra.read("de")).values()
        return healthy.role, healthy.velocity.top

    snapshots = np.split(recording(11), 11)
    with running(tmp_path) as history:
        channel = channel_of(history)
        for gain in (1, 0.5):
            channel.reset_degradation()
            for snapshot in snapshots[:7]:
                channel.push_snapshot(gain * snapshot)
            assert healthy_rms(history) == ("healthy", pytest.approx(1.6 * gain, rel=0.1))
    with running(tmp_path / "upgraded") as history:
        upgraded = channel_of(history)
        upgraded.restore(channel.learned())
        for snapshot in snapshots:
            upgraded.push_snapshot(0.5 * snapshot)
        assert healthy_rms(history) == ("presumed", pytest.approx(0.8, rel=0.1))


def test_the_waveform_is_the_last_snapshot_or_the_last_seconds(tmp_path):
    with running(tmp_path) as history:
        assert history.waveform("de") is None
        snapshots, stream, samples = channel_of(history), channel_of(history, "nde"), recording(16)
        for snapshot in np.split(samples, [RATE, 13 * RATE])[:2]:
            snapshots.push_snapshot(snapshot)
        stream.push(samples)
        assert history.waveform("de")[1:] == (RATE, "g")
        np.testing.assert_array_equal(history.waveform("de")[0], samples[RATE : 13 * RATE])
        end = history.signals.recent("nde").end
        np.testing.assert_array_equal(history.waveform("nde")[0], samples[end - 10 * RATE : end])


def test_all_channels_share_one_bound_even_when_all_have_events(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "SHARED_BYTES", 400_000)
    monkeypatch.setattr(signals, "CAPTURING_BYTES", 200_000)
    with running(tmp_path) as history:
        channels, held = [channel_of(history, f"c{number}") for number in range(20)], []
        for start in range(0, 9 * RATE, RATE):
            for channel in channels:
                if start == 3 * RATE:
                    where = {"start_sample": start + 9, "end_sample": start + 99}
                    history.on_message(channel, Anomaly(state="closed", kind="shock", **where, scores={}, reason=""))
                history.on_judged(channel, Judged(start, SECOND, SECOND < 9))
                excerpts = filter(None, (history.signals.recent(each.name) for each in channels))
                held.append(sum(piece.size for excerpt in excerpts for piece in excerpt.pieces))
        assert 500_000 < max(held) < 700_000 and held[-1] < 440_000
        assert all(history.around(event).start <= event.start for event in history.events())


@pytest.mark.parametrize("sample", ["captures-v1", "history-v1"])
def test_what_a_release_has_stored_opens_whole(tmp_path, sample):
    """The captures are those of the first release. Never renew either sample."""
    shutil.copytree(STORED / sample, tmp_path, dirs_exist_ok=True)
    for _ in range(2):
        with running(tmp_path) as history:
            listed = [f"{e.id} {e.channel} {e.kind} {e.duration_s:g} {e.reason}" for e in history.events()]
            excerpts = filter(None, map(history.around, history.events()))
            listed += [f"signal {each.start} {each.end} {each.rate_hz:g} {each.unit}" for each in excerpts]
            listed += [f"{each.role} {each.time_s:g} {each.velocity.lines[0]}" for each in history.spectra.read("de")]
            assert listed == (tmp_path / "expected.txt").read_text().splitlines()


def test_an_ordinary_event_is_saved_after_a_rest_and_without_a_capture(tmp_path, monkeypatch):
    monkeypatch.setattr(saver, "FIRST_SAVE_S", 3600)
    monkeypatch.setattr(saver, "FIRST_EVENTS_S", 0.01)
    with running(tmp_path) as history:
        for word in ("first", "second"):
            history.logbook.add(Event(next(history.logbook.ids), "de", "gap", 0, word))
            wait_until(lambda word=word: word.encode() in content_of(tmp_path / "events.v1"), "the save")
            wait_until(lambda: history._saver._resting, "the rest")
