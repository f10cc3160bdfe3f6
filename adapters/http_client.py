"""An HTTP client for deliveries, and what its failures mean for one."""

from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime

import aiohttp

from broker.channel import Outcome

# Any other 4xx says that the request itself is wrong, and repeating it would not help.
_PASSING_STATUSES = frozenset({408, 425, 429})


def open_session(timeout: timedelta) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),  # the relay limits concurrency
        cookie_jar=aiohttp.DummyCookieJar(),
        # Failing to connect proves that nothing was sent, so it must be noticed before the relay's limit.
        timeout=aiohttp.ClientTimeout(sock_connect=0.8 * timeout.total_seconds()),
        auto_decompress=False,
    )


def outcome_of_error(error: aiohttp.ClientError) -> Outcome:
    """Only the kind of error is named, since its text may quote a URL that holds a secret."""
    if isinstance(error, aiohttp.ClientConnectorError):
        return Outcome.try_again(f"cannot connect: {type(error.os_error).__name__}")
    if isinstance(error, aiohttp.ConnectionTimeoutError):
        return Outcome.try_again("cannot connect: no answer")
    return Outcome.unknown(f"the connection failed: {type(error).__name__}")


def is_passing(status: int) -> bool:
    return status >= 500 or status in _PASSING_STATUSES


def outcome_of_gateway(status: int, after: float | None = None) -> Outcome:
    """For a status other than 2xx, from a service that passes messages on to people."""
    if status == 504:  # it may have gone on, and endless retries would then flood a phone
        return Outcome.unknown("HTTP 504")
    if is_passing(status):
        return Outcome.try_again(f"HTTP {status}", after=after)
    # The operator can mend these while the warning still matters.
    if status in (401, 402, 403):
        return Outcome.try_again(f"HTTP {status}: check the account and its credit")
    if status < 400 or status in (404, 405):
        return Outcome.try_again(f"HTTP {status}: check the channel's url")
    return Outcome.refused(f"HTTP {status}")


def retry_after(response: aiohttp.ClientResponse, now: datetime) -> float | None:
    return seconds_until(response.headers.get("Retry-After", ""), now)


def seconds_until(header: str, now: datetime) -> float | None:
    """A `Retry-After`: seconds or a date (RFC 9110, 10.2.3)."""
    try:
        return float(header) if header.isdecimal() else (parsedate_to_datetime(header) - now).total_seconds()
    except (ValueError, TypeError):
        return None
