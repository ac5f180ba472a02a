import os

import pytest

from agent.storage import open_atomically, write_atomically


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_an_unfinished_write_leaves_the_old_file_and_no_draft(tmp_path, failure):
    (tmp_path / "a").write_text("old")
    with pytest.raises(failure), open_atomically(tmp_path / "a") as file:
        file.write(b"half")
        raise failure
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_stays_a_link_and_a_private_file_stays_private(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert ((tmp_path / "a").read_text(), (tmp_path / "a").stat().st_mode & 0o777) == ("new", 0o600)


def test_only_a_regular_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="not a regular file"):
        write_atomically(tmp_path / "pipe", b"new")


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file away")
def test_a_private_file_that_root_replaces_stays_with_its_owner(tmp_path):
    (path := tmp_path / "a").touch(0o600)
    os.chown(path, 8750, 8751)
    write_atomically(path, b"new")
    assert (path.stat().st_uid, path.stat().st_gid) == (8750, 8751)
