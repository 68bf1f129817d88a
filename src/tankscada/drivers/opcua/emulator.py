"""A simulated plant as the OPC UA devices at one address, with no security."""

import logging
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from asyncua import Server, ua

from tankscada.config.instruments import Instrument
from tankscada.config.plant import Plant
from tankscada.drivers.opcua.driver import OpcUa
from tankscada.drivers.opcua.settings import parse_node
from tankscada.drivers.simulator.terminals import EmulatedProcess, Terminals


class OpcUaEmulator:
    """Each point is a Double, or a Boolean, at the node that the plant file names."""

    def __init__(self, process: EmulatedProcess, plants: Sequence[Plant]) -> None:
        """Each of `plants` is one device, as its driver sees it."""
        self._devices = [
            (plant, Terminals(process, plant, driver.inputs, driver.outputs), driver.settings)
            for plant, driver in ((plant, OpcUa(plant)) for plant in plants)
        ]
        self.port = urlsplit(self._devices[0][2].url).port or 0
        self._server = Server()
        self._nodes: dict[str, Any] = {}  # by the name of the input or output

    async def start(self, host: str, port: int) -> str:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        server = self._server
        await server.init()
        server.set_endpoint(f"opc.tcp://{host}:{port}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.allow_remote_admin(False)
        for plant, terminals, settings in self._devices:
            for name, signal in zip(plant.outputs, terminals.outputs(), strict=True):
                await self._add(name, settings.outputs[name].node, plant.outputs[name], signal)
                await self._nodes[name].set_writable()
            for name, signal in zip(plant.inputs, terminals.inputs(), strict=True):
                await self._add(name, settings.inputs[name].node, plant.inputs[name], signal)
        await server.start()
        self.port = server.bserver.port
        return f"opc.tcp://{host}:{self.port}"

    async def stop(self) -> None:
        await self._server.stop()

    def actuate(self) -> None:
        for plant, terminals, _ in self._devices:
            nodes = (self._nodes[name].nodeid for name in plant.outputs)
            held = [self._server.read_attribute_value(node).Value.Value for node in nodes]
            terminals.drive(np.array(held, float))

    async def sense(self) -> None:
        for plant, terminals, _ in self._devices:
            for (name, each), signal in zip(plant.inputs.items(), terminals.inputs(), strict=True):
                value = ua.DataValue(_variant(each, signal))
                await self._server.write_attribute_value(self._nodes[name].nodeid, value)

    async def _add(self, name: str, node: str, instrument: Instrument, signal: float) -> None:
        server, (namespace, identifier) = self._server, parse_node(node)
        if isinstance(namespace, str):
            namespace = await server.register_namespace(namespace)
        for index in range(len(await server.get_namespace_array()), namespace + 1):
            await server.register_namespace(f"urn:tankscada:emulator:{index}")
        wanted = ua.NodeId.from_string(f"ns={namespace};{identifier}")
        twin = next((each for each in self._nodes.values() if each.nodeid == wanted), None)
        self._nodes[name] = twin or await server.nodes.objects.add_variable(
            wanted, ua.QualifiedName(name, namespace), _variant(instrument, signal)
        )


def _variant(instrument: Instrument, signal: float) -> ua.Variant:
    return ua.Variant(bool(signal >= 0.5) if instrument.digital else float(signal))
