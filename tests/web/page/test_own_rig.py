"""`tankscada serve` on a rig that is no preset, from a trip to its reset."""

from playwright.async_api import expect

from tankscada.access.accounts import Accounts
from tankscada.core.users import Role
from tests.end_to_end.processes import serving_beside, until
from tests.notify.mail import mail_server
from tests.rigs import PLANTS
from tests.runtime.pilot import PUMP
from tests.web.page.pilot import pilot_plc, set_level
from tests.web.page.steps import IN_THE_BROWSER, listen, log_in, named, open_faceplate

pytestmark = IN_THE_BROWSER

RIG = """
extends = '{pilot}'
driver.port = {port}
gateway.scan_period = 0.25
interlocks.LSHH-101.delay = 0
notify.recipients.operator = {{ url = "${{RIG_MAIL}}", priority = "urgent" }}
"""


async def test_a_trip_is_seen_heard_mailed_acknowledged_and_reset(page, tmp_path, monkeypatch):
    plc = await pilot_plc()
    pilot = PLANTS / "pilot-diagram.toml"
    (tmp_path / "rig.toml").write_text(RIG.format(pilot=pilot, port=plc.port))
    Accounts(tmp_path / "tankscada-data").add("olga", Role.OPERATOR, "correct horse")
    await listen(page)
    async with mail_server() as mail:
        monkeypatch.setenv("RIG_MAIL", mail.url())
        async with serving_beside(tmp_path, "rig.toml") as gateway:
            await page.goto(gateway.web_url)
            await log_in(page, "olga", "correct horse")
            await expect(page.locator("#who")).to_have_text("olga (operator)")
            pump = page.locator("svg").get_by_label("Open P-101", exact=True)
            await expect(pump).to_contain_text("On")

            set_level(plc, 1950)
            await expect(pump).to_contain_text("Tripped")
            await expect(pump).to_contain_text("Off")
            await expect(page.locator("#banner")).to_contain_text("LSHH-101 tripped")
            await until(lambda: page.evaluate("tones.includes(1320) && loudest > 0.1"))
            assert plc[PUMP] == 0
            (message,) = await mail.wait_for(1)
            assert "LSHH-101 tripped" in message.get_content()

            await named(page, "Acknowledge LSHH-101.TripAlarm").click()
            await expect(page.locator("#banner")).to_contain_text("Tank level is HiHi")
            set_level(plc, 1200)
            await expect(page.locator('svg [data-tag="LT-101.PV"]')).to_have_text("1200 mm")
            faceplate = await open_faceplate(page, "P-101")
            await named(faceplate, "Reset LSHH-101").click()
            await expect(pump).not_to_contain_text("Tripped")
            await expect(pump).to_contain_text("Off")  # a reset starts nothing

            await page.get_by_role("link", name="Alarms", exact=True).click()
            for entry in ("LSHH-101 reset by olga", "Acknowledged: LSHH-101 tripped"):
                await expect(page.locator(".events")).to_contain_text(entry)
        assert len(mail.messages) == 1  # the gateway has stopped, and sent all that it had
    plc.unplug()
    assert page.errors == []
