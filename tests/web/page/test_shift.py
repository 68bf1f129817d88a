"""An operator's ordinary work, on the presets."""

from urllib.parse import urlsplit

from playwright.async_api import expect

from tankscada.access.accounts import Accounts
from tankscada.core.users import Role
from tests.web.page.pilot import at_the_pilot, fill_to
from tests.web.page.steps import (
    IN_THE_BROWSER,
    MARKUP,
    answer,
    enter,
    log_in,
    named,
    open_faceplate,
    writes,
)
from tests.web.sites import served

pytestmark = IN_THE_BROWSER


async def go_to(page, screen):
    await page.get_by_role("link", name=screen, exact=True).click()


async def test_a_shift_at_the_screen(page, tmp_path):
    Accounts(tmp_path).add("olga", Role.OPERATOR, "correct horse")
    async with served(tmp_path) as rig:
        await page.goto(rig.url)
        await expect(named(page, "LIC1.SP")).to_be_disabled()
        await log_in(page, "olga", "correct horse")
        await expect(page.locator("#who")).to_have_text("olga (operator)")
        await expect(named(page, "Control.Strategy")).to_be_disabled()

        await enter(page, "LIC1.SP", "25,5")
        await expect(named(page, "LIC1.SP")).not_to_have_class("edited")
        assert rig["LIC1.SP"] == 25.5
        await named(page, "LIC1 Manual").click()
        await enter(page, "LIC1.OP", "63")
        await answer(page, "Send")
        await expect(page.locator('[data-tag="LV2.Position"]')).to_have_text("63.0 %")
        await named(page, "LIC1 Auto").press("Space")
        await expect(named(page, "LIC1 Auto")).to_have_attribute("aria-pressed", "true")
        await expect(named(page, "LIC1.OP")).to_be_disabled()
        await rig.command("LIC3.SP", 22)
        await expect(named(page, "LIC3.SP")).to_have_value("22")

        await go_to(page, "Simulator")
        await named(page, "Sim.LT2.Fault").select_option("Broken wire")
        await named(page, "Set Sim.LT2.Fault").click()
        await expect(named(page, "Sim.LT2.Fault")).not_to_have_class("edited")
        await rig.scan()
        await go_to(page, "Overview")
        await expect(page.locator('[data-tag="LT2.PV"]')).to_have_text("Bad value")
        await named(page, "Acknowledge LT2.FaultAlarm").click()
        rig.recorder.flush()
        await go_to(page, "Alarms")
        await expect(page.locator(".summary")).to_contain_text("Acknowledged")
        await expect(page.get_by_role("row", name="LIC1.SP: 20 → 25.5 olga (web)")).to_be_visible()

        await go_to(page, "Runs")
        await enter(page, "Name of the new run", MARKUP)
        await expect(page.locator("#run-name")).to_have_text(f"Run: {MARKUP}")
        await named(page, "Start run").click()
        await expect(page.locator("#notice")).to_contain_text("The present run has that name")
        assert not await page.evaluate("window.ran")
        assert page.errors == []


async def test_two_runs_are_compared_and_one_is_downloaded(page, tmp_path, cli):
    for setpoint in (30, 40):
        step = ("--sp", f"LIC1={setpoint}", "--duration", "2min")
        assert cli("simulate", *step, "--name", MARKUP, "--data-dir", tmp_path).status == 0
    async with served(tmp_path) as rig:
        await page.goto(f"{rig.url}/#runs")
        for number in (1, 2):
            await named(page, f"Open run {number}").check()
        await expect(page.get_by_role("cell", name=f"2: {MARKUP}")).to_be_visible()
        await expect(page.get_by_role("columnheader", name="IAE (cm·s)")).to_be_visible()
        async with page.expect_download() as download:
            await named(page, "Download run 1").click()
        assert len((await (await download.value).path()).read_text("utf-8").splitlines()) == 122
        assert not await page.evaluate("window.ran")


