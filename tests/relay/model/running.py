"""Plays the story that a seed gives, and reports a failure so that it can be replayed."""

import traceback
from dataclasses import replace

from tests.relay.model.hub_driver import HubDriver
from tests.relay.model.planner_driver import PlannerDriver
from tests.relay.model.player import Player

DRIVERS = {"hub": HubDriver, "planner": PlannerDriver}


def play(driver, story):
    player = Player(story, DRIVERS[driver])
    try:
        player.play()
    except Exception as error:
        player.oracle.faults.append(f"{type(error).__name__} was raised: {traceback.format_exc()}")
    return player


def broken_rule(player):
    return next((fault.partition(":")[0] for fault in player.oracle.faults), None)


def shortened(driver, player):
    """Plays a failed story again without each step that its failure does not need."""
    rule = broken_rule(player)
    for at in reversed(range(len(player.story.steps))):
        steps = player.story.steps
        shorter = play(driver, replace(player.story, steps=steps[:at] + steps[at + 1 :]))
        if broken_rule(shorter) == rule:
            player = shorter
    return player


def report(driver, player):
    player, story = shortened(driver, player), player.story
    return "\n".join(
        [
            f"Story {story.seed} failed. Its dead phones are {story.dead}. These steps matter:",
            *map(str, player.log),
            *(f"FAULT {fault}" for fault in player.oracle.faults),
            f"To see all of it: make stories DRIVER={driver} SEED={story.seed} COUNT=1\n",
        ]
    )
