"""Trends and runs in Chromium."""

import csv
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from tankscada.config.loading import load_plant
from tankscada.core.clock import VirtualClock
from tankscada.core.commands import Command
from tests import rigs
from tests.rigs import recorded
from tests.web.page.steps import IN_THE_BROWSER, MARKUP, enter, named
from tests.web.sites import served

pytestmark = IN_THE_BROWSER

# Which tenths of the chart's width have some of the first line's dark blue.
INKED_TENTHS = """() => {
  const canvas = document.querySelector(".plot canvas");
  const { offsetLeft, offsetTop, offsetWidth, offsetHeight } = document.querySelector(".u-over");
  const isInked = (tenth) => {
    const strip = [offsetLeft + (offsetWidth * (tenth + 0.4)) / 10, offsetTop, 3, offsetHeight];
    const { data } = canvas.getContext("2d").getImageData(...strip);
    return data.some((red, i) => i % 4 === 0 && red < 45 && data[i + 2] > 70 && data[i + 3] > 200);
  };
  return [...Array(10).keys()].map((tenth) => (isInked(tenth) ? "#" : " ")).join("");
}"""
# What is left to draw after an early alarm and a trip, in a long flood that was never stored.
MARKS_AFTER_A_FLOOD = """async () => {
  const marks = new (await import("./trends/marks.js")).Marks();
  const see = (time, kind, severity, id = "") => marks.see([{ time, kind, severity, id }]);
  for (let time = 0; time < 300; time += 0.05) {
    see(time, "command", 100);
    see(time, "alarm", 300);
    if (time === 0) see(time, "alarm", 700, "early");
    if (time > 100.01 && time < 100.06) see(time, "interlock", 900, "trip");
  }
  return marks.between(0, 300).map((mark) => mark.id).filter(Boolean);
}"""
# Keeps the latest chart as `chart`.
SPY = """addEventListener("DOMContentLoaded", () => {
  const construct = (type, given) => (window.chart = new type(...given));
  window.uPlot = new Proxy(uPlot, { construct });
})"""


@pytest.fixture
def start_next_at(monkeypatch):
    return lambda time: monkeypatch.setattr(rigs, "VirtualClock", lambda: VirtualClock(time))


def button(page, words):
    return page.get_by_role("button", name=words, exact=True)


def value_of(page, tag):
    return page.locator(f'[data-line="{tag}"]')


async def point_at(page, share):
    area = await page.locator(".u-over").bounding_box()
    await page.mouse.move(area["x"] + share * area["width"], area["y"] + 50)


async def expect_result(page, script, wanted):
    """Playwright's own waiting evaluates text, which the page's policy forbids."""
    for _ in range(400):
        if (found := await page.evaluate(script)) == wanted:
            break
        await page.wait_for_timeout(50)
    assert found == wanted


async def alarm_then_flood(rig, sensor):
    """30 s, with over a thousand commands."""
    await rig.command(f"Sim.{sensor}.Fault", "Broken wire")
    for _ in range(6):
        await rig.scan(5)
        await rig.live.submit([Command("LIC3.SP", 20 + n / 100) for n in range(200)])
    rig.recorder.flush()


async def test_history_of_another_pace_a_flood_and_a_lost_link(page, tmp_path, start_next_at):
    """The window is 300 s: 120 at a 4 s scan, 60 with the gateway off, and 120 at 1 s."""
    async with recorded(load_plant("four-tank", {"gateway.scan_period": 4}), tmp_path) as slow:
        await slow.scan(15)
        await slow.command("LIC1.SP", 33)
        await slow.scan(15)
    links, link_is_up = [], True

    async def relay(link):
        links.append(link)
        if link_is_up:
            link.connect_to_server()

    await page.route_web_socket("**/api/stream", relay)
    start_next_at(slow.clock.now() + timedelta(seconds=60))
    async with served(tmp_path) as rig:
        await rig.scan(120)
        rig.recorder.flush()
        await page.goto(f"{rig.url}/#trends?tag=LT1.PV&tag=LIC1.SP&tag=LIC1.Mode")
        await expect(value_of(page, "LIC1.SP")).to_have_text("33.0 cm")
        await expect_result(page, INKED_TENTHS, "####  ####")
        for share, words in ((0.105, "20.0 cm"), (0.5, "No value")):
            await point_at(page, share)
            await expect(value_of(page, "LIC1.SP")).to_have_text(words)

        assert await page.evaluate(MARKS_AFTER_A_FLOOD) == ["trip", "early"]

        await page.mouse.move(0, 0)
        link_is_up = False
        await links[-1].close()
        await expect(value_of(page, "LT1.PV")).to_have_text("No link")
        await alarm_then_flood(rig, "LT4")
        link_is_up = True
        await expect(page.locator("#link")).to_have_text("● Live")
        await point_at(page, 0.9)
        await expect(page.locator(".trend-explanation")).to_contain_text("LT4")
        await expect_result(page, INKED_TENTHS, "###  #####")

        await page.get_by_role("link", name="Runs").click()
        await expect(page.locator("td.state")).to_have_text(["Running", "Finished"])
        await expect(page.locator("td.source")).to_have_text(["Simulator"] * 2)
        aimed_at = named(page, "Open run 1")
        await aimed_at.hover()
        place = await aimed_at.bounding_box()
        await named(page, "Name of the new run").press_sequentially("<b>")
        await page.keyboard.press("Enter")
        await expect(page.locator("#run-name")).to_have_text("Run: <b>")
        await rig.scan()
        rig.recorder.flush()
        await expect(page.locator("td.state")).to_have_text(["Finished", "Finished"])
        assert await aimed_at.bounding_box() == place
        await page.mouse.move(0, 0)
        await expect(page.locator("td.name").first).to_have_text("<b>")


