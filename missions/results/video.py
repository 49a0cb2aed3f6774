"""A flight log as an animated GIF, seen from above a corner of the arena."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw

from flight.errors import Refusal
from flight.geometry import Room
from flight.records import Array, Row
from missions.results.flight_log import FlightLog, warn_if_cut
from missions.results.outputs import create_file
from missions.results.report.series import Series, named_bodies, read_series

SIZE, SHARPNESS = (720, 420), 2  # pixels, and how many times as large it is drawn
FRAME_TIME, MOST_FRAMES = 0.08, 240
AZIMUTH, ELEVATION = math.radians(-52), math.radians(27)
SOLID, EDGE, GRID, DARK, AMBER = (
    (110, 120, 135, 38),
    (90, 100, 115, 150),
    "#dde1e6",
    "#222",
    "#e69f00",
)
RING = np.exp(2j * np.pi * np.arange(17) / 16)


class _Camera:
    def __init__(self, bounds: Array) -> None:
        level = np.array([math.cos(AZIMUTH), math.sin(AZIMUTH), 0.0])
        down = math.sin(ELEVATION) * level - (0.0, 0.0, math.cos(ELEVATION))
        axes = np.array([(-level[1], level[0], 0.0), down])
        corners = np.array(list(product(*bounds.T))) @ axes.T
        self.scale = float(0.97 * SHARPNESS * (SIZE / np.ptp(corners, axis=0)).min())
        self._axes = self.scale * axes
        self._origin = 0.5 * SHARPNESS * np.array(SIZE) - self._axes @ bounds.mean(axis=0)

    def __call__(self, points: ArrayLike) -> list[tuple[float, float]]:
        pixels = np.nan_to_num(np.reshape(points, (-1, 3)) @ self._axes.T + self._origin)
        return list(map(tuple, pixels.clip(-1e4, 1e4).tolist()))

    def disc(self, centre: ArrayLike, radius: float) -> tuple[float, float, float, float]:
        ((x, y),), size = self(centre), max(self.scale * radius, 2.5 * SHARPNESS)
        return (x - size, y - size, x + size, y + size)


def _ring(centre: Array, radius: float) -> Array:
    return centre + radius * np.column_stack([RING.real, RING.imag, np.zeros(len(RING))])


def _draw_shape(pen: ImageDraw.ImageDraw, camera: _Camera, shape: Row) -> None:
    """As its outline, with what is behind it showing through."""
    from scipy.spatial import ConvexHull

    corners = np.array(list(product(*zip(shape["low"], shape["high"], strict=True))))
    points = np.vstack(
        [_ring(each, shape["disc"]) for each in (*corners, *corners + shape["axis"])]
    )
    swell = camera.scale * max(shape["radius"], 1e-3) * np.column_stack([RING.real, RING.imag])
    pixels = (np.array(camera(points))[:, None] + swell).reshape(-1, 2)
    pen.polygon(list(map(tuple, pixels[ConvexHull(pixels).vertices])), SOLID, EDGE)
    if not (shape["radius"] or shape["disc"]):
        pen.polygon(camera(corners[[1, 3, 7, 5]]), SOLID, EDGE)


def _background(room: Room, camera: _Camera) -> Image.Image:
    picture = Image.new("RGB", (SHARPNESS * SIZE[0], SHARPNESS * SIZE[1]), "white")
    pen, (low, high) = ImageDraw.Draw(picture, "RGBA"), room.bounds
    for axis in range(2):
        for share in np.linspace(0.0, 1.0, min(round(high[axis] - low[axis]), 20) + 1):
            ends = np.array([low, (*high[:2], low[2])])
            ends[:, axis] = low[axis] + share * (high[axis] - low[axis])
            pen.line(camera(ends), GRID, SHARPNESS)
    for shape in room.shapes[room.shapes["fixed"]]:
        _draw_shape(pen, camera, shape)
    return picture


def _frames(series: Series, speed: float) -> Iterator[Image.Image]:
    mission, room = series.mission, series.mission.room()
    camera, bodies = _Camera(room.bounds), [room.tracked[row] for row in named_bodies(mission)]
    background = _background(room, camera)
    for now in np.searchsorted(series.t, np.arange(0.0, series.t[-1], speed * FRAME_TIME)).tolist():
        pen = ImageDraw.Draw(picture := background.copy(), "RGBA")
        room.at(series.t[now])
        for shape, obstacle in zip(room.shapes, room.obstacles, strict=True):
            if obstacle.scripted and not shape["absent"]:
                _draw_shape(pen, camera, shape)
        for body, mover in zip(bodies, series.movers[now], strict=True):
            if mover["tracked"]:
                pen.ellipse(camera.disc(mover["position"], body.radius), AMBER + "90")
        for row, vehicle in enumerate(mission.vehicles[: len(series.names)]):
            states, estimates = series.state[: now + 1, row], series.estimates[: now + 1, row]
            if not estimates["tracked"][-1]:
                continue
            colour, at = to_hex(f"C{row}"), states["position"][-1]
            pen.line(camera(states["position"][estimates["tracked"]]), colour + "50", SHARPNESS)
            pen.polygon(
                camera(_ring(np.array([*at[:2], room.floor]), vehicle.model.radius)), "#00000018"
            )
            if estimates["load_tracked"][-1]:
                load = states["load_position"]
                pen.line(camera(load[estimates["load_tracked"]]), AMBER, SHARPNESS)
                if not estimates["load_free"][-1]:
                    pen.line(camera([at, load[-1]]), DARK, SHARPNESS)
                pen.ellipse(
                    camera.disc(load[-1], vehicle.load.radius if vehicle.load else 0.0), DARK
                )
            _draw_vehicle(pen, camera, states[-1], vehicle.model.radius, colour)
        words = f"{series.t[now]:.1f} s" + f", at {speed:.2g} times the speed" * (speed > 1)
        pen.text((20, 16), words, DARK, font_size=13 * SHARPNESS)
        yield picture.reduce(SHARPNESS)


def _draw_vehicle(
    pen: ImageDraw.ImageDraw, camera: _Camera, state: Row, radius: float, colour: str
) -> None:
    from scipy.spatial.transform import Rotation

    size, attitude = max(radius, 8 * SHARPNESS / camera.scale), np.nan_to_num(state["attitude"])
    turn = Rotation.from_quat(attitude if attitude.any() else (0, 0, 0, 1))
    for x, y in product((-0.45, 0.45), repeat=2):
        motor = np.array([x * size, y * size, 0.0])
        pen.line(camera(state["position"] + turn.apply([0 * motor, motor])), DARK, SHARPNESS)
        pen.polygon(camera(state["position"] + turn.apply(_ring(motor, 0.36 * size))), colour)


def write_video(path: Path, out: Path | None, progress: Callable[[float], None]) -> Path:
    """A long flight is sped up."""
    log = FlightLog(path)
    out = out or log.path.with_suffix(".gif")
    if out.suffix.lower() != ".gif":
        raise Refusal(f"{out}: a video is a GIF, so its name ends in .gif")
    series = read_series(log, progress)
    if len(series.t) < 2:
        raise Refusal(f"{log.path}: the log ends before its first ticks")
    frames = list(_frames(series, max(math.ceil(series.t[-1] / (FRAME_TIME * MOST_FRAMES)), 1)))
    colours = frames[-1].quantize(64, Image.Quantize.MAXCOVERAGE)
    first, *rest = (each.quantize(palette=colours, dither=Image.Dither.NONE) for each in frames)
    try:
        with create_file(out) as stream:
            first.save(
                stream, "GIF", save_all=True, append_images=rest, duration=1e3 * FRAME_TIME, loop=0
            )
    except OSError as error:
        raise Refusal(f"{out}: {error.strerror}") from error
    warn_if_cut(log.path, log.complete)
    return out
