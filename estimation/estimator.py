"""The estimate stage of a tick. It depends on its inputs alone, so a log replays exactly."""

import math
from collections.abc import Sequence

import numpy as np

from estimation.adaptation import ADAPTATION, adapt, begin_flight
from estimation.agreement import AGREEMENT
from estimation.battery import BATTERY
from estimation.carrying import follow_surface, publish_load, work_gripper
from estimation.cross_check import cross_check
from estimation.diagnosis import diagnose
from estimation.kalman import ACCELERATION, BIAS, POSITION, VELOCITY, position_at, variance_of
from estimation.latency import FIT, TILTS, hidden_latency
from estimation.learned import Learned, learned_of
from estimation.load import LOAD, LONGEST_EXTRAPOLATION, Motion, motion_after, observe_load
from estimation.markers import guess_height
from estimation.movers import MoverFilter
from estimation.peers import PeerFilter
from estimation.pole import PoleFilter
from estimation.prediction import net_acceleration, predict_ahead
from estimation.response import RESPONSE, remember
from estimation.sightings import claimant, place_sightings
from estimation.tuning import FROZEN_AFTER, Tuning
from estimation.unmarked import UNMARKED, feel_loads
from estimation.vehicle import VEHICLE, coast, move_centre, observe_vehicle, park
from estimation.weighing import SCALES, record_weights
from flight.faults import bit
from flight.geometry import Room, shapes_of, surface_under
from flight.kernel import kernel
from flight.records import (
    ESTIMATE,
    FLAG,
    GRAVITY,
    INDEX,
    MOTORS_OFF,
    NUMBER,
    Fault,
    Row,
    Rows,
    Tracking,
    record,
)
from flight.vectors import (
    IDENTITY,
    clip,
    put,
    quat,
    vec,
)

STATE = record(
    vehicle=VEHICLE,
    load=LOAD,
    learned=ADAPTATION,
    battery=BATTERY,
    asked_lift=NUMBER,
    obeys_from=NUMBER,  # when commands act again, after some have not reached it
    free_since=NUMBER,  # when the floor last held it or its load pulled
    claimant=INDEX,  # the other vehicle that its pose is likelier of, or its own row
    begun=FLAG,
    armed=FLAG,
    powered=FLAG,
    aloft=FLAG,
)

LIFT_OFF = 0.01  # m above the height at rest
LATENCY_DOUBT = 0.05  # m; the latency that is found trails one that grows
DOUBTFUL_SPEED = 0.3  # m of pose noise for each second of hidden latency
LATENCY_ERRORS = (1.0, 1.0, 0.0, 2.0)  # in each part of the state, for a second of wrong latency
AT_REST = 0.15  # m/s
TOO_LATE = 0.15  # s of latency beyond which the load's model does better than its poses
COAST_AFTER = 0.06  # s without any measurement


@kernel
def _motion(state: Row) -> Motion:
    mean = state["vehicle"]["kalman"]["mean"]
    return vec(mean[POSITION]), vec(mean[VELOCITY]), vec(mean[ACCELERATION])


@kernel
def _publish_vehicle(state: Row, now: float, drifts: bool, telemetry: Row, estimate: Row) -> None:
    vehicle = state["vehicle"]
    kalman = vehicle["kalman"]
    position, velocity, acceleration = motion_after(
        _motion(state), min(now - kalman["time"], LONGEST_EXTRAPOLATION)
    )
    put(estimate["position"], position)
    put(estimate["velocity"], velocity)
    put(estimate["acceleration"], acceleration)
    put(estimate["attitude"], quat(vehicle["orientation"]["attitude"]))
    put(estimate["body_rates"], vec(vehicle["orientation"]["onboard_rate"]))
    put(estimate["accelerometer_bias"], vec(kalman["mean"][BIAS]))
    _, weights, spread = position_at(kalman, now)
    estimate["position_std"] = math.sqrt(variance_of(kalman, weights) + spread)
    estimate["pose_latency"] = vehicle["pose_latency"]
    # Dead reckoning cannot tell a landing from drift, so an unseen vehicle stays airborne.
    seen_aloft = position[2] > vehicle["rest_height"] + LIFT_OFF
    still_aloft = estimate["airborne"] and (drifts or estimate["tracking"] != Tracking.TRACKED)
    if telemetry["taken_over"] and not telemetry["armed"] and abs(velocity[2]) < AT_REST:
        seen_aloft = still_aloft = False
    estimate["airborne"] = state["aloft"] or (state["powered"] and (seen_aloft or still_aloft))
    frozen = vehicle["repeating"] and estimate["pose_silence"] > FROZEN_AFTER
    estimate["faults"] |= bit(Fault.FROZEN_FRAMES, frozen)
    estimate["faults"] |= bit(Fault.POSITION_JUMP, vehicle["jumped"])
    estimate["faults"] |= bit(Fault.FLIPPED_ATTITUDE, vehicle["orientation"]["flipped"])


