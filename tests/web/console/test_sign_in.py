import pytest

from broker.issuing.passwords import hash_password
from tests.console import Visitor, sign_in_link, visitor

PASSWORD = "a long enough phrase"
HASHED = hash_password(PASSWORD)


@pytest.fixture
async def stranger(live):
    await live.start(hub={"proxies": ["127.0.0.1"]})
    sign_in_link(live, "Duty officer", "issuer", password=HASHED)
    return Visitor(live)


async def test_the_first_administrator_comes_from_the_command_line(live):
    await live.start()
    command = ["user", "create", "chief", "--role", "admin"]
    assert (await live.command(*command, input="short\n")).returncode == 1
    assert (await live.command(*command, input=PASSWORD)).returncode == 0
    assert not any(PASSWORD.encode() in path.read_bytes() for path in live.folder.glob("tocsin.db*"))
    chief = Visitor(live)
    response = await chief.post("/sign-in", name="Chief", password=PASSWORD)
    cookie = response.cookies["tocsin_session"]
    assert (response.status, cookie["httponly"], cookie["samesite"]) == (303, True, "Lax")
    assert "Roles: admin" in await chief.text("/account")
    await live.command("user", "remove", "chief")
    assert (await chief.request("GET", "/account")).status == 303


async def test_a_wrong_password_keeps_the_name_as_text_and_guesses_are_throttled_by_client(stranger):
    async def guess(password, client="192.0.2.1", name="Duty officer"):
        form = {"name": name, "password": password}
        return await stranger.request("POST", "/sign-in", data=form, headers={"X-Forwarded-For": client})

    assert 'value="&#34;&gt;&lt;b&gt;"' in await (await guess("x", name='"><b>')).text()
    assert [(await guess("wrong")).status for _ in range(6)] == [401] * 5 + [429]
    assert (await guess(PASSWORD)).status == 429
    assert (await guess(PASSWORD, "192.0.2.2")).status == 303


@pytest.mark.parametrize(
    ("asked", "sent"), [("/roster?q=a", "/roster?q=a"), ("//example.org", "/"), ("/\\x", "/")]
)
async def test_signing_in_leads_only_to_the_hubs_own_pages(stranger, asked, sent):
    response = await stranger.post("/sign-in", name="Duty officer", password=PASSWORD, next=asked)
    assert response.headers["Location"] == sent


async def test_another_site_cannot_sign_anyone_in(stranger):
    form = {"name": "Duty officer", "password": PASSWORD}
    assert (
        await stranger.request("POST", "/sign-in", data=form, headers={"Sec-Fetch-Site": "cross-site"})
    ).status == 403


async def test_a_link_works_once_and_opening_it_does_not_use_it(live, stranger):
    link = sign_in_link(live, "Duty officer")
    await stranger.text(link)
    assert [(await Visitor(live).post(link)).status for _ in range(2)] == [303, 401]


async def test_a_new_password_needs_the_old_and_ends_other_sessions(live, stranger):
    here, elsewhere = [await visitor(live, "Duty officer") for _ in range(2)]
    assert (await here.post("/account", current="wrong", new="another long phrase")).status == 401
    assert (await here.post("/account", current=PASSWORD, new="another long phrase")).status == 303
    assert [(await one.request("GET", "/account")).status for one in (here, elsewhere)] == [200, 303]


async def test_signing_out_ends_the_session_on_the_hub(live, stranger):
    officer = await visitor(live, "Duty officer")
    await officer.post("/sign-out")
    assert (await officer.request("GET", "/account")).status == 303
