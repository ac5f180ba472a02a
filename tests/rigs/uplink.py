"""An Uplink in this process."""

from contextlib import contextmanager

from agent.upstream.uplink import Uplink
from tests.rigs.service import event, summary, upstream_config


@contextmanager
def running(broker, folder, **settings):
    uplink = Uplink(upstream_config(broker, **settings), folder)
    uplink.start()
    try:
        yield uplink
    finally:
        uplink.stop()


def send(uplink, count, channel="a"):
    for index in range(count):
        uplink.publish(summary(channel) if index % 2 else event(channel))
    uplink.flush()
