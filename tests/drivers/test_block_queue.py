import numpy as np

from drivers import block_queue
from drivers.block_queue import BlockQueue
from drivers.source import Block


def test_what_does_not_fit_becomes_a_gap_in_its_place_and_costs_no_other_device(monkeypatch):
    monkeypatch.setattr(block_queue, "MOST_BYTES", 100_000)
    queue, shed = BlockQueue(live=True), 0
    queue.put(Block(np.ones((10, 1), "f4"), 1000, "g", device="quiet"))
    for start in range(0, 200_000, 1000):
        shed += queue.put(Block(np.arange(start + 10, start + 1000, dtype="f4")[:, None], 1000, "g", lost=10))
    blocks = [arrival.block for arrival in iter(lambda: queue.take(""), None)]
    position = 0
    for block in blocks:
        position += block.lost
        assert block.samples[:, 0].tolist() == list(range(position, position + len(block.samples)))
        position += len(block.samples)
    assert position == 200_000 and shed + sum(len(block.samples) for block in blocks) == 200 * 990
    assert 40_000 < sum(block.samples.nbytes for block in blocks) <= 100_000
    assert len(queue.take("quiet").block.samples) == 10
