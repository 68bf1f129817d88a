from playwright.async_api import expect

from tankscada.core.users import Role
from tests.web.page.steps import IN_THE_BROWSER
from tests.web.sites import served

pytestmark = IN_THE_BROWSER
WRITE = """async () => {
    const body = JSON.stringify({ tag: "LIC1.SP", value: 33 });
    const headers = { "Content-Type": "application/json" };
    return (await fetch("api/commands", { method: "POST", headers, body })).status;
}"""


async def test_removing_the_only_user_gives_their_open_page_no_rights(page, tmp_path):
    async with served(tmp_path) as site:
        site.access.accounts.add("vera", Role.VIEWER, "correct horse")
        login = {"name": "vera", "password": "correct horse"}
        await page.request.post(f"{site.url}/api/login", data=login)
        await page.goto(site.url)
        await expect(page.locator("#who")).to_have_text("vera (viewer)")

        site.access.accounts.remove("vera")
        await expect(page.locator("#who")).to_have_text("anonymous (viewer)")
        assert await page.evaluate(WRITE) == 403

        (tmp_path / "users.json").unlink()
        await page.reload()
        await expect(page.locator("#who")).to_have_text("anonymous (viewer)")
        assert (await page.evaluate(WRITE), site["LIC1.SP"]) == (403, 20)
