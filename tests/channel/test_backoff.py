import pytest

from broker.channel.backoff import Backoff


def at_its_longest():
    backoff = Backoff()
    for _ in range(2000):
        backoff.next_pause()
    return backoff


def test_pauses_double_up_to_the_longest():
    backoff = Backoff()
    for most in (0.2, 0.4, 0.8, 1.6, 3.2, 5, 5, 5):
        assert most / 2 <= backoff.next_pause() <= most


def test_clients_that_fail_together_return_apart():
    assert len({Backoff().next_pause() for _ in range(20)}) > 1


@pytest.mark.parametrize(("lasted", "most"), [(0.1, 5), (5, 5), (5.1, 0.2)])
def test_only_a_connection_that_lasted_starts_afresh(lasted, most):
    assert most / 2 <= at_its_longest().next_pause(lasted) <= most


def test_a_reset_starts_afresh():
    backoff = at_its_longest()
    backoff.reset()
    assert backoff.next_pause() <= 0.2
