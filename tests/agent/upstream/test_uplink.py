"""Against a real mosquitto: whatever happens to it, `seq` arrives unbroken and in order."""

import signal

import pytest

from agent.messages.detection import State
from agent.upstream.mqtt import flow
from drivers.broker.settings import TlsSettings
from tests.rigs.mosquitto import Mosquitto, make_certificate
from tests.rigs.service import event, expect_unbroken, first_arrivals, summary, upstream_config
from tests.rigs.uplink import running, send
from tests.rigs.waiting import wait_until


def error_of(uplink):
    return wait_until(lambda: uplink.health()[0].error, "an error")


@pytest.mark.parametrize("protocol", [5, "3.1.1"])
def test_an_outage_loses_nothing(broker, tmp_path, protocol):
    heard = broker.subscribe()
    with running(broker, tmp_path, protocol=protocol) as uplink:
        send(uplink, 50)
        heard.wait_for("vibgate/g/a/#")
        broker.stop()
        send(uplink, 50)
        assert "broker at 127.0.0.1" in error_of(uplink)
        broker.start()
        send(uplink, 50)
        expect_unbroken(heard, 150)
    assert {message.qos for message in heard.messages} == {1}
    assert heard.wait_for("vibgate/g/status", lambda s: not s["online"] and s["outbox"] == {"pending": 0, "dropped": 0})


def test_a_silent_link_loses_nothing(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(flow, "ANSWER_S", 0.5)
    heard = broker.subscribe()
    with running(broker, tmp_path) as uplink:
        send(uplink, 10)
        expect_unbroken(heard, 10)
        broker.freeze()
        send(uplink, 100)
        assert "does not answer" in error_of(uplink)
        monkeypatch.setattr(flow, "ANSWER_S", 60)
        broker.thaw()
        expect_unbroken(heard, 110)


def test_a_broker_that_forgot_the_retained_messages_gets_them_again(broker, tmp_path):
    with running(broker, tmp_path) as uplink:
        for status in ("learning", "good"):
            uplink.publish(State(channel="a", status=status, since_sample=0))
        with_it = broker.subscribe()
        with_it.wait_for("vibgate/g/a/state", lambda state: state["status"] == "good")
        broker.kill()
        broker.start()
        broker.subscribe().wait_for("vibgate/g/a/state")
        late = broker.subscribe()
        assert late.wait_for("vibgate/g/a/state")[0]["status"] == "good"
        assert late.wait_for("vibgate/g/status")[0]["online"]
        assert late.on("vibgate/g/a/state")[0].retain
        uplink.retire("a")
        wait_until(lambda: late.on("vibgate/g/a/state")[-1].payload == b"", "the state to be cleared")


def test_a_refused_topic_is_named_and_kept_and_holds_up_no_other(tmp_path, caplog):
    picky = Mosquitto(acl="topic vibgate/g/status\ntopic vibgate/g/b/#", extra="max_queued_messages 1000")
    with picky as broker, running(broker, tmp_path) as uplink:
        heard = broker.subscribe()
        send(uplink, 50, "a")
        send(uplink, 50, "b")
        wait_until(lambda: first_arrivals(heard) == list(range(51, 101)), "channel b")
        assert "refused the publish on vibgate/g/a/" in error_of(uplink)
        assert "not authorized" in caplog.text
        heard.wait_for("vibgate/g/status", lambda s: "refused" in str(s["warning"]) and s["outbox"]["pending"] == 50)
        (broker.folder / "acl").write_text("topic vibgate/#\n")
        broker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: sorted(first_arrivals(heard)) == list(range(1, 101)), "channel a")
        wait_until(lambda: uplink.health()[0].error is None, "the error to clear")


def test_a_refused_login_is_named_without_the_password_and_a_mended_file_is_picked_up(tmp_path, caplog):
    password = tmp_path / "password"
    password.write_text("not-the-secret\n")
    with Mosquitto(users={"gate": "the-secret"}) as broker:
        heard = broker.subscribe()
        with running(broker, tmp_path, username="gate", password_file=password) as uplink:
            send(uplink, 5)
            assert "refused the login of 'gate'" in error_of(uplink)
            password.write_text("the-secret\n")
            expect_unbroken(heard, 5)
    assert "refused the login" in caplog.text
    assert "the-secret" not in caplog.text


def test_tls_verifies_the_broker_and_shows_the_client_certificate(tmp_path):
    with Mosquitto(client_certs=True) as broker:
        heard = broker.subscribe()
        ours = {"cert": broker.client_cert, "key": broker.client_key}
        stranger, _ = make_certificate(tmp_path, "stranger")
        with running(broker, tmp_path, tls=TlsSettings(ca=stranger, **ours)) as uplink:
            send(uplink, 5)
            assert "is not trusted" in error_of(uplink)
            uplink.reconfigure(upstream_config(broker, tls=TlsSettings(ca=broker.ca, **ours)))
            expect_unbroken(heard, 5)


def test_an_event_that_was_left_open_is_closed_once_at_the_next_start(broker, tmp_path):
    heard = broker.subscribe()
    with running(broker, tmp_path) as uplink:
        uplink.publish(event(state="open"))
    for _ in range(2):
        with running(broker, tmp_path) as uplink:
            uplink.publish(summary())
    expect_unbroken(heard, 4)
    assert [message["state"] for message in heard.json("vibgate/g/a/anomaly")] == ["open", "closed"]
