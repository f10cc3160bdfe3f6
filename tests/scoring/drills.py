"""Short ways to write a drill."""

from datetime import timedelta

from broker.scoring.catalogue import load_catalogue
from broker.scoring.drill import Community, Drill, Observation
from broker.scoring.result import assess

CATALOGUE = load_catalogue()
CHANNELS = {"AREA": "satellite", "RAD": "alarm", "MOP": "sms", "FXP": "voice", "VSAT": "terminal"}


def seen(community, model, received, minutes=None, **more):
    return Observation(community, CATALOGUE[model], CHANNELS[model], received, minutes, **more)


def villages(prefix, count, *models, minutes=9):
    return [seen(f"{prefix}{i}", model, True, minutes) for i in range(count) for model in models]


def drill(*observations, communities=(), title="Drill", **more):
    known = {o.community: Community(o.community, o.community) for o in observations}
    known |= {community.key: community for community in communities}
    return Drill(title, timedelta(minutes=90), list(known.values()), observations, **more)


def scored(*observations, communities=(), **options):
    return assess(drill(*observations, communities=communities), CATALOGUE, **options)
