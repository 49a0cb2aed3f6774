"""Flies one Crazyflie, once `setup` has made it ready."""

import math
import struct
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from cflib.crtp.crtpstack import CRTPPort
from cflib.utils.encoding import decompress_quaternion

from drivers.crazyflie.connection import Connection
from drivers.crazyflie.decks import DECKS
from drivers.crazyflie.hover_trim import HoverTrim, scaled
from drivers.crazyflie.logs import LOGGED, LogBlocks, Supervisor
from drivers.crazyflie.queues import SINK
from drivers.crazyflie.setup import MASS, RESET_TIME, CrazyflieSetup, angle_between, yaw_of
from drivers.settings import LabVehicle
from drivers.vehicle import GROUND_PERIOD, Assignment, Sample, Upstream, VehicleDriver
from flight.records import GRAVITY, Row

# Just after a landing it may claim that it can fly while disarmed, and thrust would then lock it.
LIVE = Supervisor.ARMED | Supervisor.CAN_FLY


CLOCK_WRAP = 2**24  # ms
LARGEST_FIELD = 32.0  # a full-state packet holds thousandths in 16 bits
EARLY_DISARM_PROTOCOL = 9  # before it, disarming one that counts as flying may lock it
FLYING_FOR = 2.1  # s after the motors stop, for which it counts as flying
CYCLE = 0.1  # s in which the supervisor, at 25 Hz, acts on a request and reports that
RETRY = 0.3  # s
REPEAT_AFTER = 0.7  # s for which a write has gone unconfirmed
DESCENT = 0.32  # m/s on average when the firmware lands it; its curve peaks at 2.2 times that
OVERSHOOT = (
    0.3  # m under the floor, and as much for each metre of the drop, for a drifting estimate
)
SETTLING = 1.0  # s for that descent to set in, and for telemetry to come back
LOCKED_AFTER = 2.0  # s without a setpoint
TURNED = 0.05  # rad from the heading of the last reset
ALOFT = 0.1  # m above where it stood
RISEN = 0.05  # m, from which a fall ends at 1 m/s


