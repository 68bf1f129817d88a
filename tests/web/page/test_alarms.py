"""Alarms are seen and heard, and a click acts on the one that it was aimed at."""

import asyncio
import csv
import random
from itertools import count
from urllib.parse import urlsplit

from playwright.async_api import expect

from tankscada.core.commands import Action
from tankscada.core.events import AlarmState
from tests.end_to_end.processes import until
from tests.runtime.pilot import set_temperature
from tests.web.page.pilot import FLOW, at_the_pilot, fill_to
from tests.web.page.steps import IN_THE_BROWSER, MARKUP, answer, listen, named, open_faceplate
from tests.web.sites import served

pytestmark = IN_THE_BROWSER

HAS_TICK = """async (tick) => (await import("/core/plant.js")).plant.tick === tick"""


def acknowledged(page):
    return [name for body in page.sent for name in body.get("alarms", ())]


def many_alarms(folder, number):
    """A tenth of them is raised for each centimetre of LIC1.SP from 21 to 30."""
    lines = ['extends = "single-tank"']
    for i in range(number):
        alarm = f'{{ hi = 0.5, priority = "{("low", "medium", "high", "urgent")[i % 4]}" }}'
        source = f'expression = "LIC1.SP > {21 + i % 10}", range = [0, 1]'
        lines.append(f"calculated.A{i} = {{ {source}, alarm = {alarm} }}")
    (path := folder / "flood.toml").write_text("\n".join(lines))
    return path


async def test_cards_and_faceplates_show_alarms_trips_and_bad_values(page, tmp_path):
    async with at_the_pilot(page, tmp_path) as rig:
        await fill_to(rig, 1750)
        for place in ("Open LT-101", "LIC-101"):
            await expect(named(page, place)).to_contain_text("▲ Hi")
        await fill_to(rig, 100)
        for place in ("Open TY-101", "TIC-101", "Open LSLL-101"):
            await expect(named(page, place)).to_contain_text("■ Tripped")
        await expect(named(page, "Open FV-101")).not_to_contain_text("Tripped")
        rig.plc[FLOW] = 0
        await rig.scan()
        for place in ("Open FT-101", "FIC-101"):
            await expect(named(page, place)).to_contain_text("✕ Bad")

        await fill_to(rig, -500)
        await expect(named(page, "Open LSHH-101")).to_contain_text("✕ Bad input")

        await fill_to(rig, 1950, scans=3)
        faceplate = await open_faceplate(page, "LSHH-101")
        await expect(faceplate).to_contain_text("First outLSLL-101")
        await named(faceplate, "Reset LSHH-101").click()
        await expect(page.locator("#notice")).to_contain_text("LT-101.PV > 1900 still holds")
        await named(faceplate, "Bypass LSHH-101").click()
        await named(page, "Bypass for").select_option("5 min")
        await answer(page, "Bypass")
        await expect(faceplate).to_contain_text("5 min left")
        await named(faceplate, "Reset LSHH-101").click()
        await expect(named(page, "Open P-101").first).to_contain_text("◆ Bypassed")

        await named(faceplate, "Open LT-101").click()
        await named(faceplate, "LT-101.Alarm.HiHi").fill("1990")
        await page.keyboard.press("Enter")
        await answer(page, "Send")
        await named(faceplate, "Out of service LT-101.Alarm").click()
        await answer(page, "Take it out")
        await expect(page.locator("#banner")).to_contain_text("1 out of service")
        assert rig["LT-101.Alarm.HiHi"] == 1990

        await rig.command("LT-101.Alarm", Action.COMMENT, comment=MARKUP)
        await rig.command("LT-101.Alarm", Action.DISABLE)
        card = faceplate.locator(".alarm-card", has_text="LT-101.Alarm")
        await expect(card).to_contain_text("Disabled")
        assert f"script: {MARKUP}" in await card.locator(".clamped").get_attribute("title")
        await expect(page.locator("#banner")).to_contain_text("1 out of service")
        await named(faceplate, "Back in service LT-101.Alarm").click()
        await expect(card).to_contain_text("Unacknowledged")
        await rig.command("LT-101.Alarm", Action.SHELVE_ONCE)
        await expect(card).to_contain_text("Shelved until clear")


