"""What an operator does at the page."""

import pytest

# Each module's `pytestmark`, so that its tests share the browser's event loop.
IN_THE_BROWSER = pytest.mark.asyncio(loop_scope="module")
MARKUP = "<script>window.ran = true</script><img src=x onerror='window.ran = true'>"


def named(page, label):
    return page.get_by_label(label, exact=True)


async def enter(page, label, text):
    await named(page, label).fill(text)
    await page.keyboard.press("Enter")