class CrazyflieDriver(VehicleDriver):
    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        super().__init__(vehicle, assignment, upstream)
        warnings.filterwarnings("ignore", "The supervisor subsystem")  # cflib's fallback works
        self._connection = Connection(vehicle.link, self.wait_for)
        self._cf = self._connection.cf
        self._state = Supervisor(0)
        self._in_use = False
        deck, rate = DECKS.get(assignment.deck or ""), assignment.telemetry_rate
        self._logs = LogBlocks(self._cf, rate, deck, self._on_log, self._on_health)
        self._setup = CrazyflieSetup(self, self._connection, self._logs, lambda: self._state)
        self._trim = HoverTrim()
        self._stopped_at = math.inf
        self._powered_at = self._disarmed_at = self._idle_at = self._live_as_of = -math.inf
        self._reset_at = -math.inf
        self._flown_yaw: float | None = None  # its own estimate, when its motors last ran
        self._lowest = math.inf  # m, tracked since its motors were to stop
        self._milliseconds = 0
        self._rest_height = self._onboard_rest_height = 0.0

    def connect(self) -> None:
        self._cf.add_header_callback(self._on_echo, CRTPPort.LINKCTRL, 0)
        self._setup.run()

    def on_tick(self) -> None:
        if self._setup.rehearsing and not self._in_use:
            self._connection.send(CRTPPort.LINKCTRL, SINK, bytes(29))

    def _keep_heading(self) -> None:
        """On the floor its estimate drifts back to the heading of the last reset, in seconds."""
        still = self.acknowledged_at > max(self._powered_at + RETRY, self._reset_at + RESET_TIME)
        if still and not self.taken_over and (pose := self._fresh_pose) is not None:
            yaw = yaw_of(pose["attitude"])
            if angle_between(yaw, self._setup.reset_yaw) > TURNED:
                self._reset_at, self._setup.reset_yaw = time.perf_counter(), yaw
                self._connection.request("kalman.initialYaw", yaw)
                self._connection.request("kalman.resetEstimation", 1, restore=False)

    def disagreement(self) -> tuple[float, float]:
        """With no tracker that drift cannot be mended, but it shows."""
        if self.assignment.tracked or self.sample is None or self._flown_yaw is None:
            return super().disagreement()
        return 0.0, angle_between(yaw_of(self.sample.attitude), self._flown_yaw)

    @property
    def _is_fit(self) -> bool:
        settled = self.acknowledged_at > self._reset_at + RESET_TIME
        settled &= "kalman.resetEstimation" not in self._connection.unconfirmed  # or it is repeated
        troubled = self.adrift or self._setup.reception.is_bad(time.perf_counter())
        return settled and self.agrees() and not troubled

    def _on_health(self, milliseconds: int, values: dict[str, float], block: Any) -> None:
        if (deck := self._setup.deck) and self.sample:
            self._setup.deck_positions.append(self.sample.position)
            self._setup.healths.append(values)
            trouble = deck.trouble(values)
            if trouble and self._in_use and not self.adrift:
                self.note(f"its {deck.name} deck has lost its way: {trouble}")
            self.adrift = bool(trouble)

    def _on_echo(self, packet: Any) -> None:
        if len(packet.data) == 9:  # cflib's ping: a marker, and its time.time()
            round_trip = time.time() - struct.unpack_from("<d", packet.data, 1)[0]
            if abs(round_trip) < 3600:  # the system's time can be set back
                self.acknowledged(max(round_trip, 0.0))

    def _on_log(self, milliseconds: int, values: dict[str, Any], block: Any) -> None:
        self._logs.heard_at = time.perf_counter()
        step = math.remainder(milliseconds - self._milliseconds, CLOCK_WRAP)
        self._milliseconds += round(step)
        if self.sample and step < -1000:  # a link outlives a restart, and the parameters do not
            self.lose_control("it has restarted, and must be checked again before it flies")
            self.flying = False
        *force, x, y, z, attitude, millivolts, state = (values[name] for name, _ in LOGGED)
        self._state = Supervisor(state & 0xFF)
        if self.flying and not self._state & Supervisor.CAN_FLY:
            self.lose_control(f"the firmware has stopped flying it (supervisor.info {state})")
            self.flying = False
        if LIVE in self._state:
            self._live_as_of = self.acknowledged_at
        else:
            self._idle_at = self._logs.heard_at
        stamp = self.clock.stamp(self._milliseconds / 1e3, self._logs.heard_at)
        position = (x / 1e3, y / 1e3, z / 1e3)
        force = [GRAVITY * axis for axis in force]
        with np.errstate(invalid="ignore"):
            rotation = decompress_quaternion(attitude).tolist()
        if math.isfinite(sum(force) + sum(rotation)):
            self.publish(Sample(stamp, force, rotation, position, millivolts / 1e3))

    def keep_up(self) -> None:
        if self._connection.is_open and self.unacknowledged_for < RETRY:
            self._logs.restart_if_lost()
            # That time runs from when all was last confirmed.
            if self.due("repeat", REPEAT_AFTER if self._connection.unconfirmed else 0.0):
                self._connection.repeat_requests()
        if self._setup.radio and self.round_trips:
            self._logs.make_way_for_pings(self.round_trips[-1])
        if self.flying and self._setup.reception.is_bad(time.perf_counter()):
            self.abandon("its link has turned bad")
        if (fades := self._setup.reception.fades) and self.due("fades", 1.0):
            lengths = [f"{fades.popleft():.2f} s" for _ in range(len(fades))]
            if self._in_use:
                self.note(f"its link faded for {', '.join(lengths)}")

    def feed(self, pose: Row) -> None:
        if not self._connection.is_open:
            return
        if self._setup.full_pose:
            self._cf.extpos.send_extpose(*pose["position"], *pose["attitude"])
        else:
            self._cf.extpos.send_extpos(*pose["position"])

    def arm(self) -> None:
        """Anew for each launch, even if it arms itself.

        The firmware disarms it 5 s after a landing and 30 s after arming, which might otherwise
        be just as it takes off.
        """
        self._in_use = True
        self._rest_height, self._onboard_rest_height = self._height, self._onboard_height
        self._keep_motors_off()
        self._keep_heading()
        if not self._at_rest:
            self._disarm_early()
        elif self._idle_at < self.wanted_since:
            self._disarm()
        elif Supervisor.CAN_ARM in self._state and self._is_fit and self.due("arm", RETRY):
            self._cf.supervisor.send_arming_request(True)

    def is_armed(self) -> bool:
        if self.taken_over:
            powered = self.flying or self.acknowledged_at < self._powered_at + RETRY
            return powered and Supervisor.CAN_FLY in self._state
        fresh = self._idle_at > self.wanted_since and self._live_as_of > self._disarmed_at + CYCLE
        return fresh and LIVE in self._state and (self.flying or (self._at_rest and self._is_fit))

    def follow(self, setpoint: Row) -> None:
        acceleration, mass = setpoint["acceleration"].tolist(), self._connection.value(MASS)
        self._lowest = math.inf
        trim = mass / self._setup.stated_mass
        self._send_full_state(scaled(acceleration, trim), setpoint["yaw_rate"])
        if self.sample and self._height > self._rest_height + ALOFT and self._reports_are_fresh:
            self._trim.observe(acceleration, self.sample.specific_force, 1 / self.assignment.rate)
            confirmed = MASS not in self._connection.unconfirmed
            if confirmed and (step := self._trim.next_step(trim)) and self.due("trim", RETRY):
                self._connection.request(MASS, step * self._setup.stated_mass)

    @property
    def _reports_are_fresh(self) -> bool:
        return self.sample is not None and time.perf_counter() - self.sample.stamp < RETRY / 2

    def park(self) -> None:
        if not self._in_use:
            return
        self._keep_heading()
        if self.acknowledged_at < self._powered_at:  # it may not have heard that it is to stop
            self._keep_motors_off()
            self._land_if_risen()
        elif not self._at_rest:
            self._keep_motors_off()
            self._disarm_early()
        elif Supervisor.ARMS_ITSELF not in self._state:
            self._disarm()

    def _land_if_risen(self) -> None:
        """A fade at touchdown leaves it flying its last setpoint, and its end would drop it."""
        if (pose := self._fresh_pose) is None or self.taken_over:
            return
        self._lowest = min(self._lowest, height := float(pose["position"][2]))
        if height > self._lowest + RISEN and RETRY < self.unacknowledged_for < LOCKED_AFTER:
            self.flying = True
            self.abandon("it rose again while its link was silent at touchdown")

    def stop_motors(self) -> None:
        self._stopped_at = min(self._stopped_at, now := time.perf_counter())
        if self._setup.radio and self._connection.is_open:
            self._cf.link.stop_all = self.stop_all and now < self._stopped_at + SETTLING
        # Nothing answers it, so it is repeated.
        if not self._state & Supervisor.LOCKED and self.due("stop", GROUND_PERIOD / 2):
            self._cf.supervisor.send_emergency_stop()

    @property
    def _at_rest(self) -> bool:
        """Whether it has ceased to count as flying. Until then, silence would lock it."""
        waited = self.acknowledged_at > self._powered_at + FLYING_FOR
        return waited and Supervisor.FLYING not in self._state

    def _keep_motors_off(self) -> None:
        if self.due("off", GROUND_PERIOD):
            self._cf.commander.send_stop_setpoint()

    def _disarm_early(self) -> None:
        """An armed Brushless idles its propellers."""
        harmless = self._cf.platform.get_protocol_version() >= EARLY_DISARM_PROTOCOL
        if harmless and Supervisor.ARMS_ITSELF not in self._state:
            self._disarm()

    def _disarm(self) -> None:
        if Supervisor.ARMED in self._state and self.due("disarm", RETRY):
            self._disarmed_at = time.perf_counter()
            self._cf.supervisor.send_arming_request(False)

    def _send_full_state(self, acceleration: Sequence[float], yaw_rate: float = 0.0) -> None:
        position = self.sample.position if self.sample else (0.0, 0.0, 0.0)
        self._flown_yaw = yaw_of(self.sample.attitude) if self.sample else None
        *fields, rates = [
            [min(max(value, -LARGEST_FIELD), LARGEST_FIELD) for value in vector]
            for vector in (position, (0.0, 0.0, 0.0), acceleration, (0.0, 0.0, yaw_rate))
        ]
        half = self.setpoint["yaw"] / 2
        heading, self._powered_at = (0.0, 0.0, math.sin(half), math.cos(half)), time.perf_counter()
        # The rates are in rad/s, whatever cflib's docstring says.
        self._cf.commander.send_full_state_setpoint(*fields, heading, *rates)

    @property
    def _height(self) -> float:
        return float(self.setpoint["position"][2])

    @property
    def _onboard_height(self) -> float:
        return self.sample.position[2] if self.sample else 0.0

    @property
    def _fresh_pose(self) -> Row | None:
        fresh = self.pose is not None and time.perf_counter() - self.pose["stamp"] < RETRY
        return self.pose if fresh else None

    def land_alone(self) -> None:
        """With its velocity feedback back on, the firmware lands with no further packet.

        Each streamed setpoint would erase that plan, and holds priority until the notice. With no
        plan the notice would stop the motors, so it waits for the firmware's answer.
        """
        connection, began = self._connection, time.perf_counter()
        if connection.is_open:
            for name, default in (("ctrlMel.kd_xy", 0.2), ("ctrlMel.kd_z", 0.4)):
                connection.request(name, connection.original(name) or default)
            self._send_full_state((0.0, 0.0, 0.0))
        # Its own estimate may differ from the loop's, so the one that lands it lower counts.
        onboard_floor = self._onboard_rest_height - (self._rest_height - self.assignment.floor)
        top = self._onboard_height
        drop = max(self._height - self.assignment.floor, top - onboard_floor, 0.0)
        bottom = top - drop - OVERSHOOT * (1 + drop)
        while self.flying and connection.is_open and not connection.landing_accepted:
            if time.perf_counter() - began > LOCKED_AFTER:
                break
            if self.due("land", CYCLE):
                connection.request_landing(bottom, DESCENT)
            self.serve(obeying=False)
        began = time.perf_counter()
        while self.flying and connection.is_open:
            self._powered_at = time.perf_counter()
            if (elapsed := self._powered_at - began) < SETTLING:
                top = max(top, self._onboard_height)  # it may have coasted upwards
            elif elapsed > (top - bottom) / DESCENT:
                break
            if connection.landing_accepted and self.due("notice", CYCLE):  # nothing answers it
                self._cf.commander.send_notify_setpoint_stop()
            self.serve(obeying=False)
        self.flying = False

    def _is_parked(self) -> bool:
        if self._state & Supervisor.LOCKED or self.unacknowledged_for > 1.0:
            return True  # as far as it can be
        if Supervisor.ARMS_ITSELF in self._state:
            return self._at_rest and not self.stopped
        return Supervisor.ARMED not in self._state and not self.stopped

    def close(self) -> None:
        if self._connection.is_open and self._in_use:
            self.wait_for(lambda: False, CYCLE)  # for a request to arm that is on its way
            self.wait_for(self._is_parked, FLYING_FOR + 1.0)
            self._cf.commander.send_notify_setpoint_stop()
        self._logs.forget()
        self._in_use = self._setup.rehearsing = False
        self._connection.close()
