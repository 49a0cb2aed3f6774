import csv

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimation.recordings.reader import read_recording
from flight.errors import Refusal
from missions.flying.replay import replay
from tests.helpers import shared_data

# 0.5 m/s along x, turning past a half turn, with a load half a metre below.
TURNS = [(0.1, -0.2, 3.0 + 0.01 * k) for k in range(100)]
TRACKER = (
    "Objects\n200\n,,Global Angle cf1:cf1,,,,,,Global Angle Load:Load,,,,,\n"
    "Frame,Sub Frame,RX,RY,RZ,TX,TY,TZ,RX,RY,RZ,TX,TY,TZ\n"
    ",,rad,rad,rad,mm,mm,mm,rad,rad,rad,mm,mm,mm\n"
    + "".join(
        f"{k + 7},0,{x},{y},{z},{2.5 * k},-20.5,1000,0,0,0,{2.5 * k},-20.5,500\n"
        for k, (x, y, z) in enumerate(TURNS)
    )
    + "\n"
)
DEVICES = "Devices\n1000\n,,Plate - Force,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n1,0,1,2,3\n\n"


def read(folder, text, encoding="utf-8", body="cf1", load="load"):
    (folder / "export.csv").write_bytes(text.encode(encoding))
    return read_recording(folder / "export.csv", body=body, load=load)


def test_a_tracker_export_has_rotation_vectors_and_millimetres(tmp_path):
    recording = read(tmp_path, TRACKER)
    assert recording.times == pytest.approx(np.arange(100) / 200)
    assert recording.poses["position"][-1, 0] == pytest.approx([0.2475, -0.0205, 1.0])
    assert recording.poses["attitude"][:, 0] == pytest.approx(Rotation.from_rotvec(TURNS).as_quat())
    result = replay(tmp_path / "export.csv", None, lambda share: None, body="cf1", load="load")
    assert result["vehicles"]["vehicle"]["cable"] == pytest.approx(0.5, abs=0.002)


def test_a_lone_body_with_a_quaternion_needs_no_name(tmp_path):
    text = "Objects\n100\n,,Global Angle a:a\nFrame,Sub Frame,RX,RY,RZ,RW,TX,TY,TZ\n,,,,,,m,m,m\n"
    text += "1,0,0,0,0.6,0.8,1,2,3\n2,0,,,,,,,\n3,0,0,0,0.6,0.8,1,2,3\n"
    poses = read(tmp_path, text, body=None, load=None).poses[:, 0]
    assert poses["seen"].tolist() == [True, False, True]
    assert (*poses["position"][0], *poses["attitude"][0]) == (1, 2, 3, 0, 0, 0.6, 0.8)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TRACKER.replace("\n", "\r\n"), "utf-8-sig"),
        (TRACKER.replace(",", "\t"), "utf-16"),
        (TRACKER.replace(",", ";").replace(".", ","), "utf-8"),
        (TRACKER.upper(), "utf-8"),
        (TRACKER.replace("\n", ",,\n,,,\n"), "utf-8"),
        ("Vol d'été\n\n" + TRACKER, "cp1252"),
        (DEVICES + TRACKER + DEVICES, "utf-8"),
        (f"```csv\n{TRACKER}```\n", "utf-8"),
    ],
    ids=range(8),
)
def test_an_export_as_people_save_it_reads_as_the_clean_one(tmp_path, text, encoding):
    saved, clean = read(tmp_path, text, encoding), read(tmp_path, TRACKER)
    assert np.array_equal(saved.poses, clean.poses)


@pytest.mark.parametrize(
    ("text", "body", "message"),
    [
        (
            TRACKER,
            None,
            r"export.csv:3: there are several bodies; give --body one of 'cf1', 'Load'",
        ),
        (TRACKER, "cf2", "cf2 names no one body"),
        (TRACKER, "load", "is part of the vehicle's body"),
        (TRACKER.replace("200\n,", "fast\n,"), "cf1", r"export.csv:2: the frame rate"),
        (TRACKER.replace("rad,mm", "rad,in"), "cf1", r"export.csv:5: expected a unit.*'in'"),
        (TRACKER.replace("TZ,RX", "T,RX"), "cf1", "cf1:cf1 has no TZ"),
        (TRACKER.replace("\n9,0,", "\n2,0,"), "cf1", r"export.csv:8: time runs backwards"),
        (TRACKER[: TRACKER.index("7,0")], "cf1", "fewer than two rows"),
        (DEVICES, "cf1", "holds no poses"),
    ],
    ids=range(9),
)
def test_a_bad_export_is_refused_with_its_place(tmp_path, text, body, message):
    with pytest.raises(Refusal, match=message):
        read(tmp_path, text, body=body)


def test_a_real_nexus_export_with_gaps():
    path = shared_data("vicon/nexus_markers_with_gaps.csv")
    with path.open(newline="") as stream:
        _, _, names, _, _, *rows = (row for row in csv.reader(stream) if any(row))
    column = max(range(2, 155, 3), key=lambda at: sum(not row[at] for row in rows))
    marker = read_recording(path, body=names[column]).poses[:, 0]
    assert (len(marker), (~marker["seen"]).sum()) == (580, 92)
    assert replay(path, None, lambda share: None, body=names[column])["gaps"]["rows"] == 92
    box = read_recording(path, body="Boite").poses["position"][0, 0]
    assert box == pytest.approx(np.array(rows[0][2:26], float).reshape(8, 3).mean(axis=0) / 1e3)
