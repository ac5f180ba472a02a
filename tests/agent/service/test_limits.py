import pytest

from agent.config.modbus import ModbusSettings
from agent.config.root import Config
from agent.config.upstream import UpstreamSettings
from agent.config.web import WebSettings
from agent.errors import UsageError
from agent.service.limits import check_limits, estimate_needs, load_warnings
from drivers.broker.settings import TlsSettings
from drivers.mqtt.settings import MqttSettings
from tests.rigs.command import vibgate, write_config


def names(count, prefix="c"):
    return [f"{prefix}{number}" for number in range(count)]


def sensors(count, rate, prefix="c", **settings):
    return MqttSettings(topic=prefix, rate=rate, channels=names(count, prefix), **settings)


@pytest.mark.parametrize("command", ["check", "run"])
def test_too_much_load_is_refused_at_once(tmp_path, command):
    config = write_config(tmp_path, state_dir="state", sources=[{"type": "simulator", "channels": names(1000)}])
    assert "samples a second, more than the limit" in vibgate(command, "-c", config, status=2).stderr
    assert not (tmp_path / "state").exists()


def test_the_limits_hold_for_the_sum_of_all_sources():
    check_limits(Config(sources=[sensors(256, 16_000)]))
    check_limits(Config(sources=[sensors(200, 100), sensors(200, 100, "d")]))
    with pytest.raises(UsageError, match="4,608,000 samples a second"):
        check_limits(Config(sources=[sensors(24, 96_000), sensors(24, 96_000, "d")]))


def test_the_rate_within_snapshots_is_no_load():
    check_limits(Config(sources=[sensors(100, 96_000, snapshots=True)]))


def test_more_channels_a_higher_rate_and_each_server_need_more():
    small = estimate_needs(Config(sources=[sensors(2, 1000)]))
    for larger in (
        Config(sources=[sensors(4, 500)]),
        Config(sources=[sensors(2, 2000)]),
        Config(sources=[sensors(2, 1000)], web=WebSettings()),
        Config(sources=[sensors(2, 1000)], modbus=ModbusSettings()),
    ):
        assert all(more > less for more, less in zip(estimate_needs(larger), small, strict=True))


def test_openssl_counts_once_whatever_needs_it():
    def memory(**sections):
        return estimate_needs(Config(**sections)).memory_mib

    secure = UpstreamSettings(tls=TlsSettings())
    assert memory(mqtt=secure) > memory()
    assert memory(mqtt=secure, web=WebSettings()) == memory(web=WebSettings())


def test_a_fleet_counts_with_all_the_devices_that_it_may_have():
    def fleet(devices):
        channels = ["{device}-x", "{device}-y"]
        return Config(sources=[MqttSettings(topic="p/{device}", rate=16_000, channels=channels, max_devices=devices)])

    assert estimate_needs(fleet(20)) == estimate_needs(Config(sources=[sensors(40, 16_000)]))
    check_limits(fleet(129))
    assert load_warnings(fleet(128)) == []
    assert "4,128,000 samples a second" in load_warnings(fleet(129))[0]
