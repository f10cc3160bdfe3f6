"""People at the console of a `live` hub: by HTTP alone, or in Chromium."""

import re
from datetime import timedelta

import aiohttp

from broker.store.issuing import accounts


def sign_in_link(live, name, *roles, password=None):
    """Makes the account on first use."""
    with live.relay.database.writing() as connection:
        now = live.relay.clock.now()
        if not accounts.find(connection, name):
            accounts.create(connection, name, roles or [name], password, now, "test")
        return (
            f"{live.url}/sign-in/{accounts.new_pass(connection, name, now, timedelta(hours=1), is_link=True)}"
        )


async def open_console(live, page, name, *roles):
    """With no roles, the name is the role."""
    await page.goto(sign_in_link(live, name, *roles))
    await page.get_by_role("button", name="Open the console").click()


class Visitor:
    """A browser with no script. It does not follow redirects."""

    def __init__(self, live):
        self._url = live.url
        self.session = aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True))
        live.stack.push_async_callback(self.session.close)
        self.csrf = ""

    async def request(self, method, path, **options):
        url = path if path.startswith("http") else self._url + path
        async with self.session.request(method, url, allow_redirects=False, **options) as response:
            await response.read()
        return response

    async def text(self, path):
        response = await self.request("GET", path)
        assert response.status == 200, await response.text()
        return await response.text()

    async def post(self, path, **form):
        return await self.request("POST", path, data={"csrf": self.csrf} | form)


async def visitor(live, name, *roles):
    """Signed in. With no roles, the name is the role."""
    signed_in = Visitor(live)
    assert (await signed_in.request("POST", sign_in_link(live, name, *roles))).status == 303
    signed_in.csrf = re.search(r'name="csrf" value="(\w+)"', await signed_in.text("/account"))[1]
    return signed_in
