"""The CAP that a drill sends. All of it is an `Exercise` from this hub, whatever the template says."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from broker.cap.model import Alert, Area, Category, Certainty, Info, MsgType, Severity, Status, Urgency
from broker.relay.originals import stored_alert
from broker.settings import Settings
from broker.store.drills.drills import Run
from broker.store.tables.drills import DrillRow

# The alert outlives T by this much. A real warning suspends only a live drill, and must be able to do so
# for as long as the drill's Cancel might still be sent.
CLOSING_TIME = timedelta(minutes=5)

_NOTICE_LIFE = timedelta(hours=1)


def exercise(
    template: Alert,
    communities: Sequence[str],
    hazard_duration: timedelta,
    sender: str,
    identifier: str,
    sent: datetime,
) -> Alert:
    def timed(info: Info) -> Info:
        return replace(
            info,
            effective=None,
            onset=info.onset and sent + hazard_duration,
            expires=sent + hazard_duration + CLOSING_TIME,
            areas=() if communities else info.areas,
        )

    return Alert(
        identifier=identifier,
        sender=sender,
        sent=sent,
        status=Status.EXERCISE,
        msg_type=MsgType.ALERT,
        scope=template.scope,
        restriction=template.restriction,
        addresses=tuple(communities) or template.addresses,
        infos=tuple(timed(info) for info in template.infos if info.is_warning),
    )


def alert_of(drill: DrillRow, run: Run) -> Alert:
    return exercise(
        stored_alert(drill.template),
        drill.communities,
        timedelta(seconds=drill.hazard_seconds),
        run.sender,
        f"drill-{run.public_id}",
        run.started_at or run.due_at,
    )


def cancel_of(drill: DrillRow, run: Run) -> Alert:
    alert = alert_of(drill, run)
    assert run.closed_at is not None
    return replace(
        alert,
        identifier=f"{alert.identifier}-closed",
        sent=max(run.closed_at, alert.sent),
        msg_type=MsgType.CANCEL,
        references=(alert.key,),
        infos=(),
    )


def notice_of(settings: Settings, drill: DrillRow, run: Run, *, called_off: bool) -> Alert:
    """Tells the drill's communities when it will be, or that it will not be."""
    alert = alert_of(drill, run)
    phrase, sent = ("drill_called_off", run.closed_at) if called_off else ("drill_notice", run.noticed_at)
    assert sent is not None
    when = run.due_at.astimezone(ZoneInfo(drill.zone)).strftime("%Y-%m-%d %H:%M")
    when += " UTC" * (drill.zone == "UTC")
    areas: dict[Area, None] = dict.fromkeys(area for info in alert.infos for area in info.areas)
    tags = (*settings.hub.languages, *(info.language for info in alert.infos))
    infos = tuple(
        Info(
            language=language,
            categories=(Category.OTHER,),
            event=settings.phrasebook[language][phrase].replace("{time}", when),
            # With no warning before it, the relay passes `Past` on as news, with no alarm (rule 9).
            urgency=Urgency.PAST,
            severity=Severity.MINOR,
            certainty=Certainty.LIKELY,
            expires=sent + _NOTICE_LIFE if called_off else run.due_at,
            areas=tuple(areas),
        )
        for language in dict.fromkeys(settings.phrasebook.language_for([tag]) for tag in tags)
    )
    suffix = "called-off" if called_off else "notice"
    return replace(alert, identifier=f"{alert.identifier}-{suffix}", sent=sent, infos=infos)
