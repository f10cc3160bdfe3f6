import pytest

from broker.errors import InputError
from broker.scoring.drill import NEVER
from broker.scoring.prices import read_prices
from broker.scoring.sheet import read_sheet
from tests.scoring.drills import CATALOGUE

HEADER = "community,model,channel,received,minutes,signal_bars,ally,latitude,longitude,population\n"


@pytest.fixture
def read(tmp_path):
    def read(*rows):
        (tmp_path / "drill.csv").write_text(HEADER + "\n".join(rows))
        return read_sheet(tmp_path / "drill.csv", CATALOGUE)

    return read


def test_letter_case_splits_nothing_and_each_figure_keeps_its_row(read):
    sheet = read("Panama,MOP,sms,yes,9,2.5", "PANAMA,mop,SMS,Y,Never")
    assert len(sheet.communities) == 1
    assert [(o.model.name, o.channel, o.minutes) for o in sheet.observations] == [
        ("MOP", "sms", 9),
        ("MOP", "sms", NEVER),
    ]
    assert sheet.observations[1].sources == {"received": "drill.csv row 3", "minutes": "drill.csv row 3"}


def test_namesakes_stay_apart_and_the_nearer_is_the_ally(read):
    sheet = read("A,MOP,sms,yes,9,,,6,80", "A,FXP,voice,no,,,,9,81", "C,,,yes,30,,A,8.9,81")
    far, near, control = sheet.communities
    assert [o.community for o in sheet.observations] == [far.key, near.key]
    assert far.key != near.key == control.ally
    assert (control.received, control.activated) == (True, 30)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("B,MOPP,sms,yes,9", 'model "MOPP" is not in the catalogue; did you mean "MOP"'),
        ("B,MOP,sms,yes,-1", 'minutes "-1" is less than 0'),
        ("B,MOP,sms,yes,inf", 'minutes "inf" is not a number'),
        ("B,MOP,sms,perhaps,9", 'received "perhaps" is not yes or no'),
        ("B,,sms,yes,9", "model is empty"),
        ("A,,,yes,9", "with no model and channel .* also in row 2"),
        ("A,FXP,voice,yes,9,,,,,70", "population differs"),
    ],
)
def test_a_mistake_is_named_with_its_row(read, row, message):
    with pytest.raises(InputError, match=f"drill.csv row 3: {message}"):
        read("A,MOP,sms,yes,9,,,,,500", row)


def test_a_row_that_could_be_either_namesake_is_refused(read):
    with pytest.raises(InputError, match='row 2: 2 communities are called "A"'):
        read("A,MOP,sms,no", "A,MOP,sms,yes,9,,,6,80", "A,FXP,voice,no,,,,9,81")


def test_mistakes_in_prices_are_named(tmp_path):
    (tmp_path / "prices.csv").write_text("model,price\nMOP,60\nmop,70\nPAGER,5\n")
    with pytest.raises(InputError, match=r'row 3: MOP already has .*\n.*row 4: model "PAGER"'):
        read_prices(tmp_path / "prices.csv", CATALOGUE)


def test_a_footer_is_not_silently_taken_for_a_control_community(read):
    (note,) = read("A,MOP,sms,yes,9", "C,,,,,,A", "End of sheet").notes
    assert 'row 4: "End of sheet" is counted as a community' in note
