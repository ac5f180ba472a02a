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
