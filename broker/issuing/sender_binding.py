"""Holds a token to the senders that it is bound to."""

from collections.abc import Sequence

from broker.errors import InputError


class WrongSender(InputError):
    pass


def check_sender(sender: str, bound: Sequence[str]) -> None:
    """Raises WrongSender unless the token may act for this sender.

    A token that is bound to none may act for any.
    """
    if bound and sender not in bound:
        raise WrongSender(f"This token acts only for {', '.join(bound)}, and not for {sender}.")
