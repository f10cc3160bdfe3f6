"""Rule 12: a message says what, where, what to do, who says so and when."""

from dataclasses import replace
from datetime import timedelta

import pytest

from adapters import sms
from broker.cap.model import Area, Circle
from broker.channel import Abilities, Outcome, Purpose
from broker.issuing.composer.templates import load_templates
from broker.relay.messages.plain_text import plain
from broker.relay.messages.wording import Recipient, StoredAlert, make_message
from broker.settings import settings_from
from tests.alerts import HUB, START, alert, all_clear, around, cancel, coded, info, update
from tests.scripted import device

TIME = "1 Jan 08:30"


@pytest.fixture
def say(tmp_path):
    """Words an alert for a guardian in Kalmunai, with no relay."""

    def say(said, purpose=Purpose.WARNING, *, earlier=None, name="DMC", code=12, **recipient):
        hub = {"sender": HUB, "name": name, "zone": "Asia/Colombo", "languages": ["en"]}
        usual = {"infos": said.infos, "language": "en", "community": "Kalmunai", "safe_place": "Hill temple"}
        to = Recipient(purpose, earlier=earlier.infos if earlier else (), priority=0, **usual | recipient)
        stored = StoredAlert("a", "i", said, b"", code)
        return make_message(settings_from({"hub": hub}, tmp_path), stored, to).wording

    return say


def test_an_order_to_evacuate_says_each_thing_in_its_turn(say):
    order = info("Kalmunai", response="Evacuate", sender_name="Met Office", description="A large quake.")
    assert say(alert(order, status="Exercise")).text().splitlines() == [
        "DRILL. This is only an exercise.",
        "Tsunami",
        "Kalmunai",
        "Go to high ground.",
        "Safe place: Hill temple",
        f"Met Office, {TIME}",
        "A large quake.",
        "Reply 12 to confirm.",
    ]


def test_other_warnings_have_no_safe_place_and_the_hub_signs_where_nobody_else_does(say):
    wording = say(alert(info("Kalmunai", response="Shelter")), wants_answer=False)
    assert wording.text() == f"Tsunami\nKalmunai\nGo to high ground.\nDMC, {TIME}"


@pytest.mark.parametrize("instruction", [None, "Not Applicable", "None", "<br/>"])
def test_an_order_with_no_instruction_still_says_what_to_do(say, instruction):
    assert (
        say(alert(info("Kalmunai", response="Evacuate", instruction=instruction))).instruction == "Evacuate."
    )
    assert say(alert(info("Kalmunai", instruction=instruction))).instruction == ""


def test_take_shelter_is_said_only_where_the_agency_has_said_nothing_else(say):
    order = info("Kalmunai", response="Shelter", instruction=None)
    assert say(alert(order)).instruction == "Take shelter."
    assert say(alert(replace(order, description="Go to the hill school."))).instruction == ""


@pytest.mark.parametrize("element", ["onset", "effective"])
@pytest.mark.parametrize(("minutes", "starts"), [(-300, ""), (60, ""), (1200, "Starts 2 Jan 04:30")])
def test_a_start_is_given_if_it_is_over_an_hour_off_and_expiry_never(say, element, minutes, starts):
    times = {element: START + timedelta(minutes=minutes), "expires": START + timedelta(hours=27)}
    wording = say(alert(info("Kalmunai", **times)))
    assert wording.starts == starts
    assert "11:30" not in wording.text()


def test_a_later_start_is_not_taken_for_that_of_a_hazard_that_is_here(say):
    cyclone = info("Kalmunai", event="Cyclone", onset=START + timedelta(hours=20))
    wording = say(alert(cyclone, info("Kalmunai", event="Flood", severity="Severe")))
    assert (wording.event, wording.starts) == ("Cyclone (Starts 2 Jan 04:30)", "")
    assert wording.also == "Flood: Go to high ground."


@pytest.mark.parametrize(
    ("areas", "place", "safe_place"),
    [
        ([replace(coded("unknown", "7"), description="Upper valley")], "Upper valley", "Hill temple"),
        ([], "", "Hill temple"),
    ],
)
def test_an_unplaced_warning_is_given_under_its_own_area(say, areas, place, safe_place):
    said = alert(info(*areas, response="Evacuate"))
    wording = say(said, unplaced=said.infos)
    assert (wording.place, wording.safe_place.removeprefix("Safe place: ")) == (place, safe_place)
    assert "Kalmunai" not in wording.text()