async def test_the_banner_shows_what_is_live_and_a_shelf_hides_nothing_worse(page, tmp_path):
    async with at_the_pilot(page, tmp_path, "alarms") as rig:
        banner = page.locator("#banner")
        await fill_to(rig, 1860)
        await expect(banner).to_contain_text("Tank level is HiHi")
        set_temperature(rig.plc, 90)
        await fill_to(rig, 1000)
        await expect(banner).to_contain_text("Tank temperature is Hi")
        await rig.command("TT-101.Alarm.Acked", True)
        await expect(banner).to_contain_text("1 to acknowledge")
        await expect(banner).to_contain_text("Tank temperature is Hi")

        await rig.command("LT-101.Alarm.Acked", True)
        await fill_to(rig, 190)
        await expect(banner).to_contain_text("Tank level is Lo")
        await named(page, "Shelve LT-101.Alarm").click()
        await answer(page, "Shelve")
        await expect(banner).to_contain_text("1 shelved")
        await fill_to(rig, 1860)
        await expect(banner).to_contain_text("Tank level is HiHi")


async def test_what_comes_up_while_a_question_stands_is_not_silenced(page, tmp_path):
    async def trip():
        await fill_to(rig, 1000)
        await rig.command("LSLL-101.Reset", True)
        await fill_to(rig, 100)

    async with at_the_pilot(page, tmp_path, "alarms") as rig:
        faceplate = await open_faceplate(page, "LSLL-101")
        for button, agreeing, notice in (
            (named(faceplate, "Shelve LSLL-101.TripAlarm"), "Shelve", "has become Fault"),
            (named(faceplate, "Out of service LSLL-101.TripAlarm"), "Take it out", "raised anew"),
            (named(page, "Acknowledge all shown"), "Acknowledge", "1 not acknowledged"),
        ):
            await button.press("Enter")
            await trip()
            await rig.scan()  # so that the page's latest picture is later than the trip
            await until(lambda: page.evaluate(HAS_TICK, rig.clock.monotonic()))
            await answer(page, agreeing)
            await expect(page.locator("#notice")).to_contain_text(notice)
            assert rig.live.alarms["LSLL-101.TripAlarm"].state is AlarmState.UNACKNOWLEDGED


async def test_the_sound_follows_priority_and_is_silenced_until_the_next(page, tmp_path):
    async def next_tones():
        await until(lambda: page.evaluate("tones.length"))
        return await page.evaluate("tones.splice(0)")

    await listen(page)
    async with at_the_pilot(page, tmp_path) as rig:
        await page.locator("#plant-name").click()
        await fill_to(rig, 1750)
        medium = await next_tones()
        silence = page.get_by_role("button", name="Silence")
        await silence.click()
        await expect(silence).to_be_disabled()
        assert not rig["LT-101.Alarm.Acked"]
        await fill_to(rig, 1860)
        high = await next_tones()
        assert len(high) > len(medium)
        assert min(high) > max(medium)
        await rig.command("LT-101.Alarm.Acked", True)
        await expect(silence).to_be_disabled()


async def test_a_double_click_acknowledges_one_and_all_shown_takes_a_comment(page, tmp_path):
    async with served(tmp_path, source=many_alarms(tmp_path, 8)) as rig:
        await rig.command("LIC1.SP", 40)
        await rig.scan()
        await page.goto(f"{rig.url}/#alarms")
        for clicks, place in enumerate((".summary", "#banner"), 1):
            button = page.locator(place).get_by_role("button", name="Acknowledge").first
            await button.hover()
            for _ in range(2):  # so slow that the browser does not call it a double click
                await page.mouse.down()
                await page.mouse.up()
                await expect(page.locator("#banner")).to_contain_text(f"{8 - clicks} to ack")
            assert len(acknowledged(page)) == clicks

        await named(page, "Filter alarms").fill("a1")
        await named(page, "Acknowledge all shown").click()
        await page.locator("dialog.question").get_by_label("Comment").fill(f"={MARKUP}")
        await page.keyboard.press("Enter")
        await expect(page.locator("#banner")).to_contain_text("5 to acknowledge")
        assert acknowledged(page)[2:] == ["A1.Alarm"]

        rig.recorder.flush()
        await named(page, "Show").select_option("Alarms")
        await named(page, "Search the journal").fill("WINDOW.ran")
        await expect(page.locator(".events tbody tr")).to_have_count(1)
        await expect(page.locator(".events")).to_contain_text(MARKUP)
        async with page.expect_download() as download:
            await named(page, "Export the journal").click()
        text = (await (await download.value).path()).read_text("utf-8-sig")
        (_, entry) = csv.reader(text.splitlines())
        assert "A1.Alarm" in entry
        assert not await page.evaluate("window.ran")
        await named(page, "Period").select_option("1 h")
        for panel in (".frequent", ".standing"):
            await expect(page.locator(f"{panel} tbody tr")).to_have_count(8)


