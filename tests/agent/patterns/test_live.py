import csv
import json

import msgspec
import numpy as np
import pytest

from agent.config.loader import load_config
from agent.errors import UsageError
from agent.messages.base import rfc3339
from agent.messages.condition import CleanLevels
from agent.patterns import history
from agent.patterns.columns import text_in
from agent.patterns.live import MAX_WAITING, LivePatterns
from agent.patterns.model import save_model
from tests.rigs.command import Running, vibgate, write_config
from tests.rigs.service import summary


def live(folder, patterns, readings=("load",)):
    sources = [{"type": "mqtt", "topic": "raw", "rate": 1000, "channels": ["de", "nde"]}]
    topics = {name: {"topic": name} for name in readings}
    return LivePatterns(load_config(write_config(folder, sources=sources, readings=topics, patterns=patterns)), folder)


def give(patterns, channel, time, rms, **readings):
    message = msgspec.structs.replace(summary(channel), time=rfc3339(time), clean=CleanLevels(rms=rms))
    return patterns.on_summary(message, readings)


def recorded(folder, *columns):
    files = sorted((folder / "history").glob("readings-*.csv"))
    rows = [row for path in files for row in csv.DictReader(path.read_text().splitlines())]
    return [tuple(row[column] for column in columns) for row in rows]


def test_summaries_of_one_interval_make_one_row_in_whatever_order_they_come(tmp_path):
    patterns = live(tmp_path, {"record": True})
    for channel, time, rms in [("de", 10, 1.0), ("de", 20, 2.0), ("nde", 14, 3.0), ("nde", 24, None), ("nde", 34, 5.0)]:
        give(patterns, channel, time, rms, load=7.0)
    patterns.finish()
    assert recorded(tmp_path, "load", "de", "nde") == [("7.0", "1.0", "3.0"), ("7.0", "2.0", ""), ("7.0", "", "5.0")]


def test_a_fleets_channel_makes_no_row(tmp_path):
    patterns = live(tmp_path, {"record": True})
    for channel in ("node7-x", "de", "nde"):
        give(patterns, channel, 10, 1.0)
    give(patterns, "node7-x", 20, 1.0)
    patterns.finish()
    assert recorded(tmp_path, "de", "nde") == [("1.0", "1.0")]


def test_a_silent_channel_holds_nothing_up_for_long_and_falls_in_again(tmp_path):
    patterns = live(tmp_path, {"record": True})
    for row in range(20):
        give(patterns, "de", 10 * row, row)
    assert len(recorded(tmp_path)) == 20 - MAX_WAITING
    give(patterns, "nde", 190, 19)
    assert recorded(tmp_path, "de", "nde")[-2:] == [("18", ""), ("19", "19")]


@pytest.mark.parametrize("text", ["=1+1", "-dry", "@mix", 'oil, "light"', "süß"])
def test_text_stays_text_in_the_history_and_names_the_same_context(tmp_path, text):
    history.RowRecorder(tmp_path / "history", ["product", "cold"]).write({"product": text, "cold": -5.0}, 0)
    [(cell, number)] = recorded(tmp_path, "product", "cold")
    assert cell[0] not in "=+-@"
    assert (text_in(cell), number) == (text, "-5.0")


def test_the_history_is_bounded_and_spares_other_files(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "ROWS_PER_FILE", 10)
    monkeypatch.setattr(history, "MAX_BYTES", 1000)
    (tmp_path / "history").mkdir()
    (tmp_path / "history/notes.csv").write_text("mine")
    recorder = history.RowRecorder(tmp_path / "history", ["a"])
    for row in range(200):
        recorder.write({"a": row}, row)
    assert recorded(tmp_path, "a") == [(str(row),) for row in range(160, 200)][-len(recorded(tmp_path)) :]
    assert 20 <= len(recorded(tmp_path)) <= 40
    assert (tmp_path / "history/notes.csv").exists()


def test_a_folder_that_cannot_be_written_is_one_warning_and_recording_resumes(tmp_path, caplog):
    (tmp_path / "history").write_text("in the way")
    recorder = history.RowRecorder(tmp_path / "history", ["a"])
    for row in range(3):
        recorder.write({"a": row}, row)
    (tmp_path / "history").unlink()
    recorder.write({"a": 3}, 3)
    assert caplog.text.count("cannot record the history") == 1
    assert recorded(tmp_path, "a") == [("3",)]


def test_a_model_for_other_columns_is_refused(model, tmp_path):
    save_model(model, tmp_path / "model.json")
    with pytest.raises(UsageError, match="made for other columns: product, p1"):
        live(tmp_path, {"model": "model.json"}, readings=["speed"])


def test_a_reading_may_not_take_a_channels_name(tmp_path):
    with pytest.raises(UsageError, match="'de' is also"):
        live(tmp_path, {"record": True}, readings=["de"])


def test_the_agent_records_a_history_learns_from_it_and_then_publishes_a_misfit(broker, tmp_path):
    heard, rng = broker.subscribe("vibgate/#"), np.random.default_rng(0)
    sensor = {"type": "mqtt", "topic": "raw", "format": "f32le", "rate": 2000, "snapshots": True, "unit": "g"}
    sections = {
        "gateway": "g",
        "state_dir": "state",
        "mqtt": broker.settings,
        "sources": [sensor | {"channels": ["de", "nde"]}],
        "readings": {"duty": {"topic": "plc", "path": "duty"}},
    }

    def operate(duty, level, rows):
        heard.publish("plc", json.dumps({"duty": duty}), retain=True)
        count = len(heard.on("vibgate/g/nde/summary")) + rows
        tone = np.sin(2 * np.pi * 50 * np.arange(2000) / 2000)[:, None]
        for _ in range(rows):
            heard.publish("raw", (level * (tone + rng.normal(0, 0.3, (2000, 2)))).astype("<f4").tobytes())
        heard.wait_for("vibgate/g/nde/summary", count=count)

    heard.publish("plc", json.dumps({"duty": "light"}), retain=True)
    with Running("run", "-c", write_config(tmp_path, **sections, patterns={"record": True})) as agent:
        agent.wait_for_log("subscribed to plc")
        agent.wait_for_log("subscribed to raw")
        for duty, level in [("light", 1.0), ("heavy", 1.4)] * 2:
            operate(duty, level, 16)
        assert agent.stop() == 0
    tables = (tmp_path / "state/history").iterdir()
    options = ["--context", "duty", "--component", "pump=de,nde"]
    vibgate("train", "patterns", *tables, "-o", tmp_path / "model.json", *options, status=0)

    with Running("run", "-c", write_config(tmp_path, **sections, patterns={"model": "model.json"})) as agent:
        agent.wait_for_log("subscribed to plc")
        agent.wait_for_log("subscribed to raw")
        operate("heavy", 1.4, 10)
        operate("light", 1.4, 30)
        message = heard.wait_for("vibgate/g/+/conformity")[0]
        assert agent.stop() == 0
    assert (message["channel"], message["cause"], message["context"]) == ("pump", "component", {"duty": "light"})
    assert message["start_sample"] >= 10  # the new duty may reach the agent after the first snapshots
    assert message["fits_context"] == {}
    assert message["seq"] > 0
