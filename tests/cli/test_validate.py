import json

from tests.cap.samples import ALERT, changed
from tests.support import tocsin


def test_an_unreadable_file_is_one_refusal_and_the_others_are_still_checked(tmp_path):
    (tmp_path / "good.xml").write_text(ALERT)
    (tmp_path / "junk.xml").write_bytes(b"\x89PNG\x00\xff")
    result = tocsin("validate", "absent.xml", ".", "junk.xml", "good.xml", "--json", cwd=tmp_path)
    *bad, good = json.loads(result.stdout)
    assert result.returncode == 1
    assert [(entry["accepted"], entry["findings"][-1]["code"]) for entry in bad] == [
        (False, "unreadable-file"),
        (False, "unreadable-file"),
        (False, "not-xml"),
    ]
    assert good == {
        "file": "good.xml",
        "accepted": True,
        "version": "1.2",
        "identifier": "wave-2",
        "status": "Actual",
        "msg_type": "Update",
        "findings": [],
    }


def test_a_breach_is_a_warning_unless_strict(tmp_path):
    file = tmp_path / "open.xml"
    file.write_text(changed(polygon="6,80 6,81 7,81"))
    lenient, strict = tocsin("validate", file), tocsin("validate", "--strict", file, "--json")
    assert (lenient.returncode, strict.returncode) == (0, 1)
    assert "accepted: CAP 1.2 Actual Update wave-2\n  line 46: warning: <polygon>" in lenient.stdout
    [entry] = json.loads(strict.stdout)
    assert (entry["accepted"], entry["identifier"]) == (False, "wave-2")
    assert [(each["level"], each["code"], each["line"]) for each in entry["findings"]] == [
        ("error", "open-ring", 46)
    ]


def test_naming_no_file_is_wrong_usage():
    assert tocsin("validate").returncode == 2
