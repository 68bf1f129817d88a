from asyncua import Client, ua
from playwright.async_api import expect

from tankscada.opcua.server import OpcUaServer
from tests.web.page.pilot import LOGIN, at_the_pilot
from tests.web.page.steps import IN_THE_BROWSER, MARKUP

pytestmark = IN_THE_BROWSER
WIDER_THAN_THE_PHONE = "(main) => main.scrollWidth > main.clientWidth"


async def test_the_screen_shows_clients_and_refusals_as_text(page, tmp_path):
    def client(name, password):
        made = Client(server.url, timeout=30, watchdog_intervall=3600)
        made.name = name
        made.set_user(LOGIN["name"])
        made.set_password(password)
        return made

    async with at_the_pilot(page, tmp_path, "clients") as rig:
        sessions, refusals = page.locator(".sessions"), page.locator(".refusals")
        await expect(sessions).to_contain_text("None is connected")
        server = OpcUaServer(rig.live, rig.access, rig.history, tmp_path, "127.0.0.1", 0)
        await server.start()
        try:
            panel, guesser = client(MARKUP, LOGIN["password"]), client("W" * 999, "a guess")
            await panel.connect()
            for _ in range(2):
                try:
                    await guesser.connect()
                except ua.uaerrors.BadUserAccessDenied:
                    continue
            row = sessions.locator("tbody tr")
            for words in (MARKUP, "erik (engineer)", "127.0.0.1", "Up"):
                await expect(row).to_contain_text([words])
            for words in ("2 × since", "wrong user name or password", "BadUserAccessDenied"):
                await expect(refusals).to_contain_text(words)
            assert not await page.evaluate("window.ran")
            await page.set_viewport_size({"width": 360, "height": 740})
            assert not await page.locator("main").evaluate(WIDER_THAN_THE_PHONE)

            panel.disconnect_socket()
            await page.request.post(f"{rig.url}/api/logout")
            await expect(refusals).to_contain_text("Log in as an engineer")
            await expect(row).to_contain_text(["Lost"])
            answer = await rig.http.get("/api/clients")
            assert answer.json()["sessions"][0]["connected"] is False
            assert "erik" not in answer.text
            assert "127.0.0.1" not in answer.text
        finally:
            await server.stop()
    await expect(sessions).to_contain_text("Unknown")
