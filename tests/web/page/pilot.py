"""A rig that is no preset, behind a stand-in Modbus PLC, with the page open on it."""

from contextlib import asynccontextmanager

from playwright.async_api import expect

from tankscada.access.accounts import Accounts
from tankscada.core.users import Role
from tests.drivers.plc import Plc
from tests.rigs import PLANTS
from tests.runtime.pilot import HEATER, LEVEL, PUMP, VALVE, microamps, set_temperature
from tests.web.sites import served

LOGIN = {"name": "erik", "password": "correct horse"}
FLOW = ("input", 1)


def set_level(plc, millimetres):
    plc[LEVEL] = microamps(millimetres / 20)


async def pilot_plc():
    plc = await Plc().plug()
    set_level(plc, 1000)
    set_temperature(plc, 60)
    plc[FLOW], plc[VALVE], plc[HEATER], plc[PUMP] = microamps(40), microamps(40), microamps(30), 1
    return plc


@asynccontextmanager
async def at_the_pilot(page, folder, screen="", source="pilot.toml"):
    """As an engineer."""
    plc = await pilot_plc()
    Accounts(folder).add(LOGIN["name"], Role.ENGINEER, LOGIN["password"])
    try:
        async with served(folder, {"driver.port": plc.port}, source=PLANTS / source) as rig:
            rig.plc = plc
            await page.request.post(f"{rig.url}/api/login", data=LOGIN)
            await page.goto(f"{rig.url}/#{screen}")
            await expect(page.locator("#who")).to_have_text("erik (engineer)")
            yield rig
    finally:
        plc.unplug()


async def fill_to(rig, millimetres, scans=1):
    set_level(rig.plc, millimetres)
    await rig.scan(scans)
