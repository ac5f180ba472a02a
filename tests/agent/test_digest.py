import hashlib

from agent.digest import digest


def test_it_is_the_hash_by_which_earlier_releases_named_their_files():
    assert digest(b"pump") == hashlib.sha256(b"pump").hexdigest()