async def test_sets_scales_dates_and_export_on_a_phone(browser, tmp_path, start_next_at):
    """In Berlin, where 02:30 came twice on 2026-10-25: at 00:30 and at 01:30 UTC."""
    phone = {"viewport": {"width": 390, "height": 664}, "has_touch": True, "is_mobile": True}
    start_next_at(datetime(2026, 10, 25, 1, 29, 50, tzinfo=UTC))
    async with (
        served(tmp_path) as rig,
        await browser.new_context(timezone_id="Europe/Berlin", **phone) as context,
    ):
        await rig.scan(200)
        rig.recorder.flush()
        page = await context.new_page()
        await page.add_init_script(SPY)
        note, names = page.locator(".trend-form p"), page.locator(".trend-name")
        await page.goto(f"{rig.url}/#trends?tag=LIC1.SP&tag=GONE.PV")
        await enter(page, "Add a tag", "lt1")
        await expect(names).to_have_text(["LIC1.SP", "LT1.PV"])

        await button(page, "Scales").tap()
        await named(page, "Lowest cm").fill("-2,5")
        await enter(page, "Highest cm", "1,500")
        await expect(note).to_contain_text('is "1,500" 1.5 or 1500?')
        await enter(page, "Highest cm", "50")
        await button(page, "Sets").tap()
        await enter(page, "Name of the set", MARKUP)
        await named(page, "Remove LT1.PV").tap()
        await page.reload()
        await expect(names).to_have_text(["LIC1.SP"])
        await page.evaluate("""for (const key of Object.keys(localStorage))
            localStorage[key] = localStorage[key].replace('"LT1.PV"', '"GONE.PV","LT1.PV"')""")
        await button(page, "Sets").tap()
        await page.locator(".trend-set > :first-child").tap()
        await expect(names).to_have_text(["LIC1.SP", "LT1.PV"])
        scale = await page.evaluate("['min', 'max'].map((end) => chart.scales['y cm'][end])")
        assert scale == pytest.approx([-2.5, 50])

        await button(page, "Dates").tap()
        await enter(page, "From", "2026-03-29T02:30")
        await expect(note).to_contain_text("the clocks went forward")
        await named(page, "From").fill("2026-10-25T02:29")
        await enter(page, "To", "2026-10-25T02:30")
        async with page.expect_download() as download:
            await button(page, "Export CSV").tap()
        header, *rows = csv.reader((await (await download.value).path()).read_text().splitlines())
        assert header == ["time", "elapsed (s)", "LIC1.SP (cm)", "LT1.PV (cm)"]
        assert (rows[-1][0], len(rows)) == ("2026-10-25T01:30:00.000000Z", 11)
        assert await page.evaluate("chart.scales.x.max - chart.scales.x.min") == 3660
        assert await page.locator("main").evaluate("main => main.scrollWidth") <= 390

        await button(page, "Dates").tap()
        await button(page, "Live").tap()
        await named(page, "Span of time").select_option("5 min")
        await page.locator(".u-over").tap()
        await expect(page.locator(".trend-time")).to_contain_text("2026-10-25 02:30:")
        await expect(value_of(page, "LT1.PV")).to_contain_text(" cm")
        await swipe(page, 0, -80)
        await expect_result(page, "document.querySelector('main').scrollTop > 0", True)
        await expect(button(page, "Live")).to_have_attribute("aria-pressed", "true")
        await swipe(page, 80, 0)
        await expect(button(page, "Live")).to_have_attribute("aria-pressed", "false")
        assert not await page.evaluate("window.ran")


async def swipe(page, right, down):
    area = await page.locator(".u-over").bounding_box()
    screen = await page.context.new_cdp_session(page)
    for step, kind in enumerate(["touchStart", "touchMove", "touchMove"]):
        finger = {"x": area["x"] + 60 + right * step / 2, "y": area["y"] + 100 + down * step / 2}
        await screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
    await screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
