import pytest

from flight.errors import Refusal
from missions.common.documents import parse_document
from missions.files.loading import load_mission


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (f"a: [&s {'x' * 500_000}, {'*s,' * 10}]", "limit of 4 MiB"),
        ("vehicles:\n" + "- {model: padded.yaml}\n" * 10, "limit of 4 MiB"),
        ("vehicles:\n" + "- {model: wide.yaml}\n" * 10, "limit of 100,000"),
    ],
    ids=["aliased text", "included text", "included values"],
)
def test_aliases_and_included_files_count_against_the_limits(tmp_path, text, limit):
    (tmp_path / "padded.yaml").write_text("base: x500\n#" + "." * 500_000)
    (tmp_path / "wide.yaml").write_text(f"a: &a [{'1,' * 200}]\nb: [{'*a,' * 100}]")
    (tmp_path / "mission.yaml").write_text(text)
    with pytest.raises(Refusal, match=limit):
        load_mission(tmp_path / "mission.yaml")


def test_of_merged_mappings_the_earlier_wins():
    data = parse_document("{<<: [{a: 1, b: 1}, {a: 2, b: 2, c: 2}], b: 0}", "test").data
    assert data == {"a": "1", "b": "0", "c": "2"}


def test_a_name_in_a_code_page_is_told_from_a_bad_name(tmp_path):
    text = "task: {kind: goto}\nvehicles: [{name: Zoë, start: [0, 0, 0]}]"
    (tmp_path / "mission.yaml").write_bytes(text.encode("cp1252"))
    with pytest.raises(Refusal, match=r"mission.yaml:2: .*save the file as UTF-8"):
        load_mission(tmp_path / "mission.yaml")