async def test_a_refusal_a_lost_gateway_and_its_return(page, tmp_path):
    async with served(tmp_path) as rig:
        await page.goto(rig.url)
        await enter(page, "LIC1.SP", "500")
        await expect(page.locator("#notice")).to_contain_text("LIC1.SP takes 0 to 80 cm")
        await named(page, "LIC1.SP").fill("24")
    await expect(page.locator("#offline")).to_contain_text("No connection")
    await expect(page.locator('[data-tag="LT1.PV"]')).to_have_text("No link")
    await expect(named(page, "LIC1 Manual")).to_be_disabled()
    await page.keyboard.press("Enter")
    async with served(tmp_path, port=urlsplit(rig.url).port):
        await expect(page.locator("#offline")).to_be_hidden()
        await expect(named(page, "LIC1.SP")).to_have_value("20")
    assert writes(page) == [("LIC1.SP", 500)]


async def test_a_batch_at_the_screen(page, tmp_path):
    (tank := tmp_path / "tank.toml").write_text(
        f'extends = "heated-tank"\n[[sequences.Check.steps]]\nask = "{MARKUP}"\n'
    )

    async def start(sequence):
        await named(page, f"Start {sequence}").click()
        await answer(page, "Start")
        await expect(named(page, f"Start {sequence}")).to_be_disabled()
        await rig.scan(10)

    async with served(tmp_path, source=tank) as rig:
        await page.goto(rig.url)
        await expect(named(page, "Confirm Check")).to_be_hidden()
        await start("Check")
        await expect(page.locator('[data-tag="Check.Prompt"]')).to_have_text(MARKUP)
        async with page.expect_response("**/commands"):
            await named(page, "Confirm Check").click()
        await rig.scan(2)
        await expect(page.locator('[data-tag="Check.State"]')).to_have_text("Complete")

        await start("Batch")
        await expect(named(page, "FFIC-102 Cascade")).to_have_attribute("aria-pressed", "true")
        await expect(named(page, "LIC-102.OP on")).to_be_disabled()
        faceplate = await open_faceplate(page, "Batch")
        await expect(faceplate.locator("li[aria-current]")).to_have_text(rig["Batch.Step"])
        await named(faceplate, "Hold Batch").click()
        await expect(faceplate).to_contain_text("Held")
        assert rig["FQ-101.PV"] > 0
        await page.keyboard.press("Escape")
        await open_faceplate(page, "FQ-101")
        await named(faceplate, "Reset FQ-101").click()
        await answer(page, "Reset")
        await expect(faceplate.locator('[data-tag="FQ-101.PV"]')).to_have_text("0 L")

        await rig.command("Sim.LS-101.Fault", "Broken wire")
        await rig.scan(5)
        await go_to(page, "Alarms")
        first_out = page.locator(".interlock", has_text="Tripped first")
        await expect(first_out).to_contain_text("not LS-101.PV")
        assert not await page.evaluate("window.ran")
        assert page.errors == []


async def test_it_works_with_no_storage_and_a_long_name_still_says_simulated(page, tmp_path):
    refuse = "{ get() { throw new DOMException('denied', 'SecurityError'); } }"
    await page.add_init_script(f"Object.defineProperty(window, 'localStorage', {refuse})")
    await page.set_viewport_size({"width": 390, "height": 800})
    async with served(tmp_path, {"name": "The four tanks in the hall behind the workshop"}) as rig:
        await page.goto(f"{rig.url}/#alarms")
        await expect(page.locator("#banner")).to_contain_text("No alarms")
        await expect(page.get_by_text("(simulated)")).to_be_in_viewport(ratio=1)


# What reaches past the window's sides, unless it lies in a drawing or a chart.
STICKING_OUT = """() => [...document.querySelectorAll("body *:not(svg, svg *, .uplot *)")]
  .filter((each) => each.checkVisibility() && !each.parentElement.closest(".one-line"))
  .filter((each) => each.getBoundingClientRect().right > innerWidth + 1)
  .map((each) => each.outerHTML.slice(0, 80))"""


async def test_every_screen_fits_its_window(page, tmp_path):
    async with at_the_pilot(page, tmp_path, source="pilot-diagram.toml") as rig:
        await fill_to(rig, 1950, scans=3)
        for loop in rig.live.plant.loops:
            await expect(named(page, loop)).to_be_in_viewport(ratio=1)
        for screen in ("Overview", "Trends", "Alarms", "Runs", "Clients"):
            await go_to(page, screen)
            for width in (390, 820, 1920):
                await page.set_viewport_size({"width": width, "height": 800})
                await expect(page.locator("#banner .acknowledge button")).to_be_in_viewport(ratio=1)
                assert await page.evaluate(STICKING_OUT) == [], (screen, width)
