"""Takes the manual's pictures: `python -m tests.web.page.pictures`."""

import asyncio
import math
import shutil
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.async_api import async_playwright

from tankscada.core.users import Role, User
from tests.runtime.pilot import set_temperature
from tests.web.page.pilot import at_the_pilot, fill_to
from tests.web.page.steps import open_faceplate
from tests.web.sites import served

IMAGES = Path(__file__).parents[3] / "docs" / "images"
DESK, PHONE = {"width": 1760, "height": 940}, {"width": 390, "height": 800}
GAP = 24  # px between pictures that stand side by side
OLGA = {"user": User("olga", Role.OPERATOR), "via": "web"}


async def show(page, rig, screen, size):
    rig.recorder.flush()
    await page.set_viewport_size(size)
    await page.goto(f"{rig.url}/#{screen}")
    await page.reload()
    await page.locator("main .panel").first.wait_for()


async def take(page):
    await page.wait_for_timeout(1500)  # for the history to be drawn
    return Image.open(BytesIO(await page.screenshot()))


def save(name, *pictures):
    width, height = pictures[0].size
    sheet = Image.new("RGB", (len(pictures) * (width + GAP) - GAP, height), "white")
    for place, picture in enumerate(pictures):
        sheet.paste(picture, (place * (width + GAP), 0))
    sheet.save(IMAGES / f"{name}.png", optimize=True)


async def the_four_tanks(page, folder):
    async with served(folder) as rig:
        for tag, setpoint in (("LIC1.SP", 32), ("LIC3.SP", 30), ("LIC1.SP", 40)):
            await rig.scan(20)
            await rig.command(tag, setpoint, **OLGA)
            await rig.scan(80)
        await show(page, rig, "overview", DESK)
        save("overview", await take(page))


async def a_trip_on_the_pilot(page, folder):
    async with at_the_pilot(page, folder, source="pilot-diagram.toml") as rig:
        await rig.command("TIC-101.Mode", "Auto", **OLGA)
        for second in range(300):
            set_temperature(rig.plc, 88 - 28 * math.exp(-second / 90))
            await fill_to(rig, 1000 + 3.1 * second)
        await rig.command("TT-101.Alarm.Acked", True, comment="Cooling water is off", **OLGA)

        await show(page, rig, "overview", DESK)
        await open_faceplate(page, "P-101")
        save("trip", await take(page))
        await show(page, rig, "alarms", DESK)
        save("alarms", await take(page))
        on_a_phone = []
        for screen in ("overview", "alarms"):
            await show(page, rig, screen, PHONE)
            on_a_phone.append(await take(page))
        await open_faceplate(page, "LSHH-101")
        save("phone", *on_a_phone, await take(page))


async def main():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--autoplay-policy=no-user-gesture-required"],
        )
        for scene in (the_four_tanks, a_trip_on_the_pilot):
            with TemporaryDirectory() as folder:
                await scene(await browser.new_page(), Path(folder))
        await browser.close()


if __name__ == "__main__":
    asyncio.run(main())
