"""Nothing is sent that the operator did not confirm."""

from playwright.async_api import expect

from tests.web.page.pilot import at_the_pilot
from tests.web.page.steps import IN_THE_BROWSER, answer, enter, named, open_faceplate, writes
from tests.web.sites import served

pytestmark = IN_THE_BROWSER

PRESSED = ("aria-pressed", "true")
STOPPED_CLOCK = "Object.defineProperty(Event.prototype, 'timeStamp', { get: () => window.now })"
MEANINGS = {
    "1500": [1500],
    " 25,5 ": [25.5],
    "-.5": [-0.5],
    "−3": [-3],
    "1e3": [1000],
    "0,500": [0.5],
    "1234,567": [1234.567],
    "1,500": [1.5, 1500],
    "-1.500": [-1.5, -1500],
    "1,500.5": [1500.5],
    "1.500,5": [1500.5],
    "1 500": [1500],
    "1\u202f500,5": [1500.5],
    "1'500": [1500],
    "1,500,000": [1_500_000],
    **{text: [] for text in ("", "0x10", "0b1", "Infinity", "1e999", "1,5,0", "4 5", "5o", "1..2")},
    "10²": [],
}


async def test_an_ambiguous_number_is_asked_about(page, tmp_path):
    async with at_the_pilot(page, tmp_path) as rig:
        read = """async (texts) => texts.map((await import("/controls/numbers.js")).readNumber)"""
        assert await page.evaluate(read, list(MEANINGS)) == list(MEANINGS.values())

        question = page.locator("dialog.question")
        for text in ("1,500", "1.500"):
            await enter(page, "LIC-101.SP", text)
            await expect(question.get_by_role("button")).to_have_text(
                ["1.5 mm", "1500 mm", "Cancel"]
            )
            await page.keyboard.press("Enter")  # which is on Cancel
            await expect(named(page, "LIC-101.SP")).to_have_value("1000")
        await enter(page, "LIC-101.SP", "0x10")
        await expect(page.locator("#notice")).to_contain_text("Not sent")
        assert writes(page) == []

        await enter(page, "LIC-101.SP", "1,100")
        await answer(page, "1100 mm")
        await expect(named(page, "LIC-101.SP")).not_to_have_class("edited")
        await enter(page, "TIC-101.SP", "61.125 °C")  # 61,125 is out of range
        await expect(named(page, "TIC-101.SP")).not_to_have_class("edited")
        assert writes(page) == [("LIC-101.SP", 1100), ("TIC-101.SP", 61.125)]
        assert rig["LIC-101.SP"] == 1100
        await expect(page.locator("#notice")).to_be_hidden(timeout=1)


async def test_a_slow_double_tap_does_not_press_what_the_first_brought_there(page, tmp_path):
    await page.set_viewport_size({"width": 390, "height": 800})
    await page.add_init_script(STOPPED_CLOCK)
    async with at_the_pilot(page, tmp_path):
        faceplate = await open_faceplate(page, "FIC-101")
        auto = await named(faceplate, "FIC-101 Auto").bounding_box()
        await page.keyboard.press("Escape")
        place = "(link, at) => Object.assign(link.style, { position: 'fixed', ...at })"
        corner = {"left": f"{auto['x']}px", "top": f"{auto['y']}px"}
        await named(page, "Open FIC-101").evaluate(place, corner)
        for time, sent in ((5000, []), (5500, []), (6000, [("FIC-101.Mode", 1)])):
            await page.evaluate(f"now = {time}")
            await page.mouse.click(auto["x"] + 10, auto["y"] + 10)
            await expect(faceplate).to_be_visible()
            if sent:
                await expect(named(faceplate, "FIC-101 Auto")).to_have_attribute(*PRESSED)
            assert writes(page) == sent


async def test_keys_only_edit_until_enter_or_set(page, tmp_path):
    async with served(tmp_path) as rig:
        await page.goto(rig.url)
        setpoint, strategy = named(page, "LIC1.SP"), named(page, "Control.Strategy")
        await setpoint.fill("4")
        await page.keyboard.press("ArrowUp")
        await expect(setpoint).to_have_value("5")
        await page.keyboard.press("Escape")
        await page.keyboard.press("Enter")  # nothing is edited
        await setpoint.fill("22")
        await strategy.focus()  # leaving takes it back
        await expect(setpoint).to_have_value("20")
        await page.keyboard.press("ArrowDown")
        await rig.scan()
        await expect(strategy).to_have_class("edited")
        chosen = await strategy.input_value()
        assert writes(page) == []

        await named(page, "Set Control.Strategy").click()
        await expect(strategy).not_to_have_class("edited")
        await setpoint.press("ArrowUp")
        await named(page, "Set LIC1.SP").dblclick()
        await expect(setpoint).not_to_have_class("edited")
        assert writes(page) == [("Control.Strategy", chosen), ("LIC1.SP", 21)]
        assert rig["Control.Strategy"] == chosen != "pid"


async def test_a_large_step_and_a_motor_s_start_are_asked_about(page, tmp_path):
    async with at_the_pilot(page, tmp_path) as rig:
        question = page.locator("dialog.question")
        await named(page, "FIC-101.OP").fill("95")
        for _ in range(3):
            await page.keyboard.down("Enter")  # a key that is held down
        await page.keyboard.up("Enter")
        await expect(question).to_contain_text("FIC-101.OP goes from 40 % to 95 %")
        assert writes(page) == []
        await answer(page, "Send")
        await expect(page.locator('[data-tag="FV-101.Position"]')).to_have_text("95.0 %")

        faceplate = await open_faceplate(page, "TIC-101")
        await named(faceplate, "TIC-101.Kc").click()
        await page.keyboard.type("80\n")
        await expect(question).to_contain_text("goes from 8 %/°C to 80 %/°C")
        await answer(page, "Cancel")
        await named(faceplate, "TIC-101.Ti").click()
        await page.keyboard.type("5 min\n")

        await open_faceplate(page, "P-101")
        await named(faceplate, "P-101.Position off").click()
        await expect(faceplate.locator('[data-tag="P-101.Position"]')).to_have_text("Off")
        await named(faceplate, "P-101.Position on").click()
        await expect(question).to_be_visible()
        rig.clock.advance(60)  # the scan stops, and the question goes with it
        rig.live.check_freshness()
        await expect(question).to_have_count(0)
        await expect(page.locator("#banner")).to_contain_text("scan has stopped")
        await expect(page.locator("#banner")).not_to_contain_text("No alarms")
        assert writes(page) == [("FIC-101.OP", 95), ("TIC-101.Ti", 300), ("P-101.Position", False)]
