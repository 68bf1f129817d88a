"""Drawings of both kinds, in Chromium."""

from contextlib import asynccontextmanager
from io import BytesIO

from PIL import Image
from playwright.async_api import expect

from tests.diagram.drawings import EDITORS, on_pilot, svg_file
from tests.rigs import PLANTS
from tests.web.page.steps import IN_THE_BROWSER, MARKUP
from tests.web.sites import served

pytestmark = IN_THE_BROWSER
SIMULATED = {"driver.type": "simulator", "process.model": "heated-tank", "simulator.ideal": True}
LIQUID, DRY = (0xA7, 0xB6, 0xC2), (0xF8, 0xF9, 0xFA)


@asynccontextmanager
async def showing_pilot(page, folder, changes):
    source = PLANTS / "pilot-diagram.toml"
    async with served(folder, SIMULATED | changes, source=source) as rig:
        await rig.scan()
        await page.goto(rig.url)
        await expect(page.locator('.diagram [data-tag="LT-101.PV"]')).to_have_text("0 mm")
        yield rig


def symbol(page, name):
    return page.locator(".diagram").get_by_role("button", name=f"Open {name}", exact=True)


async def colours_down(page, shape):
    """What is on the screen at a quarter and at three quarters of its height."""
    image = Image.open(BytesIO(await page.screenshot(clip=await shape.bounding_box())))
    points = [(image.width // 4, image.height * quarters // 4) for quarters in (1, 3)]
    return [image.convert("RGB").getpixel(point) for point in points]


async def half_fill(page, rig):
    await rig.command("Sim.LT-101.Bias", 1000)
    await rig.scan()
    await expect(page.locator('.diagram [data-tag="LT-101.PV"]')).to_have_text("1000 mm")


async def break_the_level(page, rig):
    await rig.command("Sim.LT-101.Fault", "Broken wire")
    await rig.scan(5)
    await expect(page.locator('.diagram [data-tag="LT-101.PV"]')).to_have_text("Bad value")


async def test_symbols_show_level_alarm_trip_and_bad_quality_and_open_faceplates(page, tmp_path):
    words = MARKUP[:40]
    async with showing_pilot(page, tmp_path, {"diagram.symbols.feed.text": words}) as rig:
        tank, heater = symbol(page, "LT-101"), symbol(page, "TY-101")
        await expect(page.locator('[data-symbol="feed"]')).to_have_text(words)
        await expect(tank).to_contain_text("▲ Lo")
        await expect(heater).to_contain_text("■ Tripped")

        await half_fill(page, rig)
        assert await colours_down(page, tank.locator(".inside")) == [DRY, LIQUID]
        await break_the_level(page, rig)
        await expect(tank.locator(".inside")).to_have_css("fill", 'url("#diagram-unknown")')

        await symbol(page, "P-101").locator(".frame").click(position={"x": 5, "y": 5})
        await expect(page.locator("#faceplate")).to_contain_text("Feed pump")
        for name, key, title in (("LS-101", "Enter", "High level"), ("TY-101", " ", "Heater")):
            await symbol(page, name).press(key)
            await expect(page.locator("#faceplate")).to_contain_text(title)

        await page.set_viewport_size({"width": 390, "height": 800})
        await expect(page.locator(".tile", has_text="TY-101")).to_be_visible()
        for each in (heater, symbol(page, "P-101")):  # at either side of the drawing
            await expect(each).to_be_in_viewport(ratio=1)
        assert await page.evaluate("document.documentElement.scrollWidth") == 390
    await expect(symbol(page, "P-101")).to_have_attribute("data-state", "unknown")


async def test_an_own_drawing_is_live_though_its_tank_was_drawn_upside_down(page, tmp_path):
    async with showing_pilot(page, tmp_path, {"diagram.svg": str(EDITORS / "inkscape.svg")}) as rig:
        tank = symbol(page, "LT-101")
        await expect(page.locator('.diagram [data-tag="TT-101.PV"]')).to_have_text("20.0 °C")
        await expect(page.locator('[data-marks="LT-101"]')).to_contain_text("■ Trip")
        await half_fill(page, rig)
        assert await colours_down(page, tank) == [DRY, LIQUID]
        await break_the_level(page, rig)
        assert "unknown" in await tank.evaluate("shape => getComputedStyle(shape).fill")
        await symbol(page, "P-101").click()
        await expect(page.locator("#faceplate")).to_contain_text("Feed pump")
        assert page.errors == []


# Its addresses are all on the test's own server.
UNRULY = r"""
<script>window.ran = true</script><script href="/fetched.js"/>
<style>@import "/fetched.css"; header, body, #banner, .panel { display: none }
  @font-face { font-family: x; src: url(/fetched.woff) } text { font-family: x }
  circle { fill: u\72l(/fetched.svg#a); cursor: url(/fetched.png), auto }</style>
<a href="/fetched.html"><rect id="LT-101" width="200" height="200" onclick="window.ran = true"/></a>
<rect id="banner" class="panel opens" x="-9000" y="-9000" width="99999" height="99999" opacity=".1"
  style="position: fixed; z-index: 999; pointer-events: all; mask: url(/fetched.svg#m)"/>
<circle r="9" stroke="u\72l(/fetched.svg#a)" clip-path="URL( /fetched.svg#c)" tabindex="0">
  <set attributeName="onclick" to="window.ran = true"/></circle>
<image href="/fetched.png" onerror="window.ran = true"/><use xlink:href="/fetched.svg#a"/>
<foreignObject><iframe xmlns="http://www.w3.org/1999/xhtml" src="/fetched.html"/></foreignObject>
<svg onload="window.ran = true" overflow="visible"><text y="300">&lt;img src=x&gt;</text></svg>
"""


async def test_nothing_in_an_own_drawing_runs_fetches_or_reaches_the_page(page, tmp_path):
    path = svg_file(tmp_path, UNRULY, '<?xml-stylesheet href="/fetched.css"?>')
    drawing = on_pilot({"svg": path})
    assert "fetched" not in str(drawing.for_page)  # so it does not rest on the page's CSP
    assert "window.ran" not in str(drawing.for_page)
    assert "<script> (2)" in drawing.notes[0]

    requested = []
    page.on("request", lambda request: requested.append(request.url))
    async with showing_pilot(page, tmp_path, {"diagram.svg": path}) as rig:
        await symbol(page, "LT-101").click()
        await expect(page.locator("#faceplate")).to_contain_text("Tank level")
        await expect(page.locator("#banner")).to_be_visible()  # and there is only one
        header = await page.screenshot(clip={"x": 0, "y": 0, "width": 2, "height": 2})
        await page.locator(".diagram-box").evaluate("box => box.remove()")
        assert await page.screenshot(clip={"x": 0, "y": 0, "width": 2, "height": 2}) == header
        assert await page.evaluate("window.ran") is None
        assert page.url.startswith(rig.url)
        assert not [url for url in requested if "fetched" in url]
        assert page.errors == []
