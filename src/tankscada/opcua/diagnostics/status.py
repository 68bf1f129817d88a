"""ServerStatus and ServiceLevel: whether the server runs, and how much of the plant it sees."""

from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version

from asyncua import ua

from tankscada.engine.boundary import DeviceState
from tankscada.opcua.address_space.capabilities import ServerValues, always, by_node_id
from tankscada.opcua.values import NAMESPACE_URI, variant
from tankscada.runtime.live import LivePlant

# The ranges of Part 4, 6.6.2.4.2.
MAINTENANCE, NO_DATA, WORST_DEGRADED, BEST_DEGRADED, HEALTHY = 0, 1, 2, 199, 255
SECONDS_TILL_SHUTDOWN = 1
SHUTDOWN_REASON = "The gateway is stopping"


class ServerStatus:
    """The state stays Running with no device, since clients take any other as a lost session."""

    def __init__(self, live: LivePlant) -> None:
        self._live = live
        self._started = datetime.now(UTC)
        self._build = ua.BuildInfo(
            ProductUri=NAMESPACE_URI,
            ManufacturerName="tankscada",
            ProductName="tankscada",
            SoftwareVersion=version("tankscada"),
            BuildNumber=version("tankscada"),
            BuildDate=self._started,
        )
        own_tags = (f"Gateway.Devices.{entry.name}.State" for entry in live.plant.device_entries)
        self._links = [tag for tag in own_tags if tag in live.tags] or ["Gateway.DriverState"]
        self.stopping = False

    def service_level(self) -> int:
        """A miss that is being ridden through does not count: it would make clients fail over."""
        if self.stopping:
            return MAINTENANCE
        alive = sum(self._live.frame[tag] != str(DeviceState.DISCONNECTED) for tag in self._links)
        if self._live.stale or not alive:
            return NO_DATA
        if alive == len(self._links) and not self._live.alarms["Gateway.DriverAlarm"].active:
            return HEALTHY
        return max(WORST_DEGRADED, BEST_DEGRADED * alive // len(self._links))

    def _whole(self) -> ua.ServerStatusDataType:
        whole = ua.ServerStatusDataType(
            self._started, datetime.now(UTC), ua.ServerState.Running, self._build
        )
        if self.stopping:
            whole.State, whole.SecondsTillShutdown = ua.ServerState.Shutdown, SECONDS_TILL_SHUTDOWN
            whole.ShutdownReason = ua.LocalizedText(SHUTDOWN_REASON)
        return whole

    def values(self) -> ServerValues:
        build = {name: always(ua.Variant(value)) for name, value in asdict(self._build).items()}
        parts = {
            "StartTime": always(ua.Variant(self._started)),
            "CurrentTime": lambda _: ua.Variant(datetime.now(UTC)),
            "State": lambda _: variant(self._whole().State, "Int32"),
            "SecondsTillShutdown": lambda _: variant(self._whole().SecondsTillShutdown, "UInt32"),
            "ShutdownReason": lambda _: ua.Variant(self._whole().ShutdownReason),
            "BuildInfo": always(ua.Variant(self._build)),
            **{f"BuildInfo_{name}": value for name, value in build.items()},
        }
        return by_node_id(
            {
                "Server_ServiceLevel": lambda _: variant(self.service_level(), "Byte"),
                "Server_ServerStatus": lambda _: ua.Variant(self._whole()),
                **{f"Server_ServerStatus_{name}": value for name, value in parts.items()},
            }
        )
