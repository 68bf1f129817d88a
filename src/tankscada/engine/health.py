"""The `Gateway.*` tags and alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tankscada.core.events import Priority
from tankscada.core.tags import DataType, Tag
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.boundary import DeviceState, DeviceStatus

AREA = "Gateway"
DRIVER_STATES = ("Disconnected", "Connected")
OVERRUN_ALARM_LASTS = 60.0  # s of real time after the latest overrun
NOTIFY_ALARM = "Gateway.NotifyAlarm"


@dataclass(frozen=True)
class NotifyStatus:
    backlog: int = 0  # alarms that are due and not yet sent, summed over the recipients
    failing: tuple[str, ...] = ()  # such as "operator (the login was refused)"


class NotifyHealth:
    """The tag and the alarm of [notify]."""

    def __init__(self, panel: AlarmPanel) -> None:
        self._board = panel.board
        backlog = Tag("Gateway.NotifyBacklog", "Alarms not yet sent", DataType.UINT32, area=AREA)
        self._backlog = self._board.add(backlog)
        self._alarm = panel.fault(NOTIFY_ALARM, backlog, Priority.HIGH)

    def report(self, status: NotifyStatus) -> None:
        self._board.values[self._backlog] = status.backlog
        message = f"Cannot notify {', '.join(status.failing)}"
        self._alarm.report("Fault" if status.failing else "", message, details=status.failing)


class DeviceHealth:
    """The tags and the alarm of one of [devices]."""

    def __init__(self, panel: AlarmPanel, name: str) -> None:
        self._board, prefix = panel.board, f"Gateway.Devices.{name}"
        states = tuple(str(state) for state in DeviceState)
        state = Tag(f"{prefix}.State", f"Link to {name}", DataType.STRING, states=states, area=AREA)
        errors = Tag(f"{prefix}.Errors", "Failed reads and writes", DataType.UINT32, area=AREA)
        self._state, self._errors = self._board.add(state), self._board.add(errors)
        self._alarm = panel.fault(f"{prefix}.Alarm", state, Priority.URGENT)

    def report(self, status: DeviceStatus) -> None:
        self._board.values[self._state] = status.state
        self._board.values[self._errors] = status.errors % 2**32
        losses = _losses("link", status)
        self._alarm.report("Fault" if status.alarm else "", status.alarm, details=losses)


def _losses(name: str, status: DeviceStatus) -> tuple[str, ...]:
    """To lose a device altogether is news, even if a part of it was lost before."""
    return (name, f"{name} altogether") if status.state is DeviceState.DISCONNECTED else (name,)


class Health:
    def __init__(self, panel: AlarmPanel, devices: Sequence[str], notifies: bool = False) -> None:
        """`devices` names those that have tags of their own."""
        self._board = board = panel.board
        count, text = DataType.UINT32, DataType.STRING
        heartbeat = Tag("Gateway.Heartbeat", "Counts the scans", count, area=AREA)
        scan_time = Tag("Gateway.ScanTime", "Work in the last scan", unit="ms", area=AREA)
        overruns = Tag("Gateway.Overruns", "Scans missed since the start", count, area=AREA)
        driver = Tag("Gateway.DriverState", "Device link", text, states=DRIVER_STATES, area=AREA)
        backlog = Tag("Gateway.HistorianBacklog", "Samples not yet stored", count, area=AREA)
        self._heartbeat, self._scan_time = board.add(heartbeat), board.add(scan_time)
        self._overruns, self._driver = board.add(overruns), board.add(driver)
        self._backlog = board.add(backlog)
        self._overrun_alarm = panel.fault("Gateway.OverrunAlarm", overruns, Priority.LOW)
        self._driver_alarm = panel.fault("Gateway.DriverAlarm", driver, Priority.URGENT)
        self._backlog_alarm = panel.fault("Gateway.HistorianAlarm", backlog, Priority.MEDIUM)
        self._storage_alarm = panel.fault("Gateway.StorageAlarm", backlog, Priority.HIGH)
        errors = Tag("Gateway.DriverErrors", "Failed reads and writes", count, area=AREA)
        self._errors = board.add(errors)
        self._devices = {name: DeviceHealth(panel, name) for name in devices}
        self.notify = NotifyHealth(panel) if notifies else None
        self.overruns_matter = True
        self._overrun_until = board.clock.monotonic()

    def beat(self) -> None:
        self._board.values[self._heartbeat] = (self._board.values[self._heartbeat] + 1) % 2**32

    def report_timing(self, seconds: float, missed: int) -> None:
        now = self._board.clock.monotonic()
        self._board.values[self._scan_time] = 1000 * seconds
        if missed:
            self._board.values[self._overruns] += missed
            self._overrun_until = now + OVERRUN_ALARM_LASTS
        late = self.overruns_matter and now < self._overrun_until
        self._overrun_alarm.report("Fault" if late else "", "The scan cannot keep its period")

    def report_devices(self, statuses: Mapping[str, DeviceStatus]) -> None:
        for name, device in self._devices.items():
            device.report(statuses[name])
        each = statuses.values()
        self._board.values[self._driver] = all(
            s.state is not DeviceState.DISCONNECTED for s in each
        )
        self._board.values[self._errors] = sum(status.errors for status in each) % 2**32
        troubled = {name: status for name, status in statuses.items() if status.alarm}
        message = "; ".join(status.alarm for status in troubled.values())
        losses = tuple(loss for name, status in troubled.items() for loss in _losses(name, status))
        self._driver_alarm.report("Fault" if troubled else "", message, details=losses)

    def report_storage(self, backlog: int, database_problem: str, disk_problem: str) -> None:
        self._board.values[self._backlog] = min(backlog, 2**32 - 1)
        self._backlog_alarm.report("Fault" if database_problem else "", database_problem)
        condition = "Fault" if disk_problem else ""
        self._storage_alarm.report(condition, disk_problem, details=(disk_problem,))
