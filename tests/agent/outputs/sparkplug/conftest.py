import pytest


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    for name, seconds in {"node.FIRST_RETRY_S": 0.2, "node.LONGEST_RETRY_S": 0.2, "session.REBIRTH_PAUSE_S": 0}.items():
        monkeypatch.setattr(f"agent.outputs.sparkplug.{name}", seconds)
