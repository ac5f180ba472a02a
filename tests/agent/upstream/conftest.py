import pytest


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    for name, seconds in {
        "mqtt.link.FIRST_RETRY_S": 0.1,
        "mqtt.link.LONGEST_RETRY_S": 0.1,
        "mqtt.refusals.FIRST_OFFER_S": 0.1,
        "mqtt.refusals.LONGEST_OFFER_S": 0.1,
        "mqtt.status.CHANGED_S": 0.1,
        "uplink.IDLE_S": 0.05,
    }.items():
        monkeypatch.setattr(f"agent.upstream.{name}", seconds)
