import csv
import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.estimation import smoothed_velocity
from estimation.recordings.reader import read_recording
from flight.errors import Refusal
from missions.flying.replay import estimate_recording, replay
from tests.helpers import shared_data

MAP = """
time: {column: Time, unit: ms}
position: {columns: [X, Y, Z], unit: cm}
load_position: {columns: [lx, ly, lz], unit: mm}
reference_velocity: {columns: [u, v, w], unit: m/s}
"""
# 1 m/s along x, with a load that trails at 30 degrees on half a metre.
CLEAN = "Time,X,Y,Z,lx,ly,lz,u,v,w\n" + "".join(
    f"{10 * k},{k}.5,0,100,{10 * k + 5 - 250},0,567,1.0,0,0\n" for k in range(200)
)


def replayed(path, columns=None):
    return replay(path, columns, lambda share: None)


def from_bytes(folder, data):
    (folder / "flight.csv").write_bytes(data)
    (folder / "map.yaml").write_text(MAP)
    return replayed(folder / "flight.csv", folder / "map.yaml")


@pytest.mark.parametrize("name", ["B2_circle_slow_rep1", "B3_figure8_fast_rep1"])
def test_velocity_on_real_flights(name):
    path = shared_data(f"flights/nanobench_{name}.csv")
    with path.open() as stream:
        reference = [[float(row["v" + axis]) for axis in "xyz"] for row in csv.DictReader(stream)]
    ours = [rows["velocity"][0].copy() for rows in estimate_recording(read_recording(path))]
    rms = math.sqrt(np.square(np.subtract(ours, reference)).sum(axis=1).mean())
    result = replayed(path)
    assert rms < 0.05
    assert result["vehicles"]["vehicle"]["velocity_rms"] == pytest.approx(rms)
    assert result["events"] == []


@pytest.mark.parametrize("name", ["B2_circle_slow_rep1", "B3_figure8_fast_rep1"])
@pytest.mark.parametrize("turn", [(3, 0, 0), (-3, 0, 0), (0, 3, 0), (0, -3, 0), (0, 0, 3)], ids=str)
def test_a_rigid_body_made_off_level_is_no_fault(name, turn):
    recording = read_recording(shared_data(f"flights/nanobench_{name}.csv"))
    tracked = recording.poses["attitude"][:, 0]
    tracked[:] = (Rotation.from_quat(tracked) * Rotation.from_rotvec(turn, degrees=True)).as_quat()
    assert not any(rows["faults"][0] for rows in estimate_recording(recording))


def test_an_estimate_does_not_depend_on_later_rows():
    whole = read_recording(shared_data("flights/nanobench_B3_figure8_fast_rep1.csv"))
    cut = dataclasses.replace(whole, times=whole.times[:900], poses=whole.poses[:900])
    pairs = zip(estimate_recording(cut), estimate_recording(whole), strict=False)
    assert all(np.array_equal(short, long) for short, long in pairs)


def test_cable_and_swing_of_a_real_load():
    path = shared_data("payload/imrc_log202_figure8.csv")
    result, recording = replayed(path), read_recording(path)
    found = result["vehicles"]["vehicle"]
    assert found["cable"] == pytest.approx(0.51, abs=0.005)
    assert math.degrees(found["peak_swing"]) == pytest.approx(31.8, abs=1.5)
    assert result["events"] == []
    ours = np.array([rows["velocity"][0].copy() for rows in estimate_recording(recording)])
    assert np.square(ours - smoothed_velocity(recording)).sum(axis=1).mean() < 0.05**2


def test_a_real_freeze_and_jump_are_reported_and_kept_out_of_the_rate():
    path = shared_data("payload/imrc_log203_figure8_fast_dropout.csv")
    freeze, jump = replayed(path)["events"]
    assert (freeze["kind"], jump["kind"]) == ("load_frozen", "load_jump")
    assert (freeze["t"], jump["t"]) == pytest.approx((1.62, 1.92), abs=0.01)
    assert jump["distance"] == pytest.approx(0.63, abs=0.01)
    recording = read_recording(path)
    estimates = np.array([rows[0].copy() for rows in estimate_recording(recording)])
    rate = np.linalg.norm(estimates["swing_rate"], axis=1)
    during = (recording.times > 1.6) & (recording.times < 2.1)
    assert rate[during].max() <= rate[~during].max() < 4  # differencing the jump gives 300
    cable = np.linalg.norm(estimates["load_position"] - estimates["position"], axis=1)
    assert cable[during] == pytest.approx(0.51, abs=0.08)


def test_a_column_map_converts_units(tmp_path):
    result = from_bytes(tmp_path, CLEAN.encode())
    found = result["vehicles"]["vehicle"]
    assert result["duration"] == pytest.approx(1.99)
    assert found["velocity_rms"] < 0.08  # all of it from the first row, which starts at rest
    assert found["cable"] == pytest.approx(0.5, abs=0.002)
    assert found["peak_swing"] == pytest.approx(math.radians(30), abs=0.01)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("w\n", "w\nms,cm,cm,cm,mm,mm,mm,m/s,m/s,m/s\n").encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", ", ").upper().encode(),
        CLEAN.replace("\n", ",,\n,,,\n\n").encode(),
        ("Vol d'été, 3 juin\n\n" + CLEAN).encode("cp1252"),
        ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
    ],
    ids=range(12),
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, data):
    assert from_bytes(tmp_path, data) == from_bytes(tmp_path, CLEAN.encode())


def test_empty_cells_are_gaps(tmp_path):
    gappy = CLEAN.replace("\n500,50.5,", "\n500,,").replace("\n510,51.5,", "\n510,NaN,")
    assert from_bytes(tmp_path, gappy.encode())["vehicles"]["vehicle"]["velocity_rms"] < 0.08


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n30,3.5", "\n30,3.5m", r"flight.csv:5: column x: '3.5m' is not a plain number"),
        ("\n30,3.5", "\n30,inf", r"flight.csv:5: column x"),
        ("\n30,3.5", "\n30,3,5", r"flight.csv:5: 11 cells under a header of 10"),
        ("\n30,3.5", '\n30,"1,003"', r"flight.csv:5: .*thousands"),
        ("\n30,", "\n5,", r"flight.csv:5: time runs backwards"),
        ("\n30,", "\n,", r"flight.csv:5: the time is missing"),
        (",Y,", ",Why,", r"no column is named Y"),
        (",w\n", ",w,x\n", r"flight.csv:1: two columns are named x"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(Refusal, match=message):
        from_bytes(tmp_path, CLEAN.replace(old, new).encode())


def test_an_unknown_layout_asks_for_a_map(tmp_path):
    (tmp_path / "flight.csv").write_text(CLEAN)
    with pytest.raises(Refusal, match="--columns"):
        replayed(tmp_path / "flight.csv")
