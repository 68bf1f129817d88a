"""One Chromium for each module, and a fresh profile for each test."""

import shutil

import pytest_asyncio
from playwright.async_api import async_playwright, expect

from tests.rigs import missing

expect.set_options(timeout=20_000)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("Chromium is not installed")
    async with async_playwright() as playwright:
        launched = await playwright.chromium.launch(executable_path=chromium)
        yield launched
        await launched.close()


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    """`errors` holds what the console showed, and `sent` the body of each POST."""
    page = await browser.new_page(viewport={"width": 1920, "height": 1080})
    page.errors, page.sent, crashes = [], [], []
    page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
    page.on("pageerror", lambda error: crashes.append(error.stack))
    page.on("request", lambda sent: sent.method == "POST" and page.sent.append(sent.post_data_json))
    yield page
    await page.close()
    assert crashes == []
