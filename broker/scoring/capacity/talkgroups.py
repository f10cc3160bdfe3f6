"""How busy a talkgroup may be when its calls need a channel at several sites."""

import math
from collections.abc import Sequence

import numpy as np

from broker.scoring.capacity.erlang import mean_wait, wait_probability
from broker.scoring.capacity.sites import Site

_STEP = 0.1  # of the logarithm of the wait


def threshold(wait: float, alpha: float) -> float:
    """The highest utilization of a talkgroup whose calls wait this many call lengths on average.

    `alpha` is that where no call ever waits.
    """
    return alpha / ((1 + wait) * (1 + (1 - alpha) * wait))


def fast_start_wait(sites: Sequence[Site]) -> float:
    """Each site joins the call when it can, so the worst site sets the threshold."""
    return max(mean_wait(site.channels, site.erlangs) for site in sites)


def all_start_wait(sites: Sequence[Site]) -> float:
    """The call starts only when every site has a channel: the mean of the longest wait."""
    spare = [site.channels - site.erlangs for site in sites]
    if min(spare) <= 0:
        return math.inf
    # Sites' waits can differ by orders of magnitude, so the integral is taken on a logarithmic scale.
    waits = np.exp(np.arange(math.log(1e-12 / max(spare)), math.log(50 / min(spare)), _STEP))
    all_ready = np.ones_like(waits)
    for site, rate in zip(sites, spare, strict=True):
        all_ready *= 1 - wait_probability(site.channels, site.erlangs) * np.exp(-rate * waits)
    return float((1 - all_ready) @ waits * _STEP)
