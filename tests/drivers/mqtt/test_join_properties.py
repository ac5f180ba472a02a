"""Captures in pieces, through a network that loses, repeats and reorders them."""

import random

import numpy as np
import pytest

from tests.rigs.payloads import Topic, packed

FRAMES, CAPTURES, SPAN = 40, 10, 10_000  # a sample's value is SPAN times its capture, plus its place in it
SEEDS = 10
SENDERS = {
    "named": {"topic": "{capture}/{part}", "counted": True},
    "named, of unknown length": {"topic": "{capture}/{part}"},
    "nameless": {"topic": "x/{part}", "counted": True},
    "nameless, from 1": {"topic": "x/{part}", "counted": True, "first": 1},
    "nameless, of unknown length": {"topic": "x/{part}"},
    "nameless, counting down": {"topic": "x/{part}", "countdown": True},
    "nameless, by offset": {"topic": "x/{offset}/{total}"},
    "by offset, of unknown length": {"topic": "{capture}/{offset}"},
    "always of one name": {"topic": "{capture}/{part}", "counted": True, "name": "same"},
}
PACES = {"in bursts": (0.002, 1.2), "seldom": (0.05, 600), "slowly": (2.7, 8), "without a pause": (0.1, 0)}


def received(sender, parts, pace, arrivals):
    """`arrivals` has, for each capture's turn, the (capture, piece) that come then."""
    join = {"countdown": sender.get("countdown", False)} | ({"parts": parts} if sender.get("counted") else {})
    topic = Topic(topic=sender["topic"], format="f32le", join=join)
    for turn in arrivals:
        for capture, piece in turn:
            part = parts - 1 - piece if join["countdown"] else piece + sender.get("first", 0)
            fields = {"capture": sender.get("name", capture), "offset": piece * FRAMES, "total": parts * FRAMES}
            values = capture * SPAN + piece * FRAMES + np.arange(FRAMES)
            topic.send(packed(values, "f32le"), topic=sender["topic"].format(part=part, **fields)).wait(pace[0])
        for _ in range(4):
            topic.wait((pace[1] + pace[0] * max(0, parts - len(turn))) / 4)
    return [block.samples[:, 0] for block in topic.wait(60).wait(60).blocks]


def spoiled(rng, capture, parts, faults):
    turn = [(capture, piece) for piece in range(parts)]
    if "swap" in faults:
        at = rng.randrange(parts - 1)
        turn[at : at + 2] = turn[at + 1], turn[at]
    if "shuffle" in faults:
        rng.shuffle(turn)
    if "loss" in faults:
        del turn[rng.randrange(parts)]
    if "copy" in faults:
        at = rng.randrange(len(turn))
        turn.insert(rng.randint(at + 1, len(turn)), turn[at])
    if "old copy" in faults:
        turn.insert(rng.randint(0, len(turn)), (rng.randrange(3), rng.randrange(parts)))
    return turn


def check(snapshots, parts, arrivals):
    """Each capture comes once, with each piece that arrived in its place, and a gap for each that did not."""
    came = {piece for turn in arrivals for piece in turn}
    wanted = [
        np.concatenate(
            [
                capture * SPAN + piece * FRAMES + np.arange(FRAMES) + (0 if (capture, piece) in came else np.nan)
                for piece in range(parts)
            ]
        )
        for capture in sorted({capture for capture, _ in came})
    ]
    assert len(snapshots) == len(wanted), arrivals
    np.testing.assert_array_equal(np.concatenate(snapshots), np.concatenate(wanted), str(arrivals))


@pytest.mark.parametrize("pace", PACES)
@pytest.mark.parametrize("sender", SENDERS)
def test_a_fault_costs_only_the_piece_that_was_lost(sender, pace):
    for seed in range(SEEDS):
        rng = random.Random(seed)
        parts, faults = rng.randint(3, 7), rng.choice(["loss", "copy", "old copy", "swap"])
        arrivals = [spoiled(rng, at, parts, [faults] * (at in (3, 6, 9))) for at in range(CAPTURES)]
        check(received(SENDERS[sender], parts, PACES[pace], arrivals), parts, arrivals)


