import pytest

from broker.logs import mask


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("from +94700000123, call 070 000 0456", "from ***123, call ***456"),
        ("to 94700000123.", "to ***123."),
        ("Authorization: Bearer abc.def", "Authorization: Bearer ***"),
        ("POST https://user:pw@example.org/hook?key=1 failed", "POST https://example.org failed"),
        ("GET /a/0123-4.proof", "GET /a/***"),
    ],
)
def test_numbers_and_secrets_are_masked(text, masked):
    assert mask(text) == masked


def test_times_and_addresses_are_left_readable():
    text = "expired at 2030-01-01T03:00:00-00:00 on 127.0.0.1:8080 after 12000 tries"
    assert mask(text) == text
