"""The buffer holds little while all is quiet, and the same samples as a plain array."""

import numpy as np

from agent.detection.buffer import CutMask, Tape


def test_a_tape_and_its_mask_agree_with_plain_arrays():
    rng, tape = np.random.default_rng(0), Tape(1000)
    samples, mask, cut = rng.normal(size=100_000).astype(np.float32), CutMask(tape), np.zeros(100_000, bool)
    while tape.end < len(samples):
        tape.append(samples[tape.end : tape.end + rng.integers(200)])
        if rng.random() < 0.1 and tape.end > tape.oldest:
            start, end = np.sort(rng.integers(tape.oldest, tape.end + 1, 2))
            mask.add(start, end)
            cut[start:end] = True
        if tape.end // 30_000 != 1:
            tape.forget_before(tape.end - 300)
            mask.tidy()
        assert 0 <= tape.end - tape.oldest <= 1000
        assert np.array_equal(tape[0 : len(samples)], samples[tape.oldest : tape.end])
        assert np.array_equal(mask[0 : len(samples)], cut[tape.oldest : tape.end])
    assert len(tape[0 : tape.end].base) <= 700