@kernel
def _tracking(sensed: Row, silence: float, timeout: float) -> int:
    if not sensed["tracked"]:
        return Tracking.LOST.value
    if silence <= timeout:
        return Tracking.TRACKED.value
    refused = sensed["repeating"] or sensed["jumped"]
    return Tracking.CONTRADICTED.value if refused else Tracking.COASTING.value


@kernel
def _follow_surfaces(state: Row, platforms: Rows, floor: float, estimate: Row) -> None:
    """The height at which a vehicle would rest goes up and down with what is under it."""
    sensed = state["vehicle"]
    surface = surface_under(platforms, floor, vec(sensed["kalman"]["mean"][POSITION]))
    if sensed["flown"]:
        sensed["rest_height"] += surface - estimate["surface"]
    estimate["surface"] = surface


@kernel
def _stand(state: Row, vehicle: Row, stated: Row, estimate: Row) -> None:
    """It is parked, and about to fly. It may stand at another height than the last time."""
    sensed = state["vehicle"]
    sensed["flown"] = sensed["risen"] = False
    sensed["rest_height"] = sensed["kalman"]["mean"][POSITION, 2]
    if not state["learned"]["forces"]["mean"][0] and stated["height_doubt"] == 0.0:
        guess_height(sensed["markers"], stated, sensed["rest_height"] - estimate["surface"])
        move_centre(sensed)
    legs = sensed["rest_height"] - estimate["surface"]
    vehicle["standing_height"] = clip(legs, 0.0, stated["standing_height"])
    begin_flight(state["learned"], stated)


@kernel
def _update(
    now: float,
    poses: Rows,
    telemetry: Rows,
    fleet: Rows,
    stated: Rows,
    platforms: Rows,
    shapes: Rows,
    floor: float,
    tunings: Rows,
    states: Rows,
    histories: Rows,
    estimates: Rows,
) -> None:
    tuning = tunings[0]
    for index in range(len(fleet)):
        state, history, estimate = states[index], histories[index], estimates[index]
        vehicle, sensed, load = fleet[index], state["vehicle"], state["load"]
        powered, airborne = state["powered"], estimate["airborne"]
        if not (sensed["jumped"] and state["claimant"] != index):
            state["claimant"] = claimant(index, vec(poses[index]["position"]), estimates)
        claimed = state["claimant"] != index
        observe_vehicle(sensed, now, poses[index], telemetry[index], tuning, airborne, claimed)
        estimate["tracked"], estimate["reporting"] = sensed["tracked"], sensed["reporting"]
        estimate["pose_silence"] = now - sensed["pose_arrival"]
        estimate["telemetry_age"] = now - sensed["telemetry_arrival"]
        estimate["voltage"], estimate["faults"] = sensed["voltage"], 0
        estimate["tracking"] = _tracking(sensed, estimate["pose_silence"], tuning["pose_timeout"])
        if not sensed["tracked"]:
            continue
        armed, seen = telemetry[index]["armed"], estimate["tracking"] == Tracking.TRACKED
        _follow_surfaces(state, platforms, floor, estimate)
        if (armed and not state["armed"] and not powered) or not state["begun"]:
            _stand(state, vehicle, stated[index], estimate)
        state["armed"], state["begun"] = armed, True
        if powered and not telemetry[index]["link_up"]:
            state["obeys_from"] = now + vehicle["delay"][0] + vehicle["lag"][0]
        sensed["flown"] |= powered
        sensed["parked"] = sensed["flown"] and not powered and not seen
        if sensed["parked"]:
            park(sensed, now - sensed["pose_latency"])
        elif min(estimate["pose_silence"], estimate["telemetry_age"]) > COAST_AFTER and powered:
            t = now - sensed["pose_latency"]
            commanded = net_acceleration(history, vehicle, estimate, t, _motion(state)[1])
            coast(sensed, t, commanded, telemetry[index]["link_up"])
        drifts = vehicle["height_doubt"] > 0.0 or sensed["pose_latency"] > TOO_LATE
        _publish_vehicle(state, now, drifts, telemetry[index], estimate)
        if vehicle["has_load"]:
            follow_surface(load, shapes, floor)
        if vehicle["has_load"] and vehicle["load_body"]:
            pose = poses[vehicle["load_body"]]
            adrift = not seen or sensed["pose_latency"] > TOO_LATE
            observe_load(load, now, pose, _motion(state), sensed["kalman"]["time"], adrift, tuning)
            estimate["load_silence"] = now - load["arrival"]
            if load["tracked"]:
                if not sensed["flown"] and not state["aloft"]:
                    load["rest_height"] = load["position"][2]
                publish_load(state, now, _motion(state), vehicle, estimate)


@kernel
def _learn_and_predict(
    now: float,
    poses: Rows,
    fleet: Rows,
    stated: Rows,
    timely: bool,
    noise: float,
    states: Rows,
    histories: Rows,
    estimates: Rows,
) -> None:
    """It is apart from `_update` so that two cores can compile them."""
    for index in range(len(fleet)):
        state, history, estimate = states[index], histories[index], estimates[index]
        if state["vehicle"]["tracked"] and history["count"] > 0:
            sound = timely and state["vehicle"]["pose_latency"] < TOO_LATE
            vehicle, own = fleet[index], stated[index]
            adapt(state, now, _motion(state), poses[index], history, vehicle, own, estimate, sound)
            for axis in range(3):
                spread = state["learned"]["disturbance"]["spread"][axis]
                estimate["disturbance_variance"][axis] = max(spread - noise**2, 0.0)
            predict_ahead(history, vehicle, estimate, now)
    place_sightings(states, estimates)


