"""The flight in three dimensions."""

from collections import deque
from itertools import combinations, product
from typing import Any

import numpy as np
import viser
from numpy.typing import ArrayLike
from trimesh import Trimesh, util

from flight.geometry import Person, Room, shapes_of
from flight.records import Mask, Phase, Response, Rows
from missions.results.view import meshes
from missions.results.view.feed import Picture
from missions.results.view.layout import ViewLayout

Colour = tuple[int, int, int]

# No red, which is for a vehicle in trouble.
PALETTE = (
    (31, 119, 180),
    (44, 160, 44),
    (148, 103, 189),
    (23, 190, 207),
    (140, 86, 75),
    (227, 119, 194),
    (150, 150, 20),
    (20, 50, 110),
)
RED, GREY, PALE, DARK = (224, 16, 16), (150, 155, 165), (205, 205, 205), (50, 55, 65)
AMBER = (255, 160, 40)
TRAIL, TRAIL_STEP = 150, 0.15  # points, and s between them
MAX_LABELS = 30  # of vehicles, and again of tracked bodies
SMALLEST = 0.04  # m, the radius at which a load, a pole's tip or a goal can still be seen
UNTURNED = (1.0, 0.0, 0.0, 0.0)  # viser's quaternions are w, x, y, z


def colour_of(row: int) -> Colour:
    return PALETTE[row % len(PALETTE)]


def _linear(colours: ArrayLike) -> Rows:
    """viser takes the colours of copies as linear light, and would draw sRGB ones pale."""
    return (255 * np.divide(colours, 255) ** 2.2).astype("u1")


class _Copies:
    """One mesh in many places, which costs the browser a single draw."""

    def __init__(
        self, server: viser.ViserServer, name: str, mesh: Trimesh, radii: ArrayLike, **looks: Any
    ) -> None:
        self._radii = np.array(radii, "f4")
        count = len(self._radii)
        self.handle = server.scene.add_batched_meshes_simple(
            name,
            mesh.vertices,
            mesh.faces,
            np.tile(UNTURNED, (count, 1)),
            np.zeros((count, 3)),
            batched_scales=np.zeros(count),
            lod="off",
            cast_shadow=False,
            **looks,
        )

    def place(self, positions: ArrayLike, shown: Mask) -> None:
        self.handle.batched_positions = np.array(positions, "f4")
        self.handle.batched_scales = self._radii * shown


