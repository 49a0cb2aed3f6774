"""Says which unlabelled marker is whose. In doubt, a body has none.

Every marker is followed from frame to frame as a track, reflections too. A body whose track ends
is dead-reckoned, and takes a new track only if that pairing is far likelier than each rival.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from flight.records import FLAG, INDEX, NUMBER, VECTOR, Array, Indices, Mask, Rows, record

TRACK = record(born=NUMBER, seen_at=NUMBER, position=VECTOR, velocity=VECTOR, owner=INDEX)
RECKONING = record(
    seen_at=NUMBER,
    position=VECTOR,  # now
    velocity=VECTOR,
    felt=FLAG,  # its accelerometer has been heard ever since
    stood=FLAG,  # it has been parked and still ever since
)
NOBODY = -1

LINK = 0.04  # m from a track's prediction; no two bodies' markers come so close
BRIDGE = 0.055  # s without its marker, after which a track ends
STEADY = 0.025  # s for which a track must last to count
SMOOTHING = 0.015  # s, of a track's velocity
SPEED_ERROR = 0.2  # m/s, of that velocity
FELT, UNFELT = 0.6, 2.0  # m/s^2 of usual error, with an accelerometer and without
HARDEST = 4.0  # times that
CLEARLY = math.log(400)  # the odds by which a pairing must beat each rival
BESIDE = 0.08  # m; either of two tracks so close will do
BLENDING, LONGEST_BLEND = 0.15, 0.12  # s; m
WATCH = 0.6  # s from a loss, in which a likelier track may still turn up
LONG_WATCH = 2.0  # s in its place, if the track that was taken was not beside the dead reckoning
GIVE_UP = 1.0  # s hidden on the move, after which nearly any reflection would do
STANDING = 0.1  # s of doubt for one that stands, however long it is hidden
NEAR_START = 0.3  # m
ALIGNED = 0.3  # the least cosine between the line of two markers and the line of their starts


def _now(tracks: Rows, time: float) -> Array:
    return np.asarray(tracks["position"] + (time - tracks["seen_at"])[:, None] * tracks["velocity"])


def _unlikeliness(bodies: Rows, tracks: Rows, time: float, tolerance: float) -> Array:
    """Minus the log-likelihood that each body has each track, or infinity if it cannot.

    It goes by the unexplained acceleration along the gentlest path, which is a cubic, and by the
    volume of positions and velocities over which that body may have strayed.
    """
    bodies = bodies[:, None]
    gap = np.where(bodies["stood"], STANDING, np.maximum(time - bodies["seen_at"], 1e-3))
    change = tracks["velocity"] - bodies["velocity"]
    miss = _now(tracks, time) - bodies["position"] - gap[..., None] * change / 2
    slack, bend = tolerance + SPEED_ERROR * gap / 2, gap**2 / math.sqrt(12)
    usual = np.where(bodies["felt"], FELT, UNFELT)
    needed = np.hypot(
        np.maximum(np.linalg.norm(miss, axis=-1) - slack, 0) / (usual * bend),
        np.maximum(np.linalg.norm(change, axis=-1) - 2 * SPEED_ERROR, 0) / (usual * gap),
    )
    spread = (slack + usual * bend) * (2 * SPEED_ERROR + usual * gap)
    return np.where(needed < HARDEST, 0.5 * needed**2 + 3 * np.log(spread), math.inf)


class Identities:
    def __init__(self, starts: Array, noise: float) -> None:
        self._starts, self._tolerance = starts, 0.01 + 4 * noise
        self._tracks: Rows = np.zeros(0, TRACK)
        # From each body's last sighting, and from the last before it took a new track.
        self._reckonings: Rows = np.zeros((2, len(starts)), RECKONING)
        self._reckonings["seen_at"], self._time = -math.inf, math.inf
        # A filter takes a small step for speed, so a change between two near tracks is spread out.
        self._blends = np.zeros((len(starts), 3))
        self._watches = np.full(len(starts), WATCH)
        self.found = False  # all at their starts
        self.trouble: dict[int, str] = {}  # why a body has no marker, unless it is only hidden

    def update(
        self, time: float, markers: Array, accelerations: Array, felt: Mask, parked: Mask
    ) -> tuple[Array, Mask]:
        """Each body's position, and whether it is from this frame. Unfelt accelerations are 0."""
        both, step, self._time = self._reckonings, max(time - self._time, 0.0), time
        both["position"] += step * (both["velocity"] + step / 2 * accelerations)
        both["velocity"] += step * accelerations
        both["felt"] &= felt
        both["stood"] &= parked
        self._blends *= math.exp(-step / BLENDING)
        expected, recent = (
            both[0]["position"] + self._blends,
            time - both[0]["seen_at"] < 2 * BRIDGE,
        )
        self._follow(time, markers)
        if not self.found:
            self._find_starts()
        elif len(free := self._free()):
            self._reconsider(time, free)
            for body, point in self._find_again(time):
                leap = expected[body] - point
                self._watches[body] = WATCH if math.hypot(*leap) < BESIDE else LONG_WATCH
                self._blends[body] = leap * (recent[body] and math.hypot(*leap) < LONGEST_BLEND)
        tracks, last = self._tracks, both[0]
        fresh = tracks[(tracks["owner"] != NOBODY) & (tracks["seen_at"] == time)]
        owners, seen = fresh["owner"], np.zeros(len(last), bool)
        stands = parked[owners] & (np.abs(fresh["velocity"]).max(axis=1) < 2 * SPEED_ERROR)
        last["position"][owners] = fresh["position"]
        last["velocity"][owners] = fresh["velocity"] * ~stands[:, None]
        last["seen_at"][owners], last["felt"][owners], last["stood"][owners] = time, True, stands
        seen[owners] = True
        if self.found:
            for body in np.flatnonzero(
                (time - last["seen_at"] > GIVE_UP) & ~last["stood"]
            ).tolist():
                self.trouble[body] = "its marker was lost for too long to be known again"
        return last["position"] + self._blends, seen

    def _follow(self, time: float, markers: Array) -> None:
        tracks = self._tracks[time - self._tracks["seen_at"] <= BRIDGE]
        unlinked = np.ones(len(markers), bool)
        if len(tracks) and len(markers):
            expected, each = _now(tracks, time), np.arange(len(tracks))
            distances = cdist(expected, markers)
            nearest = distances.argmin(axis=1)
            mutual = distances.argmin(axis=0)[nearest] == each
            linked = each[mutual & (distances[each, nearest] < LINK)]
            before, points = tracks[linked], markers[nearest[linked]]
            spans = np.maximum(time - before["seen_at"], 1e-3)
            spans += np.clip(before["seen_at"] - before["born"], 0.0, SMOOTHING)
            tracks["velocity"][linked] += (points - expected[linked]) / spans[:, None]
            tracks["position"][linked], tracks["seen_at"][linked] = points, time
            unlinked[nearest[linked]] = False
        if unlinked.any():
            born = np.zeros(np.count_nonzero(unlinked), TRACK)
            born["born"] = born["seen_at"] = time
            born["position"], born["owner"] = markers[unlinked], NOBODY
            tracks = np.concatenate([tracks, born])
        self._tracks = tracks

    def _free(self) -> Indices:
        tracks = self._tracks
        steady = tracks["seen_at"] - tracks["born"] >= STEADY
        return np.flatnonzero(steady & (tracks["owner"] == NOBODY))

    def _find_starts(self) -> None:
        """All at once, or a vehicle whose marker is covered would take its load's."""
        free, starts = self._free(), self._starts
        points = self._tracks["position"][free]
        distances = cdist(starts, points)
        bodies, chosen = linear_sum_assignment(np.minimum(distances, 2 * NEAR_START) ** 2)
        near = distances[bodies, chosen] < NEAR_START
        bodies, chosen = bodies[near], chosen[near]
        rivals = np.delete(distances[bodies], chosen, axis=1).min(axis=1, initial=math.inf)
        lines, wanted = (each[:, None] - each for each in (points[chosen], starts[bodies]))
        lengths = np.linalg.norm(lines, axis=-1) * np.linalg.norm(wanted, axis=-1)
        askew = np.sum(lines * wanted, axis=-1) <= ALIGNED * lengths  # as each is with itself
        causes = dict.fromkeys(range(len(starts)), f"no marker is within {NEAR_START} m of")
        for body, rival, turned in zip(bodies.tolist(), rivals, askew.sum(axis=1) > 1, strict=True):
            causes[body] = "more than one marker may be the one at"
            if rival > NEAR_START and not turned:
                del causes[body]
        self.trouble = {
            body: cause + " ({:.2f}, {:.2f}, {:.2f})".format(*starts[body])
            for body, cause in causes.items()
        }
        if not causes:
            self._tracks["owner"][free[chosen]], self.found = bodies, True
            self._reckonings[0]["seen_at"] = self._time

    def _reconsider(self, time: float, free: Indices) -> None:
        """What a body took may have been a reflection, which came before its own marker did."""
        tracks, (last, earlier) = self._tracks, self._reckonings
        owners, watched = tracks["owner"], time - earlier["seen_at"] < self._watches
        for own in np.flatnonzero((owners != NOBODY) & watched[owners]):
            body = owners[own]
            rivals = tracks[[own, *free[tracks["born"][free] > earlier["seen_at"][body]]]]
            (costs,) = _unlikeliness(earlier[[body]], rivals, time, self._tolerance)
            (misses,) = cdist(earlier["position"][[body]], _now(rivals, time))
            if (np.isfinite(costs) & (misses < misses[0] - self._tolerance)).any():
                owners[own], last[body] = NOBODY, earlier[body]

    def _find_again(self, time: float) -> Iterator[tuple[int, Array]]:
        """Yields each that takes a track, and where. One that is given up is only a rival."""
        (last, earlier), free = self._reckonings, self._free()
        lost, tracks = np.setdiff1d(np.arange(len(last)), self._tracks["owner"]), self._tracks[free]
        bodies, points = last[lost], _now(tracks, time)
        # A track that was there while the body was seen is not its own, unless that is in doubt.
        newer = tracks["born"] > bodies["seen_at"][:, None] - BRIDGE
        costs = np.where(newer, _unlikeliness(bodies, tracks, time, self._tolerance), math.inf)
        took_at = earlier["seen_at"][lost, None]
        beside = (took_at < tracks["born"]) & (tracks["born"] < took_at + WATCH)
        beside &= (time - bodies["seen_at"] < 2 * BRIDGE)[:, None]
        costs[beside & (cdist(bodies["position"], points) < BESIDE)] = 3 * math.log(1e-2)
        for row in np.flatnonzero(np.isfinite(costs).any(axis=1)):
            body, track = int(lost[row]), costs[row].argmin()
            close = costs < costs[row, track] + CLEARLY
            elsewhere = np.linalg.norm(points - points[track], axis=1) > BESIDE
            if close[:, track].sum() > 1 or (close[row] & elsewhere).any():
                self.trouble.setdefault(body, "its marker cannot be told from another")
            elif bodies["stood"][row] or time - bodies["seen_at"][row] < GIVE_UP:
                self._tracks["owner"][free[track]], earlier[body] = body, last[body]
                self.trouble.pop(body, None)
                yield body, points[track]