async def test_a_tap_on_a_row_that_has_only_just_moved_is_turned_down(browser, tmp_path):
    page = await browser.new_page(viewport={"width": 390, "height": 800}, has_touch=True)
    await page.add_init_script("performance.now = () => window.now ?? 0")
    async with served(tmp_path, source=many_alarms(tmp_path, 2)) as rig:
        await rig.command("LIC1.SP", 21.5)
        await rig.scan()
        await page.goto(f"{rig.url}/#alarms")
        first = page.locator(".summary .buttons > :first-child").first
        await expect(first).to_have_attribute("aria-label", "Acknowledge A0.Alarm")
        await page.evaluate("now = 5000")
        await rig.command("LIC1.SP", 23)
        await rig.scan()
        await expect(first).to_have_attribute("aria-label", "Acknowledge A1.Alarm")
        await first.tap()
        await expect(page.locator("#notice")).to_contain_text("Not sent")
        assert not rig["A1.Alarm.Acked"]
        await page.evaluate("now += 600")
        await first.tap()
        await expect(first).to_be_disabled()
        assert (rig["A0.Alarm.Acked"], rig["A1.Alarm.Acked"]) == (False, True)
    await page.close()


async def test_offline_alarms_are_unknown_and_the_journal_catches_up(page, tmp_path):
    async with served(tmp_path) as rig:
        await page.goto(f"{rig.url}/#alarms")
        await expect(page.locator(".alarm-summary")).to_contain_text("No alarms")
        await expect(page.locator(".events")).to_contain_text("Started")
    await expect(page.locator("#banner")).to_contain_text("alarms are unknown")
    await expect(page.locator("body")).not_to_contain_text("No alarms")

    async with served(tmp_path) as unseen:
        await unseen.command("LIC1.SP", 33)
    async with served(tmp_path, port=urlsplit(rig.url).port):
        await expect(page.locator(".events")).to_contain_text("LIC1.SP: 20 → 33")


# Scrolls to an Acknowledge that has not had its turn, and says whose it is and where.
AIM = """(done) => {
  const frame = document.querySelector(".alarm-summary .scroll").getBoundingClientRect();
  const buttons = [...document.querySelectorAll(".summary .buttons > :first-child:enabled")];
  const owner = (button) => button.ariaLabel.split(" ")[1];
  const button = buttons.find((each) => !done.includes(owner(each)));
  const isHidden = button.getBoundingClientRect().bottom > frame.bottom;
  if (isHidden) button.scrollIntoView({ block: "center" });
  const { x, y, width, height } = button.getBoundingClientRect();
  return [owner(button), x + width / 2, y + height / 2];
}"""


async def test_every_click_hits_its_alarm_in_a_flood(page, tmp_path):
    async def flood():
        """Twenty writes a second, and five scans, each of which raises or clears scores."""
        chance, loop = random.Random(1), asyncio.get_running_loop()
        began = loop.time()
        for number in count(1):
            await rig.command("LIC1.SP", chance.uniform(20, 32))
            if number % 4 == 0:
                rig.clock.advance(-0.8 * rig.live.period)  # keeps to real time
                await rig.scan()
            await asyncio.sleep(began + number / 20 - loop.time())

    async with served(tmp_path, source=many_alarms(tmp_path, 200)) as rig:
        await rig.command("LIC1.SP", 40)
        await rig.scan()
        await page.goto(f"{rig.url}/#alarms")
        await expect(page.locator(".summary tbody tr")).to_have_count(200)
        flooding, aimed_at = asyncio.create_task(flood()), []
        await page.locator(".alarm-summary .scroll").hover()
        for _ in range(100):
            name, x, y = await page.evaluate(AIM, aimed_at)
            aimed_at.append(name)
            await page.mouse.click(x, y, delay=30)
        await until(lambda: asyncio.sleep(0, len(page.sent) >= 100), patience=10)
        assert not flooding.done()
        flooding.cancel()
        assert acknowledged(page) == aimed_at