@pytest.mark.parametrize("pace", ["in bursts", "seldom"])
@pytest.mark.parametrize("sender", SENDERS)
def test_with_pauses_between_captures_any_mix_of_faults_is_sorted_out(sender, pace):
    for seed in range(SEEDS):
        rng = random.Random(seed)
        parts = rng.randint(3, 7)
        faults = [
            [fault for fault in ("shuffle", "loss", "copy", "old copy") if at > 2 and rng.random() < 0.4]
            for at in range(CAPTURES)
        ]
        arrivals = [spoiled(rng, at, parts, faults[at]) for at in range(CAPTURES)]
        check(received(SENDERS[sender], parts, PACES[pace], arrivals), parts, arrivals)


@pytest.mark.parametrize("pace", ["in bursts", "seldom", "slowly"])
@pytest.mark.parametrize("sender", SENDERS)
def test_an_outage_of_any_length_splices_nothing(sender, pace):
    for start in range(12, 16):
        for length in (1, 3, 4, 5, 8):
            arrivals = [
                [(capture, piece) for piece in range(4) if not 0 <= 4 * capture + piece - start < length]
                for capture in range(7)
            ]
            check(received(SENDERS[sender], 4, PACES[pace], arrivals), 4, arrivals)


def turns(text):
    """From `0 1 | 2 3:0`: the pieces of each turn, with the number of their capture where it is another's."""
    return [
        [(int(word.partition(":")[2] or capture), int(word[0])) for word in turn.split()]
        for capture, turn in enumerate(text.split("|"))
    ]


@pytest.mark.parametrize(
    ("sender", "pace", "arrivals"),
    [
        ("nameless", "in bursts", "0 2 3 | 1 2 3 | 0 1 2 3"),
        ("nameless", "in bursts", "2 0 1 | 3 1 0 2 | 0 1 2 3"),
        ("always of one name", "in bursts", "2 0 1 | 3 1 0 2 | 0 1 2 3"),
        ("nameless", "without a pause", "0 1 2 3 | 2 3 | 0 1 2 3 | 1 2 3 | 0 1 2 3"),
        ("nameless", "in bursts", "0 1 2 3 | 0 1 2 3 | 1:0 0 2 3 | 0 1 2 3"),
        ("named", "in bursts", "0 1 2 3 | 0 1 2 3 0:0 1:0 2:0 3:0 | 0 1 2 3"),
        ("named", "without a pause", "0 1 2 | 0 3:0 1 2 3 | 0 1 2 3"),
        ("named, of unknown length", "slowly", "0 1 2 3 | 0 1 2 | 0 1 2 | 0 1 2 3 | 0 1 2 3"),
    ],
)
def test_faults_before_much_is_known_or_close_together(sender, pace, arrivals):
    check(received(SENDERS[sender], 4, PACES[pace], turns(arrivals)), 4, turns(arrivals))


@pytest.mark.parametrize(
    "arrivals", ["0 1 2 | 0 3:0 1 2 3 | 0 1 2 3", "0 2 3 | 1 2 3 | 0 1 2 3", "0 2 1 | 2 1 3 | 0 1 2 3"]
)
def test_a_piece_that_could_be_of_either_capture_is_in_neither(arrivals):
    snapshots = received(SENDERS["nameless"], 4, PACES["without a pause"], turns(arrivals))
    assert [set(values[np.isfinite(values)] // SPAN) for values in snapshots] == [{0}, {1}, {2}]
    assert np.isfinite(snapshots[-1]).all()


def test_a_first_capture_that_is_short_does_not_cut_the_later_ones():
    topic = Topic(topic="{capture}/{part}", format="f32le")
    for capture in range(6):
        for part in range(3 if capture else 2):
            topic.wait(5 if part == 2 else 0).send(packed(np.arange(40) + part, "f32le"), topic=f"{capture}/{part}")
        topic.wait(60)
    assert [np.isfinite(block.samples).sum() for block in topic.blocks[-3:]] == [120] * 3


def test_a_named_piece_that_comes_much_too_late_makes_no_capture():
    snapshots = received(SENDERS["named"], 4, PACES["seldom"], turns("0 1 2 3 | 0 1 2 3 | 0 1 3 | 2:2 0 1 2 3"))
    assert [np.isfinite(values).sum() for values in snapshots] == [160, 160, 120, 160]


@pytest.mark.parametrize("flat", [0, 2])
def test_a_piece_that_is_flat_in_every_capture_is_no_copy(flat):
    topic, rng = Topic(topic="{part}", format="i8", join={"parts": 3}), np.random.default_rng(0)
    for _ in range(4):
        for part in range(3):
            topic.send(bytes(200) if part == flat else rng.bytes(200), topic=str(part))
        topic.wait(5)
    assert [np.isfinite(block.samples).sum() for block in topic.blocks] == [600] * 4
