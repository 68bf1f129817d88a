"""A device behind an OPC UA server."""

import asyncio
import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

import numpy as np
from asyncua import ua

from tankscada.config.plant import Plant
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import TankscadaError
from tankscada.core.quality import Quality
from tankscada.core.settings import under, validate
from tankscada.drivers.opcua import values
from tankscada.drivers.opcua.browse import Found, variables
from tankscada.drivers.opcua.session import Session, check_secrets
from tankscada.drivers.opcua.settings import OpcUaSettings, Variable
from tankscada.drivers.opcua.subscription import Subscription
from tankscada.drivers.points import Credentials, Outcome, PointDriver, Site
from tankscada.drivers.wiring import in_order

SHORTEST_TIMEOUT = 1.0  # s, unless one is given; TCP loses no reply, so patience costs nothing
_SERVER_STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
_WRITE_ONLY = ("BadNotReadable", "BadUserAccessDenied")


class OpcUa(PointDriver):
    """Inputs come by subscription, and each poll asks whether the server is still running.

    Outputs are read back by request, since a write may follow at once.
    """

    own_thread = True  # decoding, and the handshake, take time

    def __init__(self, plant: Plant) -> None:
        with under("driver"):
            self.settings = settings = validate(OpcUaSettings, plant.driver)
        self.pace = settings.pace(plant.gateway.scan_period, SHORTEST_TIMEOUT)
        self._inputs = in_order("inputs", settings.inputs, plant.inputs)
        self._outputs = in_order("outputs", settings.outputs, plant.outputs)
        self.inputs = [each.wiring(each.node) for each in self._inputs]
        self.outputs = [each.wiring(each.node) for each in self._outputs]
        self._credentials: Credentials | None = None
        self._opened: Session | None = None
        self._types: dict[int, ua.VariantType] = {}  # of the outputs, as far as they are known
        self._silent_since = math.inf

    def join(self, site: Site) -> None:
        self._credentials = site.credentials

    def check_installed(self) -> None:
        check_secrets(self.settings)

    async def connect(self) -> None:
        """A restarted server may have numbered its namespaces anew, and changed its types."""
        self._opened = self._session = Session(self.settings, self._credentials)
        await self._session.open()
        self._subscription = Subscription(self._session, self.pace.period)
        self._types, self._silent_since = {}, math.inf

    async def close(self) -> None:
        session, self._opened = self._opened, None
        if session:
            await session.close()

    async def read_inputs(self) -> Outcome:
        outcome = Outcome.blank(len(self.inputs))
        async with self._asking(outcome, range(len(self.inputs))):
            nodes = await self._resolve(self._inputs, outcome)
            covered = self._subscription.current()
            asked = {place: node for place, node in nodes.items() if place not in covered}
            found = await self._read_if_running(asked)
            for place, value in {**covered, **found}.items():
                values.take(outcome, place, self._inputs[place].node, value)
            await self._subscription.keep_up(nodes)
        return outcome

    async def read_outputs(self) -> Outcome:
        outcome = Outcome.blank(len(self.outputs))
        async with self._asking(outcome, range(len(self.outputs))):
            nodes = await self._resolve(self._outputs, outcome)
            await self._learn_types(nodes)
            asked = {place: node for place, node in nodes.items() if self._outputs[place].readback}
            for place, value in (await self._read_if_running(asked)).items():
                node, status = self._outputs[place].node, values.status_name(value.StatusCode)
                if status in _WRITE_ONLY:
                    continue
                values.take(outcome, place, node, value)
                if place in outcome.problems:
                    continue
                if values.is_bad(value.StatusCode):
                    outcome.miss([place], Quality.BAD_DEVICE, f"{node}: {status}")
                elif math.isnan(outcome.signals[place]):
                    outcome.signals[place] = math.inf  # the server's NaN is a value, if a wrong one
        return outcome

    async def write_outputs(self, signals: FloatArray, chosen: BoolArray) -> Outcome:
        outcome, places = Outcome.blank(len(signals)), np.flatnonzero(chosen).tolist()
        async with self._asking(outcome, places):
            nodes = await self._resolve(self._outputs, outcome)
            nodes = {place: nodes[place] for place in places if place in nodes}
            await self._learn_types(nodes)
            writes, refusals = {}, {}
            for place, node in nodes.items():
                try:
                    writes[place] = node, values.as_type(signals[place], self._types[place])
                except KeyError:
                    refusals[place] = "there is no such node, or it does not take a number"
                except OverflowError:
                    refusals[place] = (
                        f"{signals[place]:g} does not fit in {self._types[place].name}"
                    )
            results = await self._session.write(list(writes.values()))
            for place, status in zip(writes, results, strict=True):
                if not status.is_good():
                    refusals[place] = values.status_name(status)
                    self._types.pop(place)  # it may have changed
            for place, cause in refusals.items():
                outcome.miss([place], Quality.BAD_DEVICE, f"{self._outputs[place].node}: {cause}")
        return outcome

    def as_held(self, signals: FloatArray) -> FloatArray:
        held = signals.copy()
        for place, kind in self._types.copy().items():  # another thread may be changing them
            with suppress(OverflowError):
                held[place] = values.as_type(signals[place], kind).Value
        return held

    async def browse(self, below: str | None) -> list[Found]:
        """Connects for the purpose."""
        try:
            await self.connect()
            return await variables(self._session, below)
        except (OSError, ua.UaError) as error:
            raise TankscadaError(str(error) or "the server does not answer") from None
        finally:
            await self.close()

    @asynccontextmanager
    async def _asking(self, outcome: Outcome, places: Sequence[int]) -> AsyncIterator[None]:
        """A late answer is a miss. The session is given up only when it has stayed silent."""
        time = asyncio.get_running_loop().time
        began = time()
        try:
            async with asyncio.timeout(self.timeout):
                yield
            self._silent_since = math.inf
        except TimeoutError:
            self._silent_since = min(self._silent_since, began)
            problem = f"no answer within {self.timeout:g} s"
            if time() - self._silent_since > 1.5 * self.timeout:
                raise ConnectionError(problem) from None
            outcome.miss(places, Quality.BAD_LINK, problem)
        except _NotRunning as error:
            outcome.miss(places, Quality.BAD_LINK, str(error))
        except ua.UaStatusCodeError as error:
            name = ua.StatusCode(error.code).name
            if name.startswith(
                ("BadSession", "BadSecur", "BadConnection", "BadTcp", "BadShutdown")
            ):
                raise ConnectionError(name) from None
            outcome.miss(places, Quality.BAD_LINK, name)

    async def _resolve(self, points: Sequence[Variable], outcome: Outcome) -> dict[int, ua.NodeId]:
        nodes = {}
        for place, point in enumerate(points):
            try:
                nodes[place] = self._session.resolve(point.node)
            except LookupError as error:
                outcome.miss([place], Quality.BAD_DEVICE, str(error))
        if len(nodes) < len(points):  # a server that is starting may add it yet
            await self._session.read_namespaces()
        return nodes

    async def _read_if_running(self, nodes: dict[int, ua.NodeId]) -> dict[int, ua.DataValue]:
        state, *found = await self._session.read([_SERVER_STATE, *nodes.values()])
        if state.Value and (number := state.Value.Value):
            names = {each.value: each.name for each in ua.ServerState}
            raise _NotRunning(f"the server's state is {names.get(number, number)}")
        return dict(zip(nodes, found, strict=True))

    async def _learn_types(self, nodes: dict[int, ua.NodeId]) -> None:
        """By the DataType; or, if that is abstract or the server's own, by the present value."""
        unknown = {place: node for place, node in nodes.items() if place not in self._types}
        asked = list(unknown.values())
        declared = await self._session.read(asked, ua.AttributeIds.DataType)
        present = await self._session.read(asked)
        for place, data_type, value in zip(unknown, declared, present, strict=True):
            kind = values.type_named(data_type) or (value.Value and value.Value.VariantType)
            if kind in values.NUMBERS:
                self._types[place] = kind


class _NotRunning(Exception):
    """The server answers, but says that its values are not to be used."""
