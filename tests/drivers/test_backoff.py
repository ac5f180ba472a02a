from drivers.backoff import Backoff


def test_waits_double_up_to_the_longest_and_start_over_after_a_reset():
    backoff = Backoff(1, 5)
    for _ in range(2):
        for full in (1, 2, 4, 5, 5):
            assert 0.7 * full <= backoff.next_wait_s() <= full
        backoff.reset()


def test_two_gateways_do_not_wait_alike():
    assert Backoff(1, 5).next_wait_s() != Backoff(1, 5).next_wait_s()
