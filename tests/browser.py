"""The system's Chromium, for tests of pages. Import `browser` and `page` into a test module."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from playwright.async_api import async_playwright
from playwright.sync_api import sync_playwright

from tests.support import free_port, program

LOOPBACK_ONLY = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PHONE = {"width": 360, "height": 640}


@contextmanager
def running_chromium():
    """Starts the one Chromium that a worker's tests share, and gives its address.

    Playwright's objects belong to one event loop, and each test has its own. So the browser is launched
    from a loop in another thread, and each test connects to it.
    """
    path, port = program("chromium"), free_port()
    with ThreadPoolExecutor(1) as thread:
        playwright = thread.submit(lambda: sync_playwright().start()).result()
        try:
            arguments = [*LOOPBACK_ONLY, f"--remote-debugging-port={port}"]
            thread.submit(playwright.chromium.launch, executable_path=path, args=arguments).result()
            yield f"http://127.0.0.1:{port}"
        finally:
            thread.submit(playwright.stop).result()


@pytest.fixture
async def browser(chromium):
    """Connects to the shared Chromium. A test's pages, cookies and storage end with its connection."""
    async with async_playwright() as playwright:
        connection = await playwright.chromium.connect_over_cdp(chromium)
        yield connection
        await connection.close()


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
