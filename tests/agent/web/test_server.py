import io
import json
import socket
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from msgspec.structs import replace

from agent.config.web import WebSettings
from agent.errors import RunError
from agent.history.signals import LONGEST_ON_PAGE_S
from agent.web import listener
from agent.web.budget import BURST_S, SHARE, CpuBudget
from drivers.simulation.pump import Pump, PumpSettings
from tests.rigs.command import Running, write_config
from tests.rigs.service import Hand, InProcess, by_hand
from tests.rigs.waiting import PATIENCE_S, free_port, wait_until
from tests.rigs.web import EPOCH_S, MARKUP, PUMP, RATE, Site, get, recording


def test_healthz_fails_only_when_the_engine_stands_still(site):
    site.broker.connected = False
    assert site.json("/healthz")["broker"]["connected"] is False
    site.working = False
    assert site.get("/healthz").status == 503


def test_metrics_hold_health_levels_and_escaped_names(tmp_path):
    with Site(tmp_path, "pump", MARKUP) as site:
        site.outbox.pending = 12
        site.channels["pump"].push(recording(14, gap=6))
        lines = site.get("/metrics").body.decode().splitlines()
    values = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    assert values["vibgate_outbox_pending"] == "12"
    assert values['vibgate_channel_status{channel="pump",status="good"}'] == "1"
    assert values['vibgate_channel_events_total{channel="pump",kind="gap"}'] == "1"
    assert float(values['vibgate_channel_rms{channel="pump",data="clean"}']) == pytest.approx(0.073, rel=0.1)
    assert values[r"""vibgate_channel_samples_total{channel="<img src=x onerror=alert(1)>\"\\&'"}"""] == "0"
    typed = [line.split()[2] for line in lines if line.startswith("# TYPE")]
    assert sorted(typed) == sorted({name.partition("{")[0] for name in values})


def test_metrics_say_whether_the_alarm_is_armed_and_what_it_sees(tmp_path):
    with Site(tmp_path, "worn", "new") as site:
        worn = site.channels["worn"]
        worn.state = replace(worn.state, armed=True, stage=2, stage_now=1, zone="D", defect="ball")
        text = site.get("/metrics").body.decode()
    wanted = ("armed", "stage_now", "zone", "defect")
    lines = [line.removeprefix("vibgate_channel_") for line in text.splitlines()]
    assert [line for line in lines if line.startswith(wanted) and not line.endswith(" 0")] == [
        'stage_now{channel="worn"} 1',
        'armed{channel="worn"} 1',
        'zone{channel="worn",zone="D"} 1',
        'defect{channel="worn",defect="ball"} 1',
    ]
    assert 'armed{channel="new"} 0' in lines and 'zone{channel="new"' not in text


def test_metrics_hold_the_machines_verdict_and_the_levels_behind_it(tmp_path):
    with Site(tmp_path, sections={"machines": [replace(PUMP, name="feed")]}) as site:
        site.channels["pump"].push(Pump(PumpSettings(), RATE).take(8 * RATE)[:, 0])
        site.pretend("pump", stage=1, stage_now=1, defect="ball")
        lines = site.get("/metrics").body.decode().replace("vibgate_", "").splitlines()
    values = {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines if line[0] != "#")}
    assert [name for name, value in values.items() if name.startswith("machine") and value] == [
        'machine_status{machine="feed",status="alarm"}',
        'machine_stage{machine="feed"}',
        'machine_stage_now{machine="feed"}',
        'machine_zone{machine="feed",zone="A"}',
        'machine_cause{machine="feed",cause="ball"}',
    ]
    assert values['channel_order_mm_s{channel="pump",order="1x"}'] == pytest.approx(1, rel=0.1)
    assert values['channel_speed_rpm{channel="pump"}'] == pytest.approx(PUMP.rpm, rel=0.01)
    assert values['channel_kurtosis{channel="pump",data="clean"}'] == pytest.approx(3, abs=0.5)
    assert 0 < values['channel_envelope_rms{channel="pump"}'] < values['channel_rms{channel="pump",data="clean"}']