@kernel
def _remember(now: float, setpoints: Rows, fleet: Rows, states: Rows, histories: Rows) -> None:
    for index in range(len(fleet)):
        remember(histories[index], fleet[index], now, setpoints[index])
        states[index]["asked_lift"] = setpoints[index]["acceleration"][2] + GRAVITY
        work_gripper(
            states[index]["load"], setpoints[index]["release"], vec(setpoints[index]["position"])
        )
        states[index]["powered"] = setpoints[index]["mode"] not in MOTORS_OFF


class StateEstimator:
    """Vehicles and loads start at rest on the floor, unless `aloft` says that they are flying.

    The disturbance and the `ahead_` fields are estimated once setpoints are reported.
    """

    def __init__(
        self, fleet: Rows, tuning: Tuning, aloft: bool = False, room: Room | None = None
    ) -> None:
        self._mover_filter = MoverFilter(room)
        self._surfaces = (
            (room.platforms, room.shapes, room.floor)
            if room
            else (shapes_of(()), shapes_of(()), 0.0)
        )
        self.movers = self._mover_filter.movers
        self._poles = {i: PoleFilter(fleet[i]) for i in np.flatnonzero(fleet["pole"]).tolist()}
        self._peers = PeerFilter(fleet)
        self.fleet, self._stated, self._tuning = fleet.copy(), fleet, tuning.as_rows()
        self._states = np.zeros(len(fleet), STATE)
        self._histories = np.zeros(len(fleet), RESPONSE)
        self._tilts, self._latency_fit = np.zeros(len(fleet), TILTS), np.zeros(1, FIT)
        self._agreements, self._hidden = np.zeros(len(fleet), AGREEMENT), 0.0
        self._estimates = np.zeros(len(fleet), ESTIMATE)
        orientation = self._states["vehicle"]["orientation"]
        orientation["attitude"] = orientation["alignment"] = IDENTITY
        self._estimates["attitude"], self._estimates["surface"] = IDENTITY, self._surfaces[2]
        load = self._states["load"]
        load["length"] = self._estimates["cable"] = fleet["cable"]
        load["unmarked"] = unmarked = fleet["has_load"] & (fleet["load_body"] == 0)
        self._unmarked = np.zeros(len(fleet) * unmarked.any(), UNMARKED)
        self._scales = np.zeros(len(fleet) * fleet["has_load"].any(), SCALES)
        if aloft:
            self._states["aloft"] = True
            load["rest_height"] = -math.inf

    def update(self, now: float, poses: Rows, telemetry: Rows) -> Rows:
        fleet, states, estimates = self.fleet, self._states, self._estimates
        hidden = hidden_latency(now, poses, telemetry, estimates, self._tilts, self._latency_fit)
        tuning, moved, self._hidden = self._tuning, abs(hidden - self._hidden), hidden
        if moved:  # until now the filters were told wrong times, so they know less than they think
            covariances = states["vehicle"]["kalman"]["covariance"]
            covariances += np.diag(np.square(moved * np.array(LATENCY_ERRORS)))
        if hidden:  # the delay is known only roughly, so the accelerometer gets more say
            poses, tuning = poses.copy(), tuning.copy()
            poses["stamp"] -= hidden
            tuning["position_noise"] += DOUBTFUL_SPEED * hidden
        rows, noise = (states, self._histories, estimates), float(tuning["accelerometer_noise"][0])
        _update(now, poses, telemetry, fleet, self._stated, *self._surfaces, tuning, *rows)
        if len(self._unmarked):
            feel_loads(now, fleet, self._stated, noise, self._unmarked, *rows)
        _learn_and_predict(now, poses, fleet, self._stated, not hidden, noise, *rows)
        cross_check(
            now, poses, fleet, self._stated, self._tuning, *rows[:2], self._agreements, estimates
        )
        if len(self._scales):
            record_weights(now, fleet, self._scales, *rows)
        if hidden:
            estimates["position_std"] += LATENCY_DOUBT
        self._mover_filter.update(now, poses, tuning)
        for index, pole in self._poles.items():
            pole.update(now, poses, estimates[index])
        self._peers.update(estimates)
        return estimates

    def learned(self) -> list[Learned]:
        rows = zip(self._states, self.fleet, self._stated, strict=True)
        scales = self._scales if len(self._scales) else [None] * len(self.fleet)
        return [learned_of(*own, each) for own, each in zip(rows, scales, strict=True)]

    def diagnose(self, index: int, names: Sequence[str]) -> str:
        return diagnose(index, self._agreements, names)

    def commanded(self, now: float, setpoints: Rows) -> None:
        _remember(now, setpoints, self.fleet, self._states, self._histories)
        for index, pole in self._poles.items():
            pole.released = bool(setpoints["release"][index])
