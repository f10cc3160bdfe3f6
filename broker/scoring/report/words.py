"""The result in plain sentences, which the page, the JSON and the terminal share."""

from collections import Counter
from collections.abc import Iterable, Sequence

from broker.scoring.advice.additions import Need
from broker.scoring.advice.replay import Replay
from broker.scoring.communities import CommunityScore, Outcome
from broker.scoring.drill import NEVER
from broker.scoring.intervals import ENOUGH
from broker.scoring.result import Result

OUTCOMES = {
    Outcome.IN_TIME: "Acted in time",
    Outcome.UNTIMED: "Warned, but not timed",
    Outcome.UNKNOWN: "Not known",
    Outcome.LATE: "Warned, but not in action in time",
    Outcome.UNREACHED: "Never warned",
}
_FIRST_STEPS = {Outcome.LATE: "Practise the response plan. ", Outcome.UNREACHED: "Mend what failed. "}


def count(n: int, one: str = "community", many: str = "communities") -> str:
    return f"{n:,} {one if n == 1 else many}"


def money(amount: float) -> str:
    return f"{amount:,.2f}".removesuffix(".00")


def minutes(value: float) -> str:
    return f"{round(value, 1):,.10g} min"


def combination(models: Sequence[str]) -> str:
    return " + ".join(models) or "No device"


def largest_first(communities: Iterable[CommunityScore]) -> list[CommunityScore]:
    return sorted(communities, key=lambda score: -(score.community.population or 0))


def names(communities: Sequence[CommunityScore], most: int = 4) -> str:
    shown = [score.label for score in largest_first(communities)[:most]]
    if len(communities) > most:
        shown.append(f"{len(communities) - most:,} more")
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def with_people(communities: Sequence[CommunityScore]) -> str:
    known = [score.community.population for score in communities if score.community.population]
    if not known:
        return count(len(communities))
    floor = "at least " if len(known) < len(communities) else ""
    return f"{count(len(communities))} ({floor}{count(sum(known), 'person', 'people')})"


def glossary(result: Result) -> list[str]:
    """What each model that the report names is."""
    named = {*result.models, *(need.best.model for need in result.needs if need.best)}
    named |= {purchase.addition.model for purchase in result.purchases}
    return [
        f"{m.name}: {m.description}" for m in result.catalogue.values() if m.name in named and m.description
    ]


def headline(result: Result) -> str:
    return (
        f"{result.trend[-1].in_time:,} of {count(len(result.communities))} "
        "got the warning and started the response plan in time."
    )


def findings(result: Result) -> list[str]:
    """What someone with one minute should know, the gravest first."""
    said = []
    for outcome, what in (
        (Outcome.UNREACHED, "never got the warning"),
        (Outcome.LATE, "got it, but did not start the plan in time"),
        (Outcome.UNKNOWN, "may or may not have got it, as nobody observed"),
        (Outcome.UNTIMED, "got it, but nobody timed the plan's start"),
    ):
        if found := [score for score in result.communities if score.outcome is outcome]:
            said.append(f"{with_people(found)} {what}: {names(found)}.")
    if single := Counter(need.single_network for need in result.needs if need.single_network):
        network, most = single.most_common(1)[0]
        which = f"most often {network} ({most:,})" if len(single) > 1 else network
        said.append(f"{count(single.total())} had only one network to rely on: {which}.")
    said += [replayed(replay) for replay in result.replays if replay.asked]
    said.append(_best(result))
    if result.purchases:
        first, last = result.purchases[0], result.purchases[-1]
        said.append(
            f"Spend first on one {first.addition.model} for {first.community.label}. The list has "
            f"{count(len(result.purchases), 'device', 'devices')} and costs {money(last.spent)}"
            + ("." if result.budget is None else f" of the budget of {money(result.budget)}.")
        )
    elif result.prices:
        said.append(
            "Nothing is advised for purchase: no priced device that is shown to help fits the budget."
        )
    return said