def test_a_placed_hazard_and_an_unplaced_one_each_keep_their_place(say):
    said = alert(info(Area("Upper valley"), event="Dam"), info("Kalmunai", event="Rain", severity="Minor"))
    wording = say(said, unplaced=said.infos[:1])
    assert (wording.place, wording.also) == ("Upper valley", "Rain (Kalmunai): Go to high ground.")


def test_a_broadcast_names_as_many_areas_as_there_is_room_for(say):
    areas = [Area("polygonal event area"), *(Area(f"District number {n}") for n in range(200))]
    wording = say(alert(info(*areas, response="Evacuate")), community=None)
    assert wording.place.startswith("District number 0; District number 1; ")
    assert wording.place.endswith("District number 3 and other areas")
    assert not wording.safe_place


def test_an_all_clear_names_the_hazard_that_was_warned_of(say):
    first = alert(info("Kalmunai", response="Evacuate"))
    ended = update(first, all_clear("Kalmunai", event="The warning has ended"))
    text = say(ended, Purpose.ALL_CLEAR, earlier=first).text()
    assert text == f"ALL CLEAR:\nTsunami\nKalmunai\nThe warning has ended\nYou may go home.\nDMC, {TIME}"


def test_an_all_clear_for_one_hazard_does_not_name_the_other(say):
    first = alert(info("Kalmunai"), info("Kalmunai", event="Flood"))
    ended = update(first, all_clear("Kalmunai", event="flood"))
    assert say(ended, Purpose.ALL_CLEAR, earlier=first).event == "Flood"
    assert say(cancel(first), Purpose.CANCEL, earlier=first).event == "Tsunami, Flood"


def test_a_bare_cancel_is_from_whoever_warned_unless_the_hub_sent_it(say):
    first = alert(info("Kalmunai", sender_name="Met Office"))
    assert say(cancel(first), Purpose.CANCEL, earlier=first).sender == "Met Office"
    assert say(cancel(first, sender=HUB), Purpose.CANCEL, earlier=first).sender == "DMC"


def test_a_broadcast_stand_down_names_only_ground_that_is_stood_down(say):
    first = alert(info(around("Kalmunai"), around("Panama")))
    epicentre = Area("260 miles SW of Sumatra", circles=(Circle(3.0, 95.0, 0.0),))
    on_air = {"earlier": first, "community": None}
    assert say(update(first, info("Panama")), Purpose.UNCOVERED, infos=(), **on_air).place == "Kalmunai"
    assert say(update(first, all_clear("Panama")), Purpose.ALL_CLEAR, **on_air).place == "Panama"
    assert say(update(first, all_clear(epicentre)), Purpose.ALL_CLEAR, **on_air).place == "Kalmunai; Panama"


def test_news_beside_a_standing_warning_is_never_worded_as_clear(say):
    first = alert(info("Kalmunai"))
    news = info("Kalmunai", event="Earthquake", urgency="Past", instruction=None, headline="Now 9.1")
    text = say(update(first, news, all_clear("Kalmunai")), Purpose.UNCHANGED, earlier=first).text()
    assert "does not withdraw earlier advice for your area.\nEarthquake\nKalmunai\nNow 9.1" in text
    assert "go home" not in text


@pytest.mark.parametrize(("language", "parts"), [("en", 1), ("si", 3), ("ta", 3)])
def test_the_shipped_warnings_fit_their_parts_uncut(say, language, parts):
    for name, template in load_templates(None).items():
        said = alert(*template.infos, sent=START.replace(month=4, day=28))  # a month with a long name
        if name != "all-clear":
            own = {"language": language, "community": "Kalmunaikudy", "safe_place": None}
            wording = say(said, name="Hazard Hub A", code=9999, **own)
            assert wording.instruction == template.text[language].instruction
            assert len(sms.split(wording.text()).parts) <= parts, name


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("Leave now.<br/>Go to the &quot;old&quot; school.", 'Leave now. Go to the "old" school.'),
        ("<p>ROAD: shut<BR />RIVER: <b>ris</b>ing</p>", "ROAD: shut. RIVER: rising"),
        ("&lt;p&gt;Rain &amp;amp; wind&lt;/p&gt;&nbsp;", "Rain & wind"),
        ('See <a href="https://x.example/a">the map</a>', "See the map (https://x.example/a)"),
        ("<style>p { color: red }</style><!-- note -->Go<script>x()</script>", "Go"),
        ("Areas\n* Crowley\n* Rayne.\n###\n**Leave** now", "Areas - Crowley - Rayne. Leave now"),
        ("Move to\n   high ground\n\nnow", "Move to high ground now"),
        ("Depth <a metre or >2 m, R&D, x&copy=1, <name>", "Depth <a metre or >2 m, R&D, x&copy=1, <name>"),
        ("Lows of\n- 5 degrees", "Lows of - 5 degrees"),
        ("ප්\u200dරදේශය&#0;", "ප්\u200dරදේශය\ufffd"),
    ],
)
def test_markup_becomes_plain_text(written, read):
    assert plain(written) == read


