"""The hub's limits at their real sizes, through the real commands and routes, with memory and time capped."""

import math
import resource
import subprocess

import pytest

from broker.cap.write import write_alert
from tests.alerts import PLACES, alert, box, info
from tests.live import sent_now
from tests.scripted import device
from tests.support import TOCSIN

BYTES, POINTS, ROWS, STRANGERS = 10_000_000, 500_000, 5_000_000, 60
CHANNELS = {"page": {"adapter": "web"}}


def cap_process(pid):
    """Processor time, unlike time on the clock, does not grow on a loaded machine."""
    resource.prlimit(pid, resource.RLIMIT_DATA, (1536 << 20,) * 2)
    resource.prlimit(pid, resource.RLIMIT_CPU, (40,) * 2)


def capped(folder, *arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([TOCSIN, *arguments], cwd=folder, **pipes) as process:
        cap_process(process.pid)
        said, _ = process.communicate()
    return process.returncode, said


def of_size(size):
    cap = write_alert(sent_now(alert(info("Kalmunai", description="@@"))))
    return cap.replace(b"@@", (b"Go inland. " * (size // 11))[: size - len(cap) + 1] + b".")


def of_points(points):
    latitude, longitude = PLACES["Kalmunai"]
    turns = (2 * math.pi * n / (points - 1) for n in (*range(points - 1), 0))
    ring = " ".join(f"{latitude + math.sin(a):.6f},{longitude + math.cos(a):.6f}" for a in turns)
    head, _, tail = write_alert(sent_now(alert(info(box(6, 80, 8, 82))))).partition(b"<polygon>")
    return b"%b<polygon>%b%b" % (head, ring.encode(), tail[tail.index(b"<") :])


@pytest.mark.long_story
async def test_the_hub_takes_all_up_to_each_limit_and_names_the_one_that_is_passed(live):
    live.configure(device("Kalmunai", "office", channel="page"), channels=CHANNELS)
    await live.command("roster", "import", "roster.csv")
    token = (await live.command("token", "create", "agency", "--role", "issuer")).stdout.split()[-1]
    cap_process((await live.serve()).pid)

    async def post(cap, token=token):
        response = await live.request("POST", "/api/v1/alerts", token, data=cap)
        return response.status, await response.text()

    for make, limit, refusal, name in (
        (of_size, BYTES, 413, "10,000,000 bytes"),
        (of_points, POINTS, 422, "500,000 points"),
    ):
        status, said = await post(make(limit))
        assert (status, "reaches-nobody" in said) == (201, False), said
        status, said = await post(make(limit + 1))
        assert (status, name in said) == (refusal, True), said

    assert {(await post(b"", None))[0] for _ in range(STRANGERS)} == {401}
    # The minute may turn once meanwhile.
    answers = [await post(b"", None) for _ in range(STRANGERS + 1)]
    assert any(status == 429 and "limits.bad_requests_a_minute" in said for status, said in answers)
    assert (await post(of_size(2000)))[0] == 201


@pytest.mark.parametrize(
    ("size", "code", "words"), [(BYTES, 0, "accepted"), (BYTES + 1, 1, "10,000,000 bytes")]
)
def test_validate_draws_the_line_at_the_same_size(tmp_path, size, code, words):
    (tmp_path / "alert.xml").write_bytes(of_size(size))
    returned, said = capped(tmp_path, "validate", "alert.xml")
    assert (returned, words in said) == (code, True), said


@pytest.mark.long_story
async def test_a_table_with_a_row_too_many_is_refused_before_its_rows_are_kept(live):
    live.configure(channels=CHANNELS)
    rows = b"community,latitude,longitude,channel,address\n" + b"A,7,81,page,a\n" * (ROWS + 1)
    (live.folder / "roster.csv").write_bytes(rows)
    returned, said = capped(live.folder, "roster", "import", "roster.csv")
    assert (returned, "at most 5,000,000 rows (limits.table_rows)" in said) == (1, True), said[-500:]
