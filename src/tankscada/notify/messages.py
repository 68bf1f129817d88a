"""The words of a message: plain text, with the plant, the priority, what happened and when."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from tankscada.config.plant import GatewaySettings, Plant
from tankscada.core.events import AlarmState, AlarmStatus, Priority
from tankscada.notify.outbox import Notice, raised_at

MOST_LISTED = 20
LONGEST_TITLE = 200
LONGEST_TEXT = 400  # of one alarm

_SINCE = {
    AlarmState.NORMAL: "It is back to normal.",
    AlarmState.ACKNOWLEDGED: "It has been acknowledged, and is still active.",
    AlarmState.RETURNED: "It is back to normal, and has not been acknowledged.",
    AlarmState.SHELVED: "It has been shelved.",
    AlarmState.OUT_OF_SERVICE: "It has been taken out of service.",
    AlarmState.DISABLED: "It has been disabled.",
}


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    priority: Priority | None  # none for a test


class Wording:
    def __init__(self, plant: Plant) -> None:
        zone = plant.notify and plant.notify.time_zone
        self._zone = ZoneInfo(zone) if zone else None
        self._plant = _one_line(plant.name, 100)
        if plant.gateway.name != GatewaySettings().name:
            self._plant += f" on {_one_line(plant.gateway.name, 40)}"
        if plant.simulated:
            self._plant += " (simulated)"

    def about(self, notices: Sequence[Notice]) -> Message:
        """`notices` come worst first, so a service that cuts a message short keeps the worst."""
        worst, others = notices[0].worst, len(notices) - 1
        count = f"{len(notices)} alarms, the worst " if others else ""
        title = f"{self._plant}: {count}{worst.priority.upper()}: {worst.message}"
        paragraphs = [self._paragraph(notice) for notice in notices[:MOST_LISTED]]
        if unlisted := Counter(notice.worst.priority for notice in notices[MOST_LISTED:]):
            counts = ", ".join(f"{number} {priority}" for priority, number in unlisted.items())
            paragraphs.append(f"And {unlisted.total()} more ({counts}). See the operator screen.")
        paragraphs.append(f"Plant: {self._plant}")
        return Message(_one_line(title, LONGEST_TITLE), "\n\n".join(paragraphs), worst.priority)

    def test(self, recipient: str, now: datetime) -> Message:
        body = (
            f"This is a test of the recipient {recipient}, sent at {self._time(now)}. "
            f"It is not an alarm.\n\nPlant: {self._plant}"
        )
        return Message(f"{self._plant}: test message", body, None)

    def _paragraph(self, notice: Notice) -> str:
        worst, latest = notice.worst, notice.latest
        lines = [self._headline(worst), f"{worst.name}, raised {self._time(raised_at(worst))}"]
        if notice.times > 1:
            lines.append(f"Raised {notice.times} times, last {self._time(raised_at(latest))}")
        if latest.message != worst.message and (latest.active or notice.times > 1):
            lines.append(f"Latest: {self._headline(latest)}")
        if latest.state in _SINCE:
            lines.append(_SINCE[latest.state])
        return "\n".join(lines)

    def _headline(self, alarm: AlarmStatus) -> str:
        return f"{alarm.priority.upper()}: {_one_line(alarm.message, LONGEST_TEXT)}"

    def _time(self, time: datetime) -> str:
        local = time.astimezone(self._zone)
        offset = f"{local:%z}"
        return f"{local:%Y-%m-%d %H:%M:%S} UTC{offset[:3]}:{offset[3:5]}".removesuffix("+00:00")


def _one_line(text: str, longest: int) -> str:
    """Users' text can neither start a header nor pass for another alarm."""
    printable = "".join(char if char.isprintable() else " " for char in text[: 2 * longest])
    line = " ".join(printable.split()).replace("=?", "= ?")  # which begins a code in a subject
    return line if len(line) <= longest else f"{line[: longest - 3]}..."