async def test_each_village_reads_its_own_name_and_a_broadcast_is_still_one_message(hub):
    await hub.start(
        device("Kalmunai", "a", safe_place="Hill temple"),
        device("Panama", "b"),
        device("Kalmunai", "r1", "radio"),
        device("Panama", "r2", "radio"),
        channels={"radio": {"abilities": Abilities(broadcast=True, model="AREA")}},
    )
    await hub.submit(alert(info("Kalmunai", "Panama", response="Evacuate")))
    said = {address: hub.got(address)[0].message.wording for address in ("a", "b", "r1")}
    assert [(wording.place, wording.safe_place) for wording in said.values()] == [
        ("Kalmunai", "Safe place: Hill temple"),
        ("Panama", ""),
        ("Kalmunai; Panama", ""),
    ]
    assert [len(deliveries) for deliveries in hub.far["radio"].transmissions] == [2]


async def test_an_ally_is_told_the_name_and_safe_place_of_each_village_that_it_carries_word_to(hub):
    await hub.start(
        device("Kalmunai", ally="Kandy", safe_place="Fort"),
        device("Panama", ally="Kandy"),
        device("Kandy", "k"),
    )
    await hub.submit(alert(info("Kalmunai", "Panama", response="Evacuate")))
    await hub.wait(121)
    messages = {delivery.message.carry_to: delivery.message.wording for delivery in hub.got("k")}
    assert messages["Kalmunai"].text().count("Kalmunai") == messages["Panama"].text().count("Panama") == 2
    assert (messages["Kalmunai"].safe_place, messages["Panama"].safe_place) == ("Safe place: Fort", "")


async def test_on_a_channel_that_rings_a_bulletin_is_routine_only_for_a_phone_that_had_the_warning(hub):
    voice = {"voice": {"abilities": Abilities(receipts=True, rings=True, model="FXP")}}
    await hub.start(device("Kalmunai", "up", "voice"), device("Kalmunai", "out", "voice"), channels=voice)
    hub.far["voice"].answer = lambda delivery: (
        Outcome.accepted(delivered=True) if delivery.address == "up" else Outcome.try_again("no answer")
    )
    await hub.submit(first := alert(info("Kalmunai")))
    await hub.acknowledge(hub.got("up")[0])
    hub.far["voice"].answer = lambda delivery: Outcome.accepted(delivered=True)
    await hub.submit(update(first, info("Kalmunai", description="No change.")))
    assert [hub.got(phone)[-1].message.routine for phone in ("up", "out")] == [True, False]


async def test_an_update_for_an_unknown_code_reaches_the_warned_under_its_own_area(hub):
    await hub.start(device("Kalmunai", "a", safe_place="Hill temple"))
    await hub.submit(first := alert(info("Kalmunai")))
    valley = replace(coded("unknown", "7"), description="Upper valley")
    await hub.submit(update(first, info(valley, response="Evacuate", instruction="Evacuate now.")))
    assert hub.texts("a")[-1].startswith(
        "Update.\nTsunami\nUpper valley\nEvacuate now.\nSafe place: Hill temple\n1 Jan"
    )


async def test_a_mild_warning_that_asks_for_nothing_has_no_reply_line(hub):
    await hub.start(device("Kalmunai", "a"))
    await hub.submit(alert(info("Kalmunai", severity="Minor", instruction="There is no danger.")))
    assert hub.texts("a") == ["Tsunami\nKalmunai\nThere is no danger.\n1 Jan 03:00 UTC"]
