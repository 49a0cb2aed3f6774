"""One agent's view of the world: fused tracks, and the level of each stranger."""

import numpy as np

from estimation.fusion import Fusion
from estimation.rationality import Committee
from estimation.segments import Segment, Segmenter, encounters
from flight.records import Array, Rows
from flight.sensing import OPINION, Sighting, Surroundings


class AgentPerception:
    """Without a `committee`, every stranger is taken for level 0."""

    def __init__(self, index: int, surroundings: Surroundings, committee: Committee | None) -> None:
        self._own, self._committee = surroundings.first_vehicle + index, committee
        self._strangers = surroundings.tracked
        vehicles = np.arange(surroundings.first_vehicle, len(surroundings.mobile))
        self._bodies = np.concatenate([self._strangers, vehicles])
        self._fusion = Fusion(surroundings.mobile)
        self._segmenters = [Segmenter() for _ in self._strangers]
        self._unweighed: list[tuple[int, Segment]] = []
        self._evidence = np.zeros(len(self._strangers))
        self.tracks = self._fusion.tracks
        self.opinions: Rows = np.zeros(len(self._strangers), OPINION)
        self.opinions["expert"] = index % len(committee.experts) if committee else 0

    def observe(self, now: float, sighting: Sighting, position: Array, velocity: Array) -> None:
        self._fusion.observe(now, sighting)
        self._fusion.know(self._own, now, position, velocity)

    def believe(self, now: float, tracks: Rows, opinions: Rows) -> Rows:
        beliefs = self._fusion.fuse(now, tracks)
        if self._committee:
            evidence = opinions["segments"].sum(axis=0)
            for stranger in np.flatnonzero(evidence != self._evidence).tolist():
                level = self._committee.level(opinions[:, stranger])
                beliefs["level"][self._strangers[stranger]] = level
            self._evidence = evidence
            self._unweighed += [found[:2] for found in self.segments(now, beliefs)]
            if self._unweighed:  # one at a time, which bounds the tick
                stranger, segment = self._unweighed.pop(0)
                self._committee.weigh(self.opinions[stranger], segment)
        return beliefs

    def segments(self, now: float, beliefs: Rows) -> list[tuple[int, Segment, tuple[float, float]]]:
        """Those that have just ended, each with its stranger and its times."""
        nearest, misses = encounters(beliefs, self._strangers, self._bodies)
        seen, found = beliefs[self._strangers], []
        columns = (seen["position"], seen["velocity"], nearest, misses)
        for stranger, sample in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
            segmenter = self._segmenters[stranger]
            if not seen["known"][stranger]:
                segmenter.lose()
            elif segment := segmenter.add(now, *sample):
                found.append((stranger, segment, segmenter.span))
        return found
