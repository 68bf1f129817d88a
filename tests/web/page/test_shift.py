"""The operator screen in Chromium."""

from urllib.parse import urlsplit

from playwright.async_api import expect

from tankscada.access.accounts import Accounts
from tankscada.core.users import Role
from tests.end_to_end.processes import run, serving
from tests.end_to_end.test_serve import Hmi
from tests.web.page.steps import IN_THE_BROWSER, MARKUP, enter, named

pytestmark = IN_THE_BROWSER


async def test_a_shift_at_the_screen(page, tmp_path):
    Accounts(tmp_path / "tankscada-data").add("olga", Role.OPERATOR, "correct horse")
    for setpoint in (30, 40):
        run(
            tmp_path, "simulate", "--sp", f"LIC1={setpoint}", "--duration", "2min", "--name", MARKUP
        )
    with serving(tmp_path, "--speed", "5") as gateway:
        await page.goto(gateway.web_url)
        await expect(named(page, "LIC1.SP")).to_be_disabled()
        await page.get_by_role("button", name="Log in").click()
        await page.keyboard.type("olga")
        await page.keyboard.press("Tab")
        await page.keyboard.type("correct horse\n")
        await expect(page.locator("#who")).to_have_text("olga (operator)")
        await expect(named(page, "Control.Strategy")).to_be_disabled()

        hmi = Hmi(gateway.opc_url, timeout=30)
        hmi.set_user("olga")
        hmi.set_password("correct horse")
        async with hmi:
            await enter(page, "LIC1.SP", "25,5")
            await expect(named(page, "LIC1.SP")).to_have_value("25.5")
            await page.keyboard.press("ArrowUp")
            await expect(named(page, "LIC1.SP")).not_to_have_class("edited")
            assert await hmi.get("LIC1.SP") == 26.5

            await named(page, "LIC1 Manual").click()
            await enter(page, "LIC1.OP", "63")
            await expect(page.locator('[data-tag="LV2.Position"]')).to_have_text("63.0 %")
            await named(page, "LIC1 Auto").press("Space")
            await expect(named(page, "LIC1 Auto")).to_have_attribute("aria-pressed", "true")
            await expect(named(page, "LIC1.OP")).to_be_disabled()

            await hmi.put("LIC3.SP", 22)
            await expect(named(page, "LIC3.SP")).to_have_value("22")

            await page.get_by_role("link", name="Simulator").click()
            await named(page, "Sim.LT2.Fault").select_option("Broken wire")
            await page.get_by_role("link", name="Overview").click()
            await expect(page.locator('[data-tag="LT2.PV"]')).to_have_text("Bad value")
            await named(page, "Acknowledge LT2.FaultAlarm").click()
            await page.get_by_role("link", name="Alarms").click()
            await expect(page.get_by_role("cell", name="Acknowledged", exact=True)).to_be_visible()
            await named(page, "Shelve LT2.FaultAlarm").click()
            await expect(page.locator("#banner")).to_contain_text("1 shelved")
            await expect(
                page.get_by_role("row", name="LIC1.SP: 20 → 25.5 olga (web)")
            ).to_be_visible()

        await page.get_by_role("link", name="Runs").click()
        await enter(page, "Name of the new run", MARKUP)
        await expect(page.locator("#run-name")).to_have_text(f"Run: {MARKUP}")
        await named(page, "Start run").click()
        await expect(page.locator("#notice")).to_contain_text("The present run has that name")
        for number in (1, 2):
            await named(page, f"Open run {number}").check()
        await expect(page.get_by_role("cell", name=f"2: {MARKUP}")).to_be_visible()
        await expect(page.get_by_role("columnheader", name="IAE (cm·s)")).to_be_visible()
        async with page.expect_download() as download:
            await named(page, "Download run 1").click()
        assert len((await (await download.value).path()).read_text("utf-8").splitlines()) == 122

        await page.get_by_role("link", name="Trends").click()
        await named(page, "Zoom out").click()
        await named(page, "Earlier").click()
        await expect(page.get_by_role("button", name="Live")).to_have_attribute(
            "aria-pressed", "false"
        )
        assert not await page.evaluate("window.ran")
        assert page.errors == []


async def test_a_refusal_a_lost_gateway_and_its_return(page, tmp_path):
    with serving(tmp_path) as gateway:
        await page.goto(gateway.web_url)
        await enter(page, "LIC1.SP", "500")
        await expect(page.locator("#notice")).to_contain_text("LIC1.SP takes 0 to 80 cm")
        await named(page, "LIC1.SP").fill("44")
    await expect(page.locator("#offline")).to_contain_text("No connection")
    await expect(page.locator('[data-tag="LT1.PV"]')).to_have_text("No link")
    await expect(named(page, "LIC1 Manual")).to_be_disabled()
    await page.keyboard.press("Enter")
    with serving(tmp_path, "--web-port", str(urlsplit(gateway.web_url).port)):
        await expect(page.locator("#offline")).to_be_hidden()
        await expect(named(page, "LIC1.SP")).to_have_value("20")


async def test_a_batch_at_the_screen(page, tmp_path):
    (tmp_path / "tank.toml").write_text(
        f'extends = "heated-tank"\n[[sequences.Check.steps]]\nask = "{MARKUP}"\n'
    )
    with serving(tmp_path, "tank.toml", "--speed", "10") as gateway:
        await page.goto(gateway.web_url)
        await expect(named(page, "Confirm Check")).to_be_hidden()
        await named(page, "Start Check").click()
        await expect(page.locator('[data-tag="Check.Prompt"]')).to_have_text(MARKUP)
        await named(page, "Confirm Check").click()
        await expect(page.locator('[data-tag="Check.State"]')).to_have_text("Complete")

        await named(page, "Start Batch").click()
        await expect(named(page, "Start Batch")).to_be_disabled()
        await expect(named(page, "FFIC-102 Cascade")).to_have_attribute("aria-pressed", "true")
        await expect(named(page, "LIC-102.OP on")).to_be_disabled()
        await expect(page.locator('[data-tag="FQ-101.PV"]')).not_to_have_text("0 L")
        await named(page, "Hold Batch").click()
        await expect(page.locator('[data-tag="FT-101.PV"]')).to_have_text("0.0 L/min")
        await named(page, "Reset FQ-101").click()
        await expect(page.locator('[data-tag="FQ-101.PV"]')).to_have_text("0 L")

        await page.get_by_role("link", name="Simulator").click()
        await named(page, "Sim.LS-101.Fault").select_option("Broken wire")
        await page.get_by_role("link", name="Alarms").click()
        await expect(page.get_by_role("row", name="Tripped first")).to_contain_text("not LS-101.PV")
        await enter(page, "TSHH-101.Bypass", "600")
        await expect(page.get_by_role("cell", name="◆ Bypassed")).to_be_visible()
        assert not await page.evaluate("window.ran")
        assert page.errors == []
