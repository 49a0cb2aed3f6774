"""One vehicle's delivery. Each step is a generator that yields once a tick until it is done."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flight.landing import SLACK
from flight.notes import Notes
from flight.pilot import LIFTING_SPEED
from flight.records import GRAVITY, Array, Row, Rows
from planning.slung.routes import Leg
from planning.slung.schedule import Move
from planning.slung.shaper import Shaper
from planning.slung.space import UP

Steps = Iterator[None]

CLIMB = 0.45  # m/s
LOWERING_SPEED = 0.17  # m/s
POISED = 0.025  # m above its spot, where a load waits until it hangs right
SLOW_BELOW = 0.09  # m; a load with no marker may be that much lower than it seems
LIFTED = 0.25  # m
NEAR = 0.15  # m from its spot, from where a load is lowered
OVER = 0.05  # m, the same for a vehicle and the load that it lifts
TOUCHING = 0.004  # m
AIM = 0.5  # of the tolerance
DROP_TIME = 0.19  # s from being poised to touching, beyond the vehicle's lag
SKIDDING = 0.17  # m/s
PATIENCE = 8.0  # s of aiming, after which the aim is twice as wide
SETTLING = 3.0  # s
LONGEST_WAIT = 40.0  # s for which it is held back, or tries to bring its load over its spot
BYSTANDER = 0.2  # m from a swing, beyond their size and the vehicle's
FORESIGHT = 4.5  # s of a walker's way after a swing, which the filter would step out of
ATTEMPTS = 8
SURE = 0.92  # of the tolerance, since the estimate has errors too
SLACKENING_SPEED = 0.35  # m/s
LEAST_SLACK = 0.09  # m
GRIPPER_TIME = 0.7  # s
LEAVING_TIME = 5.0  # s in which a load must have stayed behind
LEAVING_SPEED = 0.25  # m/s
SLOWS_FROM, STOPS_AT = 0.15, 0.35  # m of error
RATE_TIME = 0.3  # s, twice over
DECK_TIME = 0.35  # s over which a deck's velocity is smoothed
CALM = (0.03, 0.06)  # m and m/s, from which a swing may begin
BROKEN_OFF = "its swing through a gap was broken off"


def slack_of(cable: float) -> float:
    """How much lower than on a taut cable a vehicle hovers over a load that it has set down."""
    return max((1.0 - SLACK) * cable, LEAST_SLACK)


class Failed(Exception):
    """The vehicle gives up, and lands."""


@dataclass(frozen=True)
class Spot:
    point: Array  # with a mover, from that one's position
    mover: int | None = None


class Carrier:
    """Its reference is the shaper's motion, and on top of that the course that it is flying."""

    def __init__(
        self,
        name: str,
        vehicle: Row,
        period: float,
        speed: float,
        tolerance: float,
        notes: Notes,
        sizes: Array,
    ) -> None:
        """`sizes` are the radii of the tracked bodies."""
        self._sizes = sizes
        self._name, self._vehicle, self._period, self._notes = name, vehicle, period, notes
        self._speed, self._tolerance = speed, tolerance
        self._shaper = Shaper(vehicle["cable"], period)
        self._target, self._speeds = np.zeros(3), (speed, CLIMB)
        self._rates, self._deck_velocity = [0.0, 0.0], np.zeros(3)
        self._begun, self._spot = False, Spot(np.zeros(3))
        self._sinking = self._held_for = 0.0
        self.move: Move | None = None
        self.steps: Steps = iter(())
        self.done = False

    def step(
        self, estimate: Row, movers: Rows, aside: Array, lead: float, carrying: Row, resumed: bool
    ) -> Array:
        """The load's motion `lead` s from now. Raises Failed."""
        self._estimate, self._movers, self._carrying = estimate, movers, carrying
        self._aside, self._lead = aside, lead
        hangs = estimate["load_lifted"] and estimate["tension"] > 0.0
        self._at = (
            estimate["load_position"] if hangs else estimate["position"] - estimate["cable"] * UP
        )
        if resumed:
            self._resume()
        carrying["tube"] = 0.0
        if self._spot.mover is not None:
            measured = movers["velocity"][self._spot.mover] * (1.0, 1.0, 0.0)
            self._deck_velocity += self._period / DECK_TIME * (measured - self._deck_velocity)
        next(self.steps, None)
        held = self._error() > STOPS_AT + math.hypot(*aside[:2])
        self._note_hold_up(held and not (self.move and self.move.held_up(0.5) is not None))
        self._shaper.step(
            self._target, *((0.0, 0.0) if held and not self._nears() else self._speeds)
        )
        if not (move := self.move):
            return self._shaper.followed()
        course, rate = move.leg.plan.course, self._rates[1]
        motion = course.at(move.clock + rate * lead, rate)
        motion[2] += (self._rates[0] - rate) / RATE_TIME * course.at(move.clock)[1]
        motion[0] -= course.points[0]
        return motion + self._shaper.followed()

    def deliver(
        self,
        out: Sequence[Move],
        spot: Spot | None,
        lets_go: bool,
        back: Sequence[Move],
        lifts: bool,
    ) -> Steps:
        """Each part is left out if there is nothing to do in it."""
        if lifts:
            yield from self._pick_up()
        for move in out:
            yield from self._fly(move)
        if spot:
            self._spot = spot
            yield from self._set_down()
        if lets_go:
            yield from self._release()
        for move in back:
            yield from self._fly(move)
        for _ in range(round(SETTLING / self._period)):
            if self._error() < 2.0 * OVER:
                break
            yield
        self.done = True
        while spot and not lets_go:
            self._stay_over_load()
            yield

    def _resume(self) -> None:
        """After a hold it goes on from where it is."""
        if self.move and self.move.leg.swings:
            raise Failed(BROKEN_OFF)
        self._rates = [0.0, 0.0]
        self._shaper.restart(self._at - self._flown(), self._estimate["velocity"])
        self._target = self._target if self._begun else self._at.copy()
        self._begun = True

    def _note_hold_up(self, held: bool) -> None:
        before, self._held_for = self._held_for, (self._held_for + self._period) * held
        if before < SETTLING <= self._held_for:
            self._notes.event("held_back", self._name, "by the safety filter")
        if self._held_for > LONGEST_WAIT:
            place = "{:.1f}, {:.1f}, {:.1f}".format(*self._at)
            raise Failed(
                f"its load was held back at {place} for {LONGEST_WAIT:g} s; something is in the "
                "way, or wind or a longer cable leaves too little room"
            )

    def _flown(self) -> Array:
        if not (move := self.move):
            return np.zeros(3)
        course = move.leg.plan.course
        flown: Array = course.points[course.step_at(move.clock)] - course.points[0]
        return flown

    def _error(self) -> float:
        now = self._shaper.motion[0] - self._lead * self._shaper.motion[1]
        return math.dist(now + self._flown(), self._at)

    def _nears(self) -> bool:
        """Whether its target is nearer to the load than its reference is."""
        here = self._at - self._flown()
        return math.dist(self._target, here) < math.dist(self._shaper.point, here)

    def _aim(self, target: Array, climb: float) -> None:
        """At a point that moves with the deck, if there is one."""
        ahead = self._deck_velocity * (self._shaper.delay + self._lead)
        self._target = target + ahead
        self._speeds = (self._speed + math.hypot(*self._deck_velocity[:2]), climb)

    def _fly(self, move: Move) -> Steps:
        plan, swings = move.leg.plan, move.leg.swings
        start = plan.course.points[0] - move.raised * UP
        self._spot, self._deck_velocity, self._carrying["lowers"] = Spot(start), np.zeros(3), False
        waited, told = 0.0, ""
        while True:
            self._aim_along(start, move)
            error, patience = math.dist(self._at, self._target), 1.0 + waited / PATIENCE
            still = math.hypot(*self._estimate["load_velocity"]) < CALM[1] * patience
            ready = error < CALM[0] * patience and still if swings else error < 2 * NEAR
            obstacle = "another carrier to pass" if move.held_up() is not None else ""
            if swings and self._is_crossed(move.leg):
                obstacle = "a person or a tracked body to clear the gap"
            if ready and not obstacle:
                break
            if obstacle and obstacle != told:
                self._notes.event("waiting", self._name, f"for {(told := obstacle)}")
            waited += self._period * (not obstacle)
            if waited > LONGEST_WAIT:
                raise Failed(f"its load stayed {error:.2f} m from where its route begins")
            yield
        self.move, self._rates = move, [1.0, 1.0]
        if swings:
            self._notes.event("swing_began", self._name)
        while move.clock < plan.course.duration:
            self._aim_along(start, move)
            wanted = (STOPS_AT - self._error()) / (STOPS_AT - SLOWS_FROM)
            wanted = min(max(wanted, 0.0), 1.0) * (move.held_up(0.5) is None)
            self._rates[0] += (
                self._period / RATE_TIME * ((1.0 if swings else wanted) - self._rates[0])
            )
            self._rates[1] += self._period / RATE_TIME * (self._rates[0] - self._rates[1])
            move.clock += self._period * self._rates[1]
            if swings and self._error() > 1.5 * STOPS_AT:
                raise Failed(BROKEN_OFF)
            plan.publish(move.clock + self._period, self._rates[1], self._carrying)
            self._carrying["committed"] = swings
            yield
        way = plan.course.points[-1] - plan.course.points[0]
        self._shaper.shift(way)
        self.move, move.finished, self._target = None, True, self._target + way

    def _is_crossed(self, leg: Leg) -> bool:
        """Whether a tracked body that goes on as it does would come near that swing."""
        movers, times = self._movers, np.linspace(0.0, leg.plan.course.duration + FORESIGHT, 24)
        places = movers["position"][:, :2] + times[:, None, None] * movers["velocity"][:, :2]
        gaps = leg.claim.gaps(places).min(axis=-1) - self._sizes
        return bool((gaps < self._vehicle["radius"] + BYSTANDER).any())

    def _aim_along(self, start: Array, move: Move) -> None:
        """In a wind the vehicle keeps to the plan, as it is wider. A cable's error is shared."""
        longer = self._estimate["cable"] - self._vehicle["cable"]
        shared = 0.5 if self._estimate["load_lifted"] else 1.0
        self._aim(start + self._aside - shared * longer * UP, CLIMB)

    def _spot_now(self) -> Array:
        """Where the load's centre is to rest."""
        spot, estimate = self._spot, self._estimate
        point = spot.point + (0.0 if spot.mover is None else self._movers["position"][spot.mover])
        rest = estimate["load_position"][2] - estimate["load_height"]
        if abs(rest - point[2] - self._vehicle["load_radius"]) < 0.1 + self._vehicle["load_radius"]:
            point[2] = rest
        return point

    def _miss(self) -> float:
        return math.hypot(*(self._estimate["load_position"] - self._spot_now())[:2])

    def _hangs_right(self, allowance: float) -> bool:
        """Whether it would touch its spot if it were let down now, swinging on as a pendulum."""
        estimate, vehicle = self._estimate, self._vehicle
        rate = math.sqrt(GRAVITY / estimate["cable"])
        phase = rate * (DROP_TIME + vehicle["delay"][2] + vehicle["lag"][2])
        moving = (estimate["load_velocity"] - self._deck_velocity)[:2]
        push = estimate["load_gust"] + GRAVITY * (estimate["rest_swing"] - estimate["swing"])
        way = moving * math.sin(phase) / rate + push * (1.0 - math.cos(phase)) / rate**2
        miss = math.hypot(*(estimate["load_position"] - self._spot_now())[:2] + way)
        speed = math.hypot(*moving * math.cos(phase) + push * math.sin(phase) / rate)
        return miss < AIM * self._tolerance * allowance and speed < SKIDDING * allowance

    def _set_down(self) -> Steps:
        """Like a crane's driver, it lifts a load again that has come down off its spot."""
        high = max(self._at[2] - self._spot_now()[2], LIFTED)
        marked = bool(self._vehicle["load_body"])  # with no marker, another try knows no better
        for tries_left in reversed(range(ATTEMPTS if marked else 1)):
            yield from self._lower(high)
            if not tries_left or self._miss() < SURE * self._tolerance:
                yield from self._slacken()
            down = self._estimate["load_height"] < POISED
            if not tries_left or (down and self._miss() < SURE * self._tolerance):
                break
            self._notes.event("set_down_again", self._name, f"{100 * self._miss():.1f} cm off")
            yield from self._lift(1.5 * POISED)
        if (miss := self._miss()) > max(3.0 * self._tolerance, NEAR):
            raise Failed(f"its load came down {miss:.2f} m from its goal")
        words = f"estimated {100 * miss:.1f} cm from its goal, at {self._sinking:.1f} m/s"
        self._notes.event("load_set_down", self._name, words)

    def _lower(self, high: float) -> Steps:
        """It comes in that `high`, waits just over its spot for a lull, and is then let down."""
        waited, astray, descends = 0.0, 0.0, False
        poise = POISED if self._vehicle["load_body"] else 2.0 * POISED
        while True:
            spot, miss = self._spot_now(), self._miss()
            height = self._at[2] - spot[2]
            if self._estimate["load_height"] < TOUCHING and height < SLOW_BELOW:
                return
            self._sinking = abs(self._estimate["load_velocity"][2])
            poised = height < poise + 0.5 * POISED
            waited += self._period * poised
            if poised and not descends and self._hangs_right(1.0 + (waited / PATIENCE) ** 2):
                descends = True
                self._shaper.sink(LOWERING_SPEED, self._lead)
            near = miss < NEAR * (2.0 if height < 0.5 * LIFTED else 1.0)
            descends &= near
            astray += self._period * (miss < 1.0)
            if astray > LONGEST_WAIT:
                raise Failed(
                    f"its load stayed {miss:.2f} m from its spot; there is too much wind, "
                    "or too little room to lean against it"
                )
            self._carrying["lowers"] |= near
            over = -SLOW_BELOW if descends else poise if near else high
            slow = near and self._shaper.point[2] - spot[2] < SLOW_BELOW + 2.0 * poise
            self._aim(spot + over * UP, LOWERING_SPEED if slow else 1.8 * LOWERING_SPEED)
            yield

    def _slacken(self) -> Steps:
        """Briskly, since a load that is still half carried slides."""
        if self._vehicle["load_body"]:
            self._shaper.sink(SLACKENING_SPEED, 0.0)
        slack, slack_for = 0.6 * slack_of(self._estimate["cable"]), 0.0
        for _ in range(round(SETTLING / self._period)):
            self._stay_over_load()
            slack_for += self._period * (self._at[2] < self._estimate["load_position"][2] - slack)
            if slack_for > 0.3:
                return
            yield

    def _stay_over_load(self) -> None:
        estimate = self._estimate
        rest = estimate["load_position"] - estimate["load_height"] * UP
        seen_down = estimate["load_height"] < TOUCHING and self._vehicle["load_body"]
        self._aim(
            rest - slack_of(estimate["cable"]) * UP,
            SLACKENING_SPEED if seen_down else LOWERING_SPEED,
        )

    def _lift(self, height: float) -> Steps:
        waited = 0.0
        while self._estimate["load_height"] < 0.7 * height:
            load, lifted = self._estimate["load_position"], self._estimate["load_height"]
            if lifted < TOUCHING or not waited:
                over = load + (height - lifted) * UP
            else:
                over = over + self._period * self._deck_velocity
            self._aim(over + 0.02 * waited * UP, LIFTING_SPEED if lifted < 2.0 * POISED else CLIMB)
            waited += self._period
            if waited > 4.0 * PATIENCE:
                raise Failed("its load did not come up")
            yield

    def _pick_up(self) -> Steps:
        if self._estimate["load_height"] > 2.0 * POISED and not self._estimate["load_free"]:
            return
        self._carrying["lowers"], level = True, (1.0, 1.0, 0.0)
        while math.hypot(*(way := self._estimate["load_position"] - self._at)[:2]) > OVER:
            self._aim(self._shaper.point * UP + self._estimate["load_position"] * level, CLIMB)
            yield
        gripped = GRIPPER_TIME * self._estimate["load_free"]
        while gripped > 0.0:
            self._stay_over_load()
            self._speeds, way = (self._speed, CLIMB), self._estimate["load_position"] - self._at
            self._carrying["grips"] |= way[2] > 0.5 * LEAST_SLACK and math.hypot(*way[:2]) < OVER
            gripped -= self._period * self._carrying["grips"]
            yield
        self._carrying["grips"] = True
        yield from self._lift(LIFTED + self._vehicle["load_radius"])
        self._carrying["grips"] = False
        self._notes.event("load_lifted", self._name)

    def _release(self) -> Steps:
        """It leaves straight up and slowly, so a gripper that sticks only lifts the load again."""
        self._carrying["lets_go"], waited = True, 0.0
        while not self._estimate["load_free"]:
            waited += self._period
            self._stay_over_load()
            if waited > GRIPPER_TIME:
                rise = 0.15 * self._estimate["cable"] + LIFTED
                self._aim(self._estimate["load_position"] + rise * UP, LEAVING_SPEED)
            slow = GRIPPER_TIME + LEAVING_TIME * max(self._estimate["cable"], 1.0)
            if self._estimate["load_height"] > POISED or waited > slow:
                self._carrying["lets_go"], self._carrying["grips"] = False, True
                raise Failed(
                    "its load was not released; check the gripper, and `release` in the lab file"
                )
            yield
        self._notes.event("load_released", self._name)
        self._deck_velocity, self._spot = np.zeros(3), Spot(self._at.copy())