def _best(result: Result) -> str:
    sound = [ranked for ranked in result.combinations if ranked.merit is not None and not ranked.thin]
    if len(sound) < 2:
        return (
            "The data is too thin to say which devices are best: that takes two combinations, "
            f"each observed in at least {ENOUGH} communities."
        )
    first, second = sound[:2]
    if not first.merit:
        return "No combination of devices was both reliable and effective."
    said = f"The best equipment was {combination(first.models)}, then {combination(second.models)}."
    if first.merit_range[0] <= second.merit_range[1]:
        said += " The gap between them could be chance."
    return said


def replayed(replay: Replay) -> str:
    said = f"Without {' and '.join(replay.channels)}, "
    if replay.unreached:
        said += f"a further {with_people(replay.unreached)} would be unreached: {names(replay.unreached)}."
    else:
        said += "no further community is known to be unreached."
    if replay.uncertain:
        said += (
            f" {count(len(replay.uncertain))} would rest on unobserved devices: {names(replay.uncertain)}."
        )
    return said


def why(score: CommunityScore) -> str:
    """Of a community that failed."""
    if score.outcome is Outcome.LATE:
        late = "never started" if score.minutes == NEVER else f"took {minutes(score.minutes or 0)} to start"
        said = [f"The warning came, but the plan {late}."]
    elif score.devices:
        said = []
    elif score.ally is None:
        said = ["It has no device, and no ally that has one."]
    elif score.ally.outcome is Outcome.UNREACHED:
        said = [f"It has no device, and its ally {score.ally.label} was not warned either."]
    else:
        said = [f"It has no device, and no word came from its ally {score.ally.label}."]
    for device in score.devices:
        seen = device.observation
        if seen.received is False:
            weak = "signal below the minimum" if device.parts.get("signal") == 0 else "no cause recorded"
            said.append(
                f"{seen.model_name} on {seen.channel} got nothing: {(seen.failure or weak).rstrip('.')}."
            )
        elif seen.failure:
            said.append(f"{seen.model_name} on {seen.channel}: {seen.failure.rstrip('.')}.")
    return " ".join(dict.fromkeys(said))


def advice(need: Need) -> str:
    first = _FIRST_STEPS.get(need.community.outcome, "") if need.community.devices else ""
    if need.best is None:
        return f"{first}No device advised: {need.reason}."
    verb = "Try" if need.reason else "Add"
    return f"{first}{verb} {need.best.model} ({need.best.network}){need.reason and ': '}{need.reason}."


def cautions(result: Result) -> list[str]:
    """What the figures leave out, and where they are too thin."""
    seen = [device.observation for device in result.devices]
    counts = {
        "Devices left out of R because nobody can tell whether they got it": sum(
            o.received is None for o in seen
        ),
        "Devices that got it, but are left out of R because the plan's start was not observed": sum(
            bool(o.received) and o.minutes is None for o in seen
        ),
        "Communities whose R rests on only some of their devices, and may be higher": sum(
            c.r is not None and any(d.r is None for d in c.devices) for c in result.communities
        ),
        "Devices whose G leaves out the signal score because their bars were not measured": sum(
            bool(o.model and o.model.min_bars is not None and o.signal_bars is None) for o in seen
        ),
        "Devices left out of G because their model is not in the catalogue": sum(
            o.model is None for o in seen
        ),
        f"Combinations observed in fewer than {ENOUGH} communities, which is too thin to rank": sum(
            ranked.thin for ranked in result.combinations if ranked.models
        ),
    }
    if result.prices:
        helpful = {option.model for need in result.needs for option in need.options}
        counts["Models that would help, but have no price"] = len(helpful - result.prices.keys())
        counts["Communities with no population given, which count as of middling size in the spending"] = sum(
            score.community.population is None for score in result.communities
        )
    return [*result.drill.notes, *(f"{what}: {n:,}." for what, n in counts.items() if n)]
