"""The CAP that a trial issues. Each warning fits one SMS, so that a repeat is a whole message."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from broker.cap import model


def warning(event: str) -> model.Alert:
    info = model.Info(
        language="en",
        categories=(model.Category.GEO,),
        event=event,
        urgency=model.Urgency.IMMEDIATE,
        severity=model.Severity.EXTREME,
        certainty=model.Certainty.OBSERVED,
        instruction="Leave now.",
        areas=(model.Area("the coast", circles=(model.Circle(7.41, 81.83, 5.0),)),),
    )
    return model.Alert(
        identifier=event,
        sender="agency@example.org",
        sent=datetime.now(UTC).replace(microsecond=0),
        status=model.Status.ACTUAL,
        msg_type=model.MsgType.ALERT,
        scope=model.Scope.PUBLIC,
        infos=(info,),
    )


def cancel(alert: model.Alert) -> model.Alert:
    return replace(
        alert,
        identifier=f"{alert.identifier}-off",
        sent=alert.sent + timedelta(seconds=1),
        msg_type=model.MsgType.CANCEL,
        references=(alert.key,),
        infos=(),
    )