class SceneGraph:
    def __init__(self, server: viser.ViserServer, layout: ViewLayout) -> None:
        self._server, self._layout = server, layout
        self._room = room = Room(layout.arena, layout.obstacles)
        self._colours = np.array([colour_of(row) for row in range(len(layout.vehicles))], "u1")
        self._first_rover = len(room.tracked) - len(layout.rovers)
        self._paths: dict[int, bytes] = {}
        self._add_arena()
        self._add_obstacles()
        self._add_vehicles()
        self._add_tracked_bodies()
        parked = self.blank()
        parked.vehicles["position"] = [vehicle.start for vehicle in layout.vehicles]
        parked.vehicles["tracked"] = True
        self.show(parked)

    def blank(self) -> Picture:
        return Picture(len(self._layout.vehicles), len(self._room.tracked))

    def show(self, picture: Picture) -> None:
        with self._server.atomic():
            self._show_vehicles(picture.vehicles.copy())
            self._show_trails(picture)
            self._show_tracked_bodies(picture.bodies.copy())
            flown = np.isin(picture.vehicles["phase"], (Phase.TASK, Phase.HOLD))
            self._show_paths({row: path for row, path in picture.paths.items() if flown[row]})
            self._room.at(picture.t or 0.0)
            for row, first, handle in self._scripted:
                shape = self._room.shapes[row]
                handle.position, handle.visible = shape["low"] - first, not shape["absent"]

    def _lines(self, name: str, thickness: float) -> viser.LineSegmentsHandle:
        return self._server.scene.add_line_segments(
            name, np.zeros((1, 2, 3)), GREY, thickness=thickness, thickness_units="screen"
        )

    def _add_arena(self) -> None:
        low, high = self._room.bounds
        size, middle = high - low, np.append((low + high)[:2] / 2, low[2])
        cell = 10.0 ** max(np.floor(np.log10(size.max() / 5)), 0)
        self._server.scene.configure_default_lights(cast_shadow=False)
        self._server.scene.add_grid(
            "/floor",
            size[0],
            size[1],
            cell_size=cell,
            section_size=cell,
            section_color=PALE,
            fade_distance=20 * size.max(),
            shadow_opacity=0.0,
            position=middle,
        )
        self._server.scene.add_frame("/origin", axes_length=0.4 * cell, axes_radius=0.008 * cell)
        corners = np.array(list(product(*zip(low, high, strict=True))))
        edges = [(a, b) for a, b in combinations(corners, 2) if np.count_nonzero(a != b) == 1]
        self._lines("/arena", 1.5).points = np.array(edges, "f4")
        camera = self._server.initial_camera
        camera.look_at = middle + size.max() * np.array([0.1, 0, 0])  # the panel is on the right
        camera.position = middle + size.max() * np.array([0.3, -1.15, 0.8])
        camera.fov, camera.far = 0.85, 50 * size.max()

    def _add_obstacles(self) -> None:
        def add(name: str, mesh: Trimesh, colour: Colour) -> viser.MeshHandle:
            # Translucent, so that no vehicle is hidden.
            return self._server.scene.add_mesh_simple(
                name, mesh.vertices, mesh.faces, color=colour, opacity=0.6, flat_shading=True
            )

        obstacles = self._layout.obstacles
        if fixed := [meshes.solid(o) for o in obstacles if not (o.body or o.scripted)]:
            add("/fixed", util.concatenate(fixed), GREY)
        as_they_appear = shapes_of(obstacles)["low"]
        self._scripted = [
            (row, as_they_appear[row], add(f"/scripted/{row}", meshes.solid(obstacle), AMBER))
            for row, obstacle in enumerate(obstacles)
            if obstacle.scripted
        ]

    def _add_vehicles(self) -> None:
        server, vehicles, colours = self._server, self._layout.vehicles, self._colours
        radii = [vehicle.model.radius for vehicle in vehicles]
        self._vehicles = _Copies(server, "/vehicles", meshes.quadrotor(), radii)
        # From across the arena a Crazyflie is a few pixels, so a dot of a fixed size marks each.
        self._dots = self._lines("/dots", 7.0)
        self._carries = np.array([bool(vehicle.load or vehicle.pole) for vehicle in vehicles])
        radii = [max(vehicle.load.radius if vehicle.load else 0, SMALLEST) for vehicle in vehicles]
        self._loads = _Copies(server, "/loads", meshes.ball(), radii, batched_colors=_linear(DARK))
        self._cables, self._plumbs = self._lines("/cables", 2.0), self._lines("/plumbs", 1.0)
        self._cables.colors = np.array(DARK, "u1")
        radii = [1.5 * SMALLEST] * len(vehicles)
        _Copies(
            server, "/goals", meshes.ball(), radii, batched_colors=_linear(colours), opacity=0.4
        ).place(
            [vehicle.goal or vehicle.start for vehicle in vehicles],
            np.array([vehicle.goal is not None for vehicle in vehicles]),
        )
        spots = [v.load.goal for v in vehicles if v.load and isinstance(v.load.goal, tuple)]
        if spots:
            looks = {"batched_colors": _linear(AMBER), "opacity": 0.5}
            marks = _Copies(server, "/load_goals", meshes.ball(), radii[: len(spots)], **looks)
            marks.place(spots, np.ones(len(spots), bool))
        self._trails, self._trail = self._lines("/load_trails", 1.5), deque[Rows](maxlen=TRAIL)
        self._trails.colors, self._trail_until = np.array(DARK, "u1"), 0.0
        self._names = self._labels("/names", dict(enumerate(each.name for each in vehicles)))

    def _add_tracked_bodies(self) -> None:
        tracked, first_rover = self._room.tracked, self._first_rover
        people, each = self._room.is_person, np.arange(len(tracked))
        self._tops = [body.height if isinstance(body, Person) else body.radius for body in tracked]
        sizes = np.where(people, 1.0, self._tops)
        kinds = [
            ("/tracked", meshes.ball(), each[(each < first_rover) & ~people], AMBER, 0.55),
            ("/rovers", meshes.rover(), each[first_rover:], DARK, None),
        ]
        kinds += [
            (f"/people/{row}", meshes.figure(body), each[[row]], AMBER, 0.55)
            for row, body in enumerate(tracked)
            if isinstance(body, Person)
        ]
        self._bodies = []
        for name, mesh, rows, tint, fill in kinds:
            if len(rows):
                looks = {"batched_colors": _linear(tint), "opacity": fill}
                self._bodies.append((rows, _Copies(self._server, name, mesh, sizes[rows], **looks)))
        named = [*range(first_rover, len(tracked)), *range(first_rover - self._layout.crowd)]
        self._body_names = self._labels("/body_names", {row: tracked[row].name for row in named})

    def _labels(self, group: str, names: dict[int, str]) -> dict[int, viser.LabelHandle]:
        return {
            row: self._server.scene.add_label(f"{group}/{row}", name, anchor="bottom-center")
            for row, name in list(names.items())[:MAX_LABELS]
        }

    def _show_vehicles(self, vehicles: Rows) -> None:
        positions, seen = vehicles["position"], vehicles["tracked"]
        self._vehicles.place(positions, seen)
        turned = vehicles["attitude"].any(axis=1, keepdims=True)
        attitudes = np.where(turned, np.roll(vehicles["attitude"], 1, axis=1), UNTURNED)
        self._vehicles.handle.batched_wxyzs = attitudes.astype("f4")
        troubled = vehicles["response"][:, None] >= Response.HOLD
        colours = np.where(troubled, RED, self._colours).astype("u1")
        self._vehicles.handle.batched_colors = _linear(colours)
        self._dots.points = _segments(positions, np.add(positions, (0, 0, 0.005)), seen)[seen]
        self._dots.colors = np.stack([colours, colours], axis=1)[seen]
        carried = self._carries & seen & vehicles["load_tracked"]
        self._loads.place(vehicles["load_position"], carried)
        self._cables.points = _segments(
            positions, vehicles["load_position"], carried & ~vehicles["load_free"]
        )
        below = positions * (1, 1, 0) + (0, 0, self._room.floor)
        self._plumbs.points = _segments(positions, below, seen)
        for row, label in self._names.items():
            above = self._layout.vehicles[row].model.radius + 0.15
            label.position, label.visible = positions[row] + (0, 0, above), bool(seen[row])

    def _show_trails(self, picture: Picture) -> None:
        """Where the first loads have been of late. A log that is wound back begins them anew."""
        loads, t = picture.vehicles[self._carries][:MAX_LABELS], picture.t or 0.0
        if (
            not len(loads)
            or not loads["load_tracked"].all()
            or 0 <= t - self._trail_until < TRAIL_STEP
        ):
            return
        if not 0 <= t - self._trail_until < 10 * TRAIL_STEP:
            self._trail.clear()
        self._trail.append(loads["load_position"].copy())
        self._trail_until, points = t, np.array([self._trail[0], *self._trail])
        self._trails.points = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 3)

    def _show_tracked_bodies(self, bodies: Rows) -> None:
        for rows, copies in self._bodies:
            copies.place(bodies["position"][rows], bodies["tracked"][rows])
        for row, label in self._body_names.items():
            label.position = bodies["position"][row] + (0, 0, self._tops[row])
            label.visible = bool(bodies["tracked"][row])

    def _show_paths(self, paths: dict[int, bytes]) -> None:
        for row in self._paths.keys() | paths.keys():
            if paths.get(row) != self._paths.get(row):
                points = np.frombuffer(paths.get(row, b""), "f4").reshape(-1, 3)
                points = points[np.isfinite(points).all(axis=1)]
                self._server.scene.add_line_segments(
                    f"/paths/{row}",
                    np.stack([points[:-1], points[1:]], axis=1),
                    colour_of(row),
                    thickness=2.0,
                    thickness_units="screen",
                )
        self._paths = paths


def _segments(starts: Rows, ends: Rows, shown: Mask) -> Rows:
    """One that is not shown has no length."""
    return np.stack([starts, np.where(shown[:, None], ends, starts)], axis=1).astype("f4")
