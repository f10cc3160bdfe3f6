"""The system's Chromium, for tests of pages. Import `browser` and `page` into a test module."""

import pytest
from playwright.async_api import async_playwright

from tests.support import program

LOOPBACK_ONLY = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PHONE = {"width": 360, "height": 640}


@pytest.fixture
async def browser():
    path = program("chromium")
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=path, args=LOOPBACK_ONLY)
        yield chromium
        await chromium.close()


@pytest.fixture
async def page(browser):
    """A tab the size of a small phone. A script error or a breach of the page's CSP fails the test."""
    context = await browser.new_context(viewport=PHONE)
    faults = []
    context.on("weberror", lambda fault: faults.append(fault.error))
    context.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    yield await context.new_page()
    await context.close()
    assert not faults