def test_it_only_reads_and_only_its_own_files(site):
    page = site.get("/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    head = get(site.port, "/", "HEAD")
    assert (head.body, head.headers["Content-Length"]) == (b"", str(len(page.body)))
    assert get(site.port, "/data/replay", "POST").status == 405
    for path in (
        "/../server.py",
        "/report.template",
        "/data/channel",
        "/data/channel?channel=pump",
        "/data/wav?event=x",
        "/data/spectra?channel=pump",
        "/trend.csv?channel=../learned",
    ):
        assert site.get(path).status == 404


def test_a_port_in_use_is_named_and_a_stopped_server_frees_it(tmp_path):
    with Site(tmp_path) as first:
        first.get("/")
        with pytest.raises(RunError, match=rf"{first.port}.*web\.port"):
            Site(tmp_path, port=first.port).server.start()
    with Site(tmp_path, port=first.port) as second:
        assert second.get("/").status == 200


def test_a_reload_onto_a_busy_port_leaves_the_page_up_and_one_onto_a_free_port_moves_it(tmp_path):
    hand, first = Hand(), free_port()
    with InProcess(tmp_path, by_hand(hand, "a"), web=WebSettings(port=first)) as agent:
        hand.give(16)
        agent.wait_for("a/summary")
        with socket.create_server(("127.0.0.1", 0)) as other_program:
            second = other_program.getsockname()[1]
            agent.config = replace(agent.config, web=WebSettings(port=second))
            agent.service.reload()
            wait_until(lambda: "another program uses that port" in str(agent.service.health().problems), "a refusal")
            assert get(first, "/data/spectra?channel=a").status == 200
        agent.service.reload()
        wait_until(lambda: not agent.service.health().problems and refuses(first), "the move")
        assert get(second, "/data/spectra?channel=a").status == 200


def refuses(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) != 0


def test_a_page_that_cannot_move_on_its_own_port_stays_behind_its_token(tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef")
    with Site(tmp_path, token_file=tmp_path / "token") as site, socket.create_server(("127.0.0.2", site.port)):
        with pytest.raises(RunError, match=r"127\.0\.0\.2"):
            site.server.serve_with(WebSettings(host="127.0.0.2", port=site.port))
        assert site.get("/").status == 401
        site.server.serve_with(WebSettings(host="localhost", port=site.port))
        assert site.get("/").status == 200


def test_silent_clients_neither_pile_up_threads_nor_shut_others_out(site):
    before = threading.active_count()
    with ExitStack() as stack:
        for _ in range(3 * listener.MOST_CONNECTIONS):
            stack.enter_context(socket.create_connection(("127.0.0.1", site.port))).sendall(b"GET / HT")
        wait_until(lambda: threading.active_count() >= before + listener.MOST_CONNECTIONS - 1, "busy threads")
        assert site.get("/healthz").status == 200
        assert threading.active_count() < before + 2 * listener.MOST_CONNECTIONS  # some may be on their way out


def test_an_endless_request_is_dropped(site):
    with socket.create_connection(("127.0.0.1", site.port), PATIENCE_S) as client, pytest.raises(ConnectionError):
        for _ in range(10_000):
            client.sendall(b"x" * listener.LONGEST_REQUEST)
    assert site.get("/healthz").status == 200


def test_work_beyond_the_budget_is_slept_off():
    budget, work_s = CpuBudget(), BURST_S + 0.05

    def work():
        while time.thread_time() < work_s:
            budget.pace()

    worker, began = threading.Thread(target=work), time.monotonic()
    worker.start()
    worker.join()
    assert time.monotonic() - began > 0.9 * (work_s - BURST_S) / SHARE


def test_a_channel_shows_its_last_seconds_with_the_cuts_in_place(site):
    site.channels["pump"].push(recording(50, flatline=8, gap=40))
    site.channels["pump"].finish()
    plots = site.json("/data/channel?channel=pump")
    signal = plots["signal"]
    assert abs(-signal["from_s"] - LONGEST_ON_PAGE_S) < 5
    (span,) = signal["spans"]
    assert (span["kind"], signal["length"] - span["start"]) == ("gap", 10 * RATE)
    assert site.json("/data/trend?channel=pump")["time_s"] == [EPOCH_S + second for second in range(1, 51)]
    assert set(signal["scores"]) == {"wmlof", "iforest"}


def test_an_events_wav_holds_the_very_samples_around_it(site):
    samples = recording(20, gap=10)
    site.channels["pump"].push(samples)
    (event,) = site.events()
    heard, rate = soundfile.read(io.BytesIO(site.get(f"/data/wav?event={event['id']}").body), dtype="float32")
    lead = int(np.isnan(heard).argmax())
    assert (rate, event["time_s"]) == (RATE, EPOCH_S + 10)
    assert lead >= 4 * RATE and len(heard) - lead >= 2.5 * RATE
    np.testing.assert_array_equal(heard, samples[10 * RATE - lead :][: len(heard)])


def test_a_lasting_event_is_listed_once_and_drawn_to_the_edge(site):
    samples, channel = recording(24), site.channels["pump"]
    samples[6 * RATE : 16 * RATE] = np.nan
    channel.push(samples[: 15 * RATE])
    (opened,) = site.events()
    signal = site.json("/data/channel?channel=pump")["signal"]
    assert opened["open"] and signal["spans"] == [{"kind": "gap", "start": 6 * RATE, "end": signal["length"]}]
    channel.push(samples[15 * RATE :])
    (closed,) = site.events()
    assert (closed["id"], closed["open"], closed["duration_s"]) == (opened["id"], False, 10)


def test_a_new_engine_starts_a_new_buffer_and_keeps_the_events(site):
    site.channels["pump"].push(recording(14, gap=6))
    renewed = site.new_channel("pump")
    renewed.push(recording(5))
    renewed.finish()
    signal = site.json("/data/channel?channel=pump")["signal"]
    assert (signal["length"], signal["spans"], len(site.events())) == (5 * RATE, [], 1)


def test_a_replay_follows_the_sensitivity_and_leaves_the_agent_alone(site):
    samples, rng = recording(24), np.random.default_rng(0)
    for second, hiss_g in ((6, 0.01), (11, 0.02), (16, 0.04), (21, 0.08)):
        samples[second * RATE :][: RATE // 4] += rng.normal(0, hiss_g, RATE // 4)
    site.channels["pump"].push(samples)
    site.channels["pump"].finish()
    before = site.events(), site.json("/data/channel?channel=pump")
    dull, same, keen = (site.json(f"/data/replay?channel=pump&sensitivity={value}") for value in (0.25, 1, 4))
    assert same["replayed"] == same["as_run"]
    assert dull["replayed"]["cut_share"] < keen["replayed"]["cut_share"]
    assert before == (site.events(), site.json("/data/channel?channel=pump"))


def test_snapshots_are_replayed_as_snapshots(site):
    for snapshot in np.split(recording(12, shock=8)[RATE // 4 : -RATE // 4], 23):
        site.channels["pump"].push_snapshot(snapshot)
    replay = site.json("/data/replay?channel=pump&sensitivity=1")
    assert replay["replayed"] == replay["as_run"] and replay["replayed"]["cut"]


@pytest.mark.parametrize("value", ["", "0", "5", "nan", "inf", "high"])
def test_a_replay_refuses_what_the_config_would(site, value):
    assert site.get(f"/data/replay?channel=pump&sensitivity={value}").status == 400


def test_one_replay_runs_at_a_time(site, monkeypatch):
    site.channels["pump"].push(recording(8))
    entered, release, path = threading.Event(), threading.Event(), "/data/replay?channel=pump&sensitivity=2"
    monkeypatch.setattr("agent.web.routes.replay", lambda *_: entered.set() or release.wait(PATIENCE_S))
    first = threading.Thread(target=site.get, args=(path,))
    first.start()
    assert entered.wait(PATIENCE_S)
    assert (site.get(path).status, site.get("/data/channel?channel=pump").status) == (429, 200)
    release.set()
    first.join()
    assert site.get(path).status == 200


def test_the_service_serves_it(tmp_path, broker):
    port, source = free_port(), {"type": "simulator", "channels": ["pump"], "rate": 2000, "speed": 10}
    config = write_config(tmp_path, state_dir="state", mqtt=broker.settings, sources=[source], web={"port": port})
    with Running("run", "-c", config) as agent:
        agent.wait_for_log(f"http://127.0.0.1:{port}/")
        wait_until(lambda: get(port, "/data/channel?channel=pump").status == 200, "a waveform")
        wait_until(lambda: json.loads(get(port, "/healthz").body)["broker"]["connected"], "the broker")
        assert agent.stop() == 0
