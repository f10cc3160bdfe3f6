"""Plays many stories, or replays one. See docs/testing.md."""

import argparse
import logging
import sys
import time
from collections import defaultdict

import structlog

from tests.relay.model.running import DRIVERS, broken_rule, play, report
from tests.relay.model.writer import write_story

_STORIES_SHOWN, _SEEDS_SHOWN = 3, 12  # for each rule that is broken


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.relay.model", description=__doc__)
    parser.add_argument("driver", choices=DRIVERS)
    parser.add_argument("--stories", type=int, default=1, help="how many to play")
    parser.add_argument("--seed", type=int, default=0, help="of the first; each next story takes the next")
    given = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))

    began, attempts, broken = time.process_time(), 0, defaultdict(list)
    for seed in range(given.seed, given.seed + given.stories):
        player = play(given.driver, write_story(seed))
        attempts += len(player.oracle.attempts)
        if given.stories == 1:
            print(*player.log, "", sep="\n")
        if rule := broken_rule(player):
            broken[rule].append(seed)
            if len(broken[rule]) <= _STORIES_SHOWN:
                print(report(given.driver, player), flush=True)
    for rule, seeds in broken.items():
        print(f"{len(seeds)} x {rule}: seeds {seeds[:_SEEDS_SHOWN]}")
    failed, seconds = sum(map(len, broken.values())), time.process_time() - began
    print(f"{given.stories} stories, {attempts} attempts, {failed} failed, {seconds:.0f} s of processor time")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
