"""`serve`, `io` and `emulate` on devices, each in a process of its own."""

import asyncio
import ctypes
import json
import signal
import sys
import threading
from contextlib import asynccontextmanager

import httpx
import pytest

from tankscada.access.accounts import Accounts
from tankscada.cli.process import outlasting_the_console
from tankscada.core.users import Role
from tests.end_to_end.processes import emulating, serving, until
from tests.runtime.pilot import HEATER, PUMP, VALVE, pilot_plant, pilot_plc

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


class Operator(httpx.AsyncClient):
    async def put(self, tag, value):
        answer = await self.post("/api/commands", json={"tag": tag, "value": value})
        assert answer.is_success, answer.text

    async def value(self, tag):
        return (await self.get("/api/values", params={"tag": tag})).json()["values"][tag]["value"]

    async def until(self, tag, condition):
        async def holds():
            return condition(await self.value(tag))

        await until(holds, patience=90)


@asynccontextmanager
async def operating(folder, *arguments):
    """The gateway starts on a thread, so that a stand-in on this event loop can answer it."""
    Accounts(folder / "tankscada-data").add("olga", Role.OPERATOR, "correct horse")
    served = serving(folder, *arguments)
    gateway = await asyncio.to_thread(served.__enter__)
    try:
        async with Operator(base_url=gateway.web_url, timeout=30, trust_env=False) as operator:
            login = {"name": "olga", "password": "correct horse"}
            token = (await operator.post("/api/login", json=login)).json()["token"]
            operator.headers["Authorization"] = f"Bearer {token}"
            yield gateway.process, operator
    finally:
        served.__exit__(None, None, None)


async def exit_status(process):
    process.terminate()
    return await asyncio.to_thread(process.wait, 60)


@needs_signals
async def test_a_loop_closes_from_modbus_to_opc_ua(tmp_path, cli):
    with emulating("four-tank-mixed", "--speed", "3") as (_, (modbus, opcua)):
        plant = ["four-tank-mixed", f"--set=devices.plc.url={opcua}"]
        plant += [f"--set=devices.levels.port={modbus.rpartition(':')[2]}"]
        plant += [f"--set=devices.{name}.ride_through=60" for name in ("levels", "plc")]
        async with operating(tmp_path, *plant, "--set=control.period=1") as (process, operator):
            await operator.until("LV2.Position", lambda position: position == 50)
            await operator.put("LIC1.Mode", "Auto")
            await operator.put("LIC1.SP", 26)
            await operator.until("LT1.PV", lambda level: abs(level - 26) < 1)
            assert (await operator.get("/healthz")).json() == {"status": "ok"}
            assert await exit_status(process) == 0
        shown = await asyncio.to_thread(cli, "io", *plant, "--json")
    rows = {row["name"]: (row["device"], row["value"]) for row in json.loads(shown.out)}
    assert (rows["LV2"], rows["LT1"][0]) == (("plc", 0), "levels")
    assert (tmp_path / "stderr.txt").read_text() == ""


@needs_signals
async def test_a_suspended_gateway_leaves_the_watchdogs_work_and_a_failed_stop_exits_1(tmp_path):
    plc = await pilot_plc()
    (tmp_path / "rig.toml").write_text(pilot_plant(plc, {"driver.timeout": 2}).to_toml(), "utf-8")
    async with operating(tmp_path, "rig.toml") as (process, operator):
        await operator.put("LIC1.Mode", "Auto")
        await operator.put("LIC1.SP", 60)
        written = asyncio.Event()
        plc.on_write = lambda request: request.touches(*VALVE) and written.set()
        await written.wait()
        process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(2.5)  # the PLC's watchdog
        plc[VALVE], plc[PUMP], plc.requests = 4000, 0, []
        process.send_signal(signal.SIGCONT)
        await operator.until("LIC1.Mode", lambda mode: mode == 0)
        await operator.until("P1.Position", lambda on: on is False)
        assert {*plc.written(*VALVE), *plc.written(*PUMP)} <= {4000, 0}

        plc.fail(exception=11)
        await operator.until("Gateway.DriverState", lambda state: state == "Disconnected")
        assert (await operator.get("/healthz")).json() == {"status": "degraded"}
        assert await exit_status(process) == 1
    plc.unplug()
    assert plc[HEATER] != 4000
    assert "error: The outputs were NOT made safe" in (tmp_path / "stderr.txt").read_text()


def test_io_reads_the_emulator_and_writes_nothing(cli):
    with emulating("four-tank") as (process, (url,)):
        plant = ["four-tank-modbus", f"--set=driver.port={url.rpartition(':')[2]}"]
        for _ in range(2):
            outcome = cli("io", *plant, "--set=driver.timeout=20", "--json")
        beside = ["--set=inputs.TT1.range=[0, 1]", "--set=devices.off.type=modbus"]
        beside += ["--set=devices.off.serial=absent"]
        beside += ['--set=devices.off.inputs.TT1={kind = "input", address = 0}']
        partly = cli("io", *plant, "--set=driver.timeout=20", *beside)
        process.terminate()
        process.wait()
    values = [row["value"] for row in json.loads(outcome.out)]
    assert values == pytest.approx([20, 40, 20, 40, 50, 50], abs=0.4)
    assert (partly.status, partly.out.count("good")) == (1, 6)
    assert "no link to off: cannot reach absent" in partly.err
    assert cli("io", *plant).status == 1


def test_closing_a_windows_console_waits_for_the_stop():
    """With a stand-in for kernel32. Windows calls the handler on a new thread, and then kills."""
    handlers, order, asked = [], [], threading.Event()

    class Kernel32:
        def SetConsoleCtrlHandler(self, handler, add):
            (handlers.append if add else handlers.remove)(handler)

    def close_the_console():
        handlers[0](ctypes.c_uint(2))
        order.append("killed")

    with outlasting_the_console(Kernel32(), asked.set):
        assert not handlers[0](0)  # Ctrl-C is left to Python
        (windows := threading.Thread(target=close_the_console)).start()
        assert asked.wait(30)
        windows.join(0.1)
        order.append("safe")
    windows.join()
    assert (order, handlers) == (["safe", "killed"], [])
