import os
import random
import resource
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

import pytest

from agent.upstream import outbox as outbox_module
from agent.upstream.ledger import Mark, SeqLedger
from agent.upstream.outbox import Outbox
from agent.upstream.store import OutboxEntry

PLENTY = 10**8


@pytest.fixture(autouse=True)
def _quick_and_private(monkeypatch, tmp_path_factory):
    monkeypatch.setattr(outbox_module, "RETRY_DISK_S", 0)
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path_factory.mktemp("run")))


def payload_of(seq):
    return random.Random(seq).randbytes(1000)


def add(outbox, count, summary=lambda seq: True):
    numbers = range(outbox.last + 1, outbox.last + 1 + count)
    outbox.commit([OutboxEntry(seq, "t", payload_of(seq), summary(seq)) for seq in numbers])


def deliver(outbox, limit=10**6):
    entries = outbox.take(limit)
    for entry in entries:
        assert entry.payload == payload_of(entry.seq)
        outbox.acknowledge(entry.seq)
    return [entry.seq for entry in entries]


def restarted(outbox, folder):
    outbox.close()
    return Outbox(folder, PLENTY)


def size_of(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_only_an_acknowledgement_deletes(tmp_path):
    outbox = Outbox(tmp_path, PLENTY)
    add(outbox, 10)
    assert deliver(outbox, 3) == [1, 2, 3]
    outbox.take(4)
    outbox = restarted(outbox, tmp_path)
    assert deliver(outbox) == list(range(4, 11))
    outbox = restarted(outbox, tmp_path)
    assert (outbox.last, outbox.pending, outbox.health().dropped) == (10, 0, 0)


def test_when_full_the_oldest_summaries_go_before_any_event(tmp_path):
    outbox = Outbox(tmp_path, 300_000)
    for _ in range(25):
        add(outbox, 40, summary=lambda seq: seq % 20 != 0)
        assert size_of(tmp_path) <= 300_000
    dropped, kept = outbox.health().dropped, deliver(outbox)
    summaries = [seq for seq in kept if seq % 20]
    assert [seq for seq in kept if seq % 20 == 0] == list(range(20, 1001, 20))
    assert summaries == [seq for seq in range(summaries[0], 1001) if seq % 20]
    assert len(kept) > 100
    assert dropped == 1000 - len(kept) == restarted(outbox, tmp_path).health().dropped


def test_with_nothing_but_events_the_oldest_go(tmp_path):
    outbox = Outbox(tmp_path, 100_000)
    add(outbox, 200, summary=lambda seq: False)
    dropped = outbox.health().dropped
    assert 100 < dropped < 170
    assert deliver(outbox) == list(range(dropped + 1, 201))


def test_a_message_that_is_evicted_under_way_and_arrives_is_not_counted(tmp_path):
    outbox = Outbox(tmp_path, 100_000)
    add(outbox, 5)
    under_way = outbox.take(5)
    add(outbox, 200)
    for entry in under_way:
        outbox.acknowledge(entry.seq)
    assert outbox.health().dropped == 200 - len(deliver(outbox))


def test_a_drained_backlog_gives_its_room_back(tmp_path):
    outbox = Outbox(tmp_path, PLENTY)
    add(outbox, 5000)
    deliver(outbox)
    outbox.commit([])
    outbox.close()
    assert size_of(tmp_path) < 100_000


def overwrite(path, start, content):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(content)


def flip(path, at, bit=0):
    overwrite(path, at, bytes([path.read_bytes()[at] ^ 1 << bit]))


def place_of(path, seq):
    return path.read_bytes().rindex(payload_of(seq)[:100])


def make_newer(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")


def backlog(folder):
    """Messages 31 to 100, three or four to a page, beside free pages that still show delivered ones."""
    outbox = Outbox(folder, PLENTY)
    add(outbox, 100)
    deliver(outbox, 30)
    outbox.close()
    return folder / "outbox.db"


DAMAGES = {  # with the least and the most messages that each costs
    "a bit of a payload": (lambda path: flip(path, place_of(path, 50)), 1, 1),
    "the file's header": (lambda path: overwrite(path, 0, b"rubbish" * 20), 0, 0),
    "a bit of the version": (lambda path: flip(path, 62), 0, 0),
    "a bit of a column's type": (lambda path: flip(path, path.read_bytes().index(b"INTEGER")), 0, 0),
    "a bit of a page's type": (lambda path: flip(path, place_of(path, 50) // 4096 * 4096, 3), 0, 0),
    "the index of the messages": (lambda path: overwrite(path, 2 * 4096, bytes(4096)), 0, 0),
    "the totals": (lambda path: overwrite(path, 3 * 4096, bytes(4096)), 0, 0),
    "a page of messages": (lambda path: overwrite(path, place_of(path, 50) // 4096 * 4096, bytes(4096)), 1, 4),
    "the end of the file": (lambda path: os.truncate(path, path.stat().st_size - 5 * 4096 - 100), 12, 18),
    "everything": (lambda path: path.write_bytes(b"rubbish" * 1000), 70, 70),
    "a newer version": (make_newer, 70, 70),
}


@pytest.mark.parametrize("name", DAMAGES)
def test_damage_costs_only_what_it_hit_and_is_counted_and_no_seq_is_reused(tmp_path, name):
    damage, least, most = DAMAGES[name]
    damage(backlog(tmp_path))
    outbox = Outbox(tmp_path, PLENTY)
    saved = deliver(outbox)
    assert saved == sorted(set(saved) & set(range(31, 101)))
    assert least <= 70 - len(saved) <= most
    assert "outbox.db is " in outbox.health().warning
    assert (tmp_path / "outbox.db.corrupt-1").exists() == (name != "a bit of a payload")
    add(outbox, 1)
    outbox = restarted(outbox, tmp_path)
    assert (deliver(outbox), outbox.health().dropped) == ([101], 70 - len(saved))


@pytest.mark.parametrize("bit", [0, 3, 7])
def test_no_flipped_bit_in_the_head_of_a_row_costs_another_row(tmp_path, bit):
    path = backlog(tmp_path / "whole")
    for back in range(1, 24):  # the row's size and number, its columns' types, its checksum and its topic
        folder = shutil.copytree(path.parent, tmp_path / str(back))
        flip(folder / path.name, place_of(path, 50) - back, bit)
        outbox = Outbox(folder, PLENTY)
        entries = outbox.take(1000)
        assert len({entry.payload for entry in entries} & set(map(payload_of, range(31, 101)))) == len(entries) >= 69
        for entry in entries:
            outbox.acknowledge(entry.seq)
        outbox = restarted(outbox, folder)
        assert (outbox.last, outbox.pending, outbox.health().dropped) == (100, 0, 70 - len(entries))
        outbox.close()


def test_long_messages_and_open_events_are_salvaged(tmp_path):
    outbox = Outbox(tmp_path, PLENTY)
    entries = [OutboxEntry(seq, "t", random.Random(seq).randbytes(997 * seq), False) for seq in range(1, 20)]
    outbox.open_events["e"] = "its payload"
    outbox.commit(entries)
    outbox.close()
    flip(tmp_path / "outbox.db", 0)
    outbox = Outbox(tmp_path, PLENTY)
    assert (outbox.take(100), outbox.open_events) == (entries, {"e": "its payload"})


def test_a_flipped_bit_in_the_log_that_a_kill_left_costs_one_message(tmp_path):
    outbox = Outbox(tmp_path / "running", PLENTY)
    for _ in range(10):
        add(outbox, 10)
    left = shutil.copytree(tmp_path / "running", tmp_path / "left")
    flip(left / "outbox.db-wal", place_of(left / "outbox.db-wal", 15))
    outbox = Outbox(left, PLENTY)
    assert (deliver(outbox), outbox.health().dropped) == ([seq for seq in range(1, 101) if seq != 15], 1)


def test_damage_under_a_running_outbox_is_salvaged_in_order(tmp_path):
    outbox = Outbox(tmp_path, PLENTY)
    add(outbox, 2000)  # more than SQLite's cache holds
    path, first, under_way = tmp_path / "outbox.db", deliver(outbox, 10), outbox.take(5)
    overwrite(path, place_of(path, 500) // 4096 * 4096, bytes(4096))
    rest = deliver(outbox)
    for entry in under_way:
        outbox.acknowledge(entry.seq)
    assert rest == sorted(set(rest) & set(range(16, 2001)))
    assert (outbox.pending, outbox.health().dropped) == (0, 2000 - len(first + under_way + rest))
    assert 0 < outbox.health().dropped <= 4


def test_a_full_disk_degrades_to_memory_and_recovers_in_order(tmp_path, caplog):
    outbox = Outbox(tmp_path, PLENTY)
    add(outbox, 5)
    with full_disk():
        add(outbox, 5)
        add(outbox, 5)
        warning, first = outbox.health().warning, deliver(outbox, 7)
    assert "kept in memory" in warning
    assert warning in caplog.text
    outbox.commit([])
    assert outbox.health().warning is None
    outbox = restarted(outbox, tmp_path)
    assert (first + deliver(outbox), outbox.health().dropped) == (list(range(1, 16)), 0)


def test_sending_on_from_memory_does_not_make_the_file_look_corrupt(tmp_path):
    outbox = Outbox(tmp_path, PLENTY)
    add(outbox, 5)
    with full_disk():
        for _ in range(3):
            add(outbox, 2)
            outbox.take(100)
    outbox = restarted(outbox, tmp_path)
    assert (deliver(outbox), outbox.health().dropped) == (list(range(1, 12)), 0)
    assert not list(tmp_path.glob("*corrupt*"))


@pytest.mark.parametrize("retry_s", [0, 1000])
@pytest.mark.parametrize("seed", range(10))
def test_no_order_of_full_disks_and_broken_links_loses_a_message(tmp_path, monkeypatch, seed, retry_s):
    monkeypatch.setattr(outbox_module, "RETRY_DISK_S", retry_s)
    outbox, rng, under_way, arrived = Outbox(tmp_path, PLENTY), random.Random(seed), [], set()
    for _ in range(12):
        with rng.choice([full_disk, nullcontext])():
            for _ in range(6):
                add(outbox, rng.randrange(4))
                under_way += [entry.seq for entry in outbox.take(rng.randrange(6))]
                for _ in range(rng.randint(0, len(under_way))):
                    arrived.add(under_way[0])
                    outbox.acknowledge(under_way.pop(0))
                if rng.random() < 0.2:
                    outbox.give_back(under_way)
                    outbox.rewind()
                    under_way = []
        if rng.random() < 0.3:
            outbox, under_way = restarted(outbox, tmp_path), []
    outbox = restarted(outbox, tmp_path)
    assert arrived.union(deliver(outbox)) == set(range(1, outbox.last + 1))
    assert outbox.health().dropped == 0 and not list(tmp_path.glob("*corrupt*"))


def test_a_restart_during_a_spell_in_memory_counts_the_loss_once(tmp_path):
    outbox = Outbox(tmp_path, PLENTY)
    with full_disk():
        add(outbox, 10)
        deliver(outbox, 6)
        outbox = restarted(outbox, tmp_path)
    outbox = restarted(restarted(outbox, tmp_path), tmp_path)
    assert (outbox.last, outbox.health().dropped) == (10, 4)


def test_memory_is_bounded_and_a_folder_that_cannot_exist_reuses_no_seq(tmp_path):
    (tmp_path / "file").touch()
    folder = tmp_path / "file" / "state"
    outbox = Outbox(folder, 10_500)
    add(outbox, 30, summary=lambda seq: seq > 2)
    assert (deliver(outbox), outbox.health().dropped) == ([1, 2, *range(23, 31)], 20)
    assert restarted(outbox, folder).last == 30


@pytest.fixture
def unprivileged_folder(monkeypatch):
    """Root can write anywhere, so act as another user."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as runtime:
            monkeypatch.setenv("RUNTIME_DIRECTORY", runtime)
            yield Path(folder)
    finally:
        os.seteuid(user)


def test_restarts_on_a_read_only_folder_reuse_no_seq_and_keep_its_backlog(unprivileged_folder):
    folder = unprivileged_folder
    outbox = Outbox(folder, PLENTY)
    add(outbox, 2)
    outbox.close()
    folder.chmod(0o555)
    outbox = Outbox(folder, PLENTY)
    add(outbox, 3)
    assert deliver(outbox, 2) == [3, 4]
    outbox = restarted(outbox, folder)
    folder.chmod(0o755)
    add(outbox, 1)
    assert (deliver(outbox), outbox.health().dropped) == ([1, 2, 6], 1)


def test_the_ledger_is_one_file(tmp_path):
    for last in (1, 9, 10):
        SeqLedger(tmp_path).record(Mark(last))
    assert SeqLedger(tmp_path).mark == Mark(10)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("place", [0.05, 0.3, 0.6, 0.9])
def test_damage_in_the_log_is_counted_when_delivered_messages_come_back_in_place_of_the_newest(tmp_path, place):
    outbox, log = Outbox(tmp_path / "running", PLENTY), tmp_path / "running" / "outbox.db-wal"
    add(outbox, 20)
    before = log.stat().st_size
    deliver(outbox)
    for _ in range(5):
        add(outbox, 1)
    left = shutil.copytree(tmp_path / "running", tmp_path / "left")
    flip(left / log.name, before + round(place * (log.stat().st_size - before)))
    outbox = Outbox(left, PLENTY)
    missing = set(range(21, 26)) - set(deliver(outbox))
    assert len(missing) <= min(1, outbox.health().dropped)
    assert outbox.health().warning
