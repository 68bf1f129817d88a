"""The `Gateway.*` tags and alarms."""

from tankscada.core.events import Priority
from tankscada.core.tags import DataType, Tag
from tankscada.engine.alarms import AlarmPanel

AREA = "Gateway"
DRIVER_STATES = ("Disconnected", "Connected")
OVERRUN_ALARM_LASTS = 60.0  # s of real time after the latest overrun


class Health:
    def __init__(self, panel: AlarmPanel) -> None:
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

    def report_driver(self, connected: bool, problem: str = "") -> None:
        self._board.values[self._driver] = connected
        self._driver_alarm.report("" if connected else "Fault", f"No link to the device: {problem}")

    def report_storage(self, backlog: int, database_problem: str, disk_problem: str) -> None:
        self._board.values[self._backlog] = min(backlog, 2**32 - 1)
        self._backlog_alarm.report("Fault" if database_problem else "", database_problem)
        self._storage_alarm.report("Fault" if disk_problem else "", disk_problem)
