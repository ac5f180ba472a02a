import pytest

from agent.channel import Channel
from agent.service import device_runner, source_thread
from agent.service.timing import silence


@pytest.fixture
def quick_and_patient(monkeypatch):
    """Turn quickly, and take no pause of a loaded machine for a gap."""
    monkeypatch.setattr("agent.service.service.TURN_S", 0.01)
    monkeypatch.setattr(source_thread, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(silence, "GRACE_S", 600)
    monkeypatch.setattr(device_runner, "FIRST_BLOCK_S", 600)


@pytest.fixture
def restored(monkeypatch):
    """The name of each channel that takes over learned state to judge samples with it."""
    names, restore = [], Channel.restore

    def noting(channel, learned):
        names.extend([channel.name] if channel.observers else [])
        restore(channel, learned)

    monkeypatch.setattr(Channel, "restore", noting)
    return names
