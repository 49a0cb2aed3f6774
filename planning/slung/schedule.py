"""Plans several carriers' trips in an order that cannot deadlock, and who waits for whom.

Each trip is planned round the others where they rest at that point of the order. In flight, trips
overlap: one waits only for earlier ones that it would meet, and only until it no longer would.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import numpy as np

from flight.records import Array, Mask
from planning.slung.routes import Claim, Leg, LoadRouter, NoRoute, bare
from planning.slung.space import UP, Space

SWAY = 0.12  # m that a resting vehicle and its load take up beyond their size
PASSING = 0.5  # m more between two that move, so that the filter brakes neither
HEADWAY = 0.5  # s
LAY_BYS = 3  # that are tried


@dataclass(eq=False)
class Move:
    """A leg, and how far it has been flown."""

    owner: int
    leg: Leg
    raised: float = 0.0  # m by which its course is above the load's place: the cable, with no load
    after: list[tuple["Move", float]] = field(default_factory=list)  # with the s that each leads by
    clock: float = 0.0
    finished: bool = False

    def held_up(self, slack: float = 0.0) -> int | None:
        """By which vehicle."""
        for other, lead in self.after:
            if not other.finished and other.clock < max(self.clock + lead - slack, 1e-9):
                return other.owner
        return None


@dataclass(eq=False)
class Errand:
    """One vehicle's part. Places are its load's, or where that would hang."""

    name: str
    router: LoadRouter
    space: Space
    place: Array
    spot: Array | None = None  # over which it is to bring its load
    leaves: Array | None = None  # where the load then lies, if the vehicle lets go of it
    home: Array | None = None  # where it goes after that, or as near as there is room
    out: list[Move] = field(default_factory=list)
    back: list[Move] = field(default_factory=list)

    @property
    def target(self) -> Array | None:
        return self.home if self.spot is None else self.spot

    @property
    def width(self) -> float:
        return max(self.space.rig.radius, self.space.rig.load_radius)


class Schedule:
    """It fills in each errand's moves. Raises NoRoute."""

    def __init__(self, errands: Sequence[Errand]) -> None:
        self._errands, self._moves = errands, list[Move]()
        self._left: list[tuple[str, Array, float]] = []
        self._ideal: dict[tuple[str, bytes], Claim] = {}
        for _ in range(8 * len(errands)):
            pending = [each for each in errands if each.target is not None]
            if not pending:
                break
            self._advance(sorted(pending, key=lambda each: self._nuisance(each, pending)))
        if stuck := [each.name for each in errands if each.target is not None]:
            raise NoRoute(
                f"vehicles {', '.join(stuck)} are in each other's way, with no room to wait"
            )
        self._order()

    @property
    def duration(self) -> float:
        """With no time for setting down."""
        ends: dict[Move, float] = {}
        free = dict.fromkeys(range(len(self._errands)), 0.0)
        for move in self._moves:
            waits = [ends[o] - o.leg.plan.course.duration + max(lead, 0) for o, lead in move.after]
            ends[move] = free[move.owner] = (
                max([free[move.owner], *waits]) + move.leg.plan.course.duration
            )
        return max(free.values())

    def _apart(self, one: Errand, other: Errand) -> float:
        """Between centres. The wake of a large vehicle reaches a small one from farther off."""
        return 2.0 * max(one.width, other.width) + one.space.margin

    def _among(self, errand: Errand, others: Sequence[Errand], places: Sequence[Array]) -> Space:
        """A vehicle that starts or ends nearer to another than it should may still leave."""
        space, own = errand.space, errand.width + errand.space.margin
        for other, place in zip(others, places, strict=True):
            ends = [errand.place] + ([] if errand.spot is None else [errand.spot])
            near = min(np.linalg.norm((place - end)[:2]) for end in ends)
            apart = self._apart(errand, other)
            space = space.beside(
                place, float(np.clip(near, apart, apart + SWAY)) - own, columns=True
            )
        for _, place, radius in self._left:
            space = space.beside(place, radius, columns=False)
        return space

    def _crowd(self, errand: Errand) -> Space:
        others = [each for each in self._errands if each is not errand]
        return self._among(errand, others, [each.place for each in others])

    def _legs(self, errand: Errand, space: Space, target: Array) -> tuple[list[Leg], float]:
        router, top = errand.router, np.array([0.0, 0.0, space.rig.cable])
        try:
            if errand.spot is not None or not any(move.leg.swings for move in errand.out):
                return router.legs(space, errand.place, target), 0.0
            vehicle = np.array([router.vehicle])[0]
            vehicle["cable"] = vehicle["load_ratio"] = 0.0
            narrow = replace(
                bare(space), margin=min(space.margin, *(m.leg.plan.gaps.min() for m in errand.out))
            )
            return replace(router, vehicle=vehicle).legs(
                narrow, errand.place + top, target + top
            ), top[2]
        except NoRoute as cause:
            raise NoRoute(
                f"vehicle {errand.name} has no way to {target[0]:.3g}, {target[1]:.3g}: {cause}"
            ) from None

    def _way(self, errand: Errand) -> Claim:
        """To its target, if it were alone."""
        assert errand.target is not None
        key = (errand.name, errand.place.tobytes() + errand.target.tobytes())
        if key not in self._ideal:
            legs = self._legs(errand, errand.space, errand.target)[0]
            self._ideal[key] = Claim(
                *map(np.concatenate, zip(*(leg.claim for leg in legs), strict=True))
            )
        return self._ideal[key]

    def _blocks(self, errand: Errand, places: Array, other: Errand, more: float = 0.0) -> Mask:
        """Whether it would be on the other's way at each of those places."""
        gaps = self._way(other).gaps(places.reshape(-1, 3)).min(axis=1)
        return np.less(gaps, self._apart(errand, other) + more)

    def _nuisance(self, errand: Errand, pending: Sequence[Errand]) -> tuple[bool, int]:
        """Loads come before going home, and those that would stay in the way of others last."""
        stays = errand.target if errand.spot is None or errand.home is None else None
        others = [each for each in pending if each is not errand and stays is not None]
        return errand.spot is None, sum(
            bool(self._blocks(errand, np.array(stays), o)) for o in others
        )

    def _advance(self, pending: Sequence[Errand]) -> None:
        causes = []
        for errand in pending:
            try:
                return self._arrive(errand, pending)
            except NoRoute as cause:
                causes.append(cause)
        for errand in pending:
            for other in self._errands:
                in_the_way = other is not errand and self._blocks(other, other.place, errand, SWAY)
                if (
                    in_the_way
                    and (other in pending or not other.out)
                    and self._step_aside(other, errand)
                ):
                    return None
        raise causes[0]

    def _arrive(self, errand: Errand, pending: Sequence[Errand]) -> None:
        space, target = self._crowd(errand), errand.target
        assert target is not None
        if errand.spot is None:
            for other in pending:
                if (
                    other is not errand
                    and self._blocks(other, np.array(other.place), errand)
                    and np.linalg.norm((other.place - target)[:2])
                    < self._apart(errand, other) + SWAY
                ):
                    raise NoRoute(
                        f"vehicle {other.name} stays where vehicle {errand.name} is to end"
                    )
            target = next(iter(space.free_near(target)), target)
        elif (
            space.hanging(target)[0]
            < min(space.margin, errand.space.hanging(target)[0].item()) - 1e-6
        ):
            raise self._blocked(errand)
        try:
            self._go(errand, space, target)
        except NoRoute:
            raise self._blocked(errand) from None
        if errand.spot is None:
            errand.home = None
        elif errand.leaves is not None:
            self._left.append((errand.name, errand.leaves, errand.space.rig.load_radius))
        errand.spot = None

    def _blocked(self, errand: Errand) -> NoRoute:
        """By whom. If it has no way even alone, this raises that."""
        way = self._way(errand)
        others = {each.name: each.place for each in self._errands if each is not errand}
        others |= {f"{name}'s load": place for name, place, _ in self._left}
        name = min(others, key=lambda key: way.gaps(others[key]).min())
        apart = max(self._apart(errand, each) for each in self._errands) + SWAY
        return NoRoute(
            f"vehicle {errand.name} is blocked by {name}, which stays at "
            f"{others[name][0]:.1f}, {others[name][1]:.1f}; "
            f"that must be {apart:.2f} m from its way and its goal"
        )

    def _step_aside(self, errand: Errand, other: Errand) -> bool:
        space = self._crowd(errand)
        places = space.free_near(errand.place + SWAY * UP, SWAY)
        places = places[~self._blocks(errand, places, other, PASSING)]
        busy = [each for each in self._errands if each is not errand and each.target is not None]
        crossed = sum(self._blocks(errand, places, each, SWAY).astype(int) for each in busy)
        costs = np.linalg.norm(places - errand.place, axis=1) + crossed
        for place in places[np.argsort(costs)][: 40 * LAY_BYS : 40]:
            try:
                self._go(errand, space, place)
            except NoRoute:
                continue
            return True
        return False

    def _go(self, errand: Errand, space: Space, target: Array) -> None:
        legs, raised = self._legs(errand, space, target)
        for leg, other in product(legs, self._errands):
            if (
                leg.swings
                and other is not errand
                and leg.claim.gaps(other.place).min() < self._apart(errand, other)
            ):
                raise NoRoute(
                    f"vehicle {other.name} is too near the swing of vehicle {errand.name}"
                )
        moves = [Move(self._errands.index(errand), leg, raised) for leg in legs]
        (errand.back if errand.spot is None else errand.out).extend(moves)
        self._moves += moves
        errand.place = target

    def _order(self) -> None:
        for earlier, move in combinations(self._moves, 2):
            if earlier.owner == move.owner:
                continue
            own, theirs = move.leg.claim, earlier.leg.claim
            apart = self._apart(self._errands[move.owner], self._errands[earlier.owner])
            first, second = np.nonzero(
                own.gaps(theirs.places) - theirs.radii[:, None] < apart + PASSING
            )
            if len(first):
                lead = float((theirs.times[first] - own.times[second]).max())
                move.after.append((earlier, lead + HEADWAY))
