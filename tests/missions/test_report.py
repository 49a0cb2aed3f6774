import base64
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from benchmarks.common import mission_with
from flight.errors import Refusal
from flight.records import Event, Note, Phase
from missions.files.loading import load_mission
from missions.files.mission import changed_settings
from missions.results.report import series, write_report
from missions.results.report.comparison import compare, distances_in_task
from missions.results.report.page import render_report
from missions.results.report.plots import draw
from tests.helpers import goto, vehicle
from tests.missions.made_logs import tick_of, write_log

PAIR = (vehicle("a"), vehicle("b", start=(2, 0), goal=(2, 0, 1)))


def quietly(share):
    pass


def read(log):
    return series.read_series(log, quietly)


def titles(log):
    return " ".join(plot.get_title("left") for plot in draw(read(log)).axes)


def picture_of(page):
    return base64.b64decode(re.search(r'base64,([^"]*)"', page)[1])


@pytest.mark.parametrize("name", ["<script>", "=1+1", "+1", "-1", "@a", "a,b", 'a"', "a\nb"])
def test_a_name_that_is_markup_or_a_formula_is_refused_in_missions_and_logs(name, tmp_path):
    rover = {"name": name, "model": "rover", "start": [2, 2, 0]}
    for sections in (
        {"vehicles": [vehicle(name)]},
        {"vehicles": [vehicle(), rover]},
        {"obstacles": [{"tracked": {"name": name, "radius": 0.1, "start": [3, 3, 1]}}]},
    ):
        with pytest.raises(Refusal, match="a name is 1 to 32"):
            mission_with("goto", **sections)
    # Export, report and view all open a log this way.
    with pytest.raises(Refusal, match="its mission cannot be read"):
        write_log(tmp_path / "log", goto(), [], lambda text: text.replace('"a"', json.dumps(name)))


def test_any_text_in_events_and_notes_stays_text(tmp_path):
    text = "--><script>$\\bad{$ \x00\x1b\udc80 飛"
    notes = [
        Note(0, text, text, (1.0,)),
        Note(0, "path", text, (0, 0, 1, 1)),
        Note(0, "path", "a", ()),
    ]
    ticks = [tick_of(0, [(0, 0, 1)], events=[Event(0, text, text, text)], notes=notes)]
    page = render_report(write_log(tmp_path / "log", goto(), ticks), quietly)
    assert page.encode().count(b"--&gt;&lt;script&gt;$\\bad{$ \\x00\\x1b\\udc80") == 3
    assert "<script" not in page
    drawn = {node.tag.split("}")[1] for node in ElementTree.fromstring(picture_of(page)).iter()}
    assert "path" in drawn
    assert "script" not in drawn


def test_only_the_plots_that_apply_are_drawn(tmp_path):
    meeting = write_log(
        tmp_path / "a", load_mission("rendezvous"), [tick_of(0, [(0, 0, 1)], [(3, 2, 0)])]
    )
    pole = write_log(tmp_path / "b", load_mission("pendulum"), [tick_of(0, [(0, 0, 1)])])
    plots = "Error from the goal|Swing|Gap"
    assert re.findall(plots, titles(meeting)) == ["Swing", "Gap"]
    assert re.findall(plots, titles(pole)) == ["Error from the goal"]


def test_thinning_keeps_the_narrowest_gap_and_a_named_body_among_a_crowd(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_SAMPLES", 10)
    helmet = {"tracked": {"name": "helmet", "radius": 0.2, "start": [3, 3, 1]}}
    mission = goto(obstacles=[helmet], sim={"crowd": {"count": 30, "radius": 0.5}})
    ticks = [
        tick_of(n / 50, [(0, 0, 1)], [(3, 3, 1)] + [(1 if n == 37 else 2, 0, 1)] * 30)
        for n in range(100)
    ]
    thinned = read(write_log(tmp_path / "log", mission, ticks))
    assert thinned.clearance.min() == pytest.approx(1 - 0.5 - 0.27)
    assert thinned.narrowest.t == 37 / 50
    assert thinned.movers["position"][0].tolist() == [[3, 3, 1]]


def straight(path, mission, task_at, rate, sides):
    """Each vehicle flies along x at 1 m/s from the task's start, at its own y."""
    ticks = [
        tick_of(
            t,
            [(t - task_at, y, 1) for y in sides],
            phase=Phase.TASK if t >= task_at else Phase.TAKEOFF,
        )
        for t in (np.arange((task_at + 2) * rate) / rate).tolist()
    ]
    return write_log(path, mission, ticks)


def test_flights_are_compared_by_name_from_the_start_of_their_tasks(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_SAMPLES", 20)
    first = read(straight(tmp_path / "a", goto(*PAIR), 1, 50, (0, 2)))
    other = straight(tmp_path / "b", goto(*PAIR[::-1]), 3, 30, (2.25, 0.1))
    comparison = compare(first, read(other), other, quietly)
    assert comparison.shift == -2
    distances = dict(distances_in_task(first, comparison))
    assert distances["a"] == pytest.approx(0.1)
    assert distances["b"] == pytest.approx(0.25)


def test_a_comparison_pairs_other_names_in_order_and_lists_what_differs(tmp_path):
    first = straight(tmp_path / "a", goto(*PAIR), 1, 50, (0, 2))
    other = straight(tmp_path / "<b>", goto(vehicle("cf1"), settle=5), 2, 50, (0.3,))
    written = write_report(first.path, None, other.path)
    page = written.read_text(encoding="utf-8")
    assert written.name == "comparison.html"
    assert "<td>a and cf1</td><td>30.0 cm</td><td>30.0 cm</td>" in page
    assert "<td>task.settle</td><td>3.0</td><td>5.0</td>" in page
    assert "<b>" not in page
    assert b"flight B" in picture_of(page)


def test_a_log_without_ticks_compares_with_any_other(tmp_path):
    flown = straight(tmp_path / "a", goto(), 1, 20, (0,))
    empty = write_log(tmp_path / "b", goto(), [])
    for first, other in ((flown, empty), (empty, flown)):
        comparison = compare(read(first), read(other), other, quietly)
        assert not list(distances_in_task(read(first), comparison))
        assert draw(read(first), comparison).axes


def test_changed_settings_are_named_as_in_the_mission():
    first = {"vehicles": [{"goal": [0, 0, 1]}], "rate": 50}
    other = {"vehicles": [{"goal": [0, 0, 2]}, {"name": "b"}], "rate": 50}
    assert list(changed_settings(first, other)) == [
        ("vehicles.0.goal", [0, 0, 1], [0, 0, 2]),
        ("vehicles.1", None, {"name": "b"}),
    ]
