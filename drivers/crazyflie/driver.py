"""Flies one Crazyflie."""

import math
import struct
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from enum import IntFlag
from typing import Any

import numpy as np
from cflib.crazyflie.log import LogConfig
from cflib.crtp.crtpstack import CRTPPort
from cflib.utils.encoding import decompress_quaternion

from drivers.crazyflie.budget import Budget
from drivers.crazyflie.connection import FIRMWARE_TAG, MODEL, Connection
from drivers.crazyflie.decks import DECKS, Deck
from drivers.crazyflie.hover_trim import HoverTrim, scaled
from drivers.crazyflie.identity import check_decks, check_model, fitted_decks, takes_full_pose
from drivers.crazyflie.queues import SINK
from drivers.crazyflie.radio import SharedRadio
from drivers.crazyflie.radio_check import Measurement
from drivers.crazyflie.reception import Reception
from drivers.crazyflie.release import ParameterRelease
from drivers.crazyflie_parameters import wanted_parameters
from drivers.findings import DriverError
from drivers.links import radio_target
from drivers.settings import LabVehicle
from drivers.vehicle import GROUND_PERIOD, Assignment, Sample, Upstream, VehicleClock, VehicleDriver
from flight.records import GRAVITY, Row


class Supervisor(IntFlag):
    CAN_ARM = 1
    ARMED = 2
    ARMS_ITSELF = 4
    CAN_FLY = 8
    FLYING = 16
    TUMBLED = 32
    LOCKED = 64
    CRASHED = 128


# Just after a landing it may claim that it can fly while disarmed, and thrust would then lock it.
LIVE = Supervisor.ARMED | Supervisor.CAN_FLY


# Exactly the 26 bytes that one log block holds.
LOGGED = (
    *((f"acc.{axis}", "float") for axis in "xyz"),
    *((f"stateEstimateZ.{axis}", "int16_t") for axis in "xyz"),
    ("stateEstimateZ.quat", "uint32_t"),
    ("pm.vbatMV", "uint16_t"),
    ("supervisor.info", "uint16_t"),
)
CLOCK_WRAP = 2**24  # ms
CLOCK_MEMORY = 20.0  # s; a radio's backlog lasts for seconds, and a real clock hardly drifts
LARGEST_FIELD = 32.0  # a full-state packet holds thousandths in 16 bits
EARLY_DISARM_PROTOCOL = 9  # before it, disarming one that counts as flying may lock it
FLYING_FOR = 2.1  # s after the motors stop, for which it counts as flying
CYCLE = 0.1  # s in which the supervisor, at 25 Hz, acts on a request and reports that
RETRY = 0.3  # s
REPEAT_AFTER = 0.7  # s for which a write has gone unconfirmed
LOG_SILENT = 0.7  # s; after a second of radio silence the firmware has deleted its log blocks
DESCENT = 0.32  # m/s on average when the firmware lands it; its curve peaks at 2.2 times that
OVERSHOOT = (
    0.3  # m under the floor, and as much for each metre of the drop, for a drifting estimate
)
SETTLING = 1.0  # s for that descent to set in, and for telemetry to come back
LOCKED_AFTER = 2.0  # s without a setpoint
HEALTH_PERIOD = 0.2  # s between a deck's reports
CONVERGING = 10.0  # s
FACING = math.radians(20)  # between a Lighthouse's heading and the mission's
MEASURING, MEASUREMENTS = 1.0, 3  # s under load, and how often at most, as a computer may be busy
BACKLOG, CLEARED = 0.2, 0.15  # s of a ping's round trip over a radio
MASS = "ctrlMel.mass"
RESET_TIME = 0.7  # s after a reset of the estimator, before its agreeing means anything
TURNED = 0.05  # rad from the heading of the last reset
ALOFT = 0.1  # m above where it stood


def _yaw_of(attitude: Sequence[float]) -> float:
    x, y, z, w = attitude
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def _between(yaw: float, other: float) -> float:
    return abs(math.remainder(yaw - other, math.tau))


class CrazyflieDriver(VehicleDriver):
    def __init__(self, vehicle: LabVehicle, assignment: Assignment, upstream: Upstream) -> None:
        super().__init__(vehicle, assignment, upstream)
        warnings.filterwarnings("ignore", "The supervisor subsystem")  # cflib's fallback works
        self._connection = Connection(vehicle.link, self.wait_for)
        self._cf = self._connection.cf
        self._state = Supervisor(0)
        self._full_pose = self._in_use = False
        self._radio: SharedRadio | None = None
        self._reception = Reception()  # stays blank on any other link
        self._rehearsing = False
        self._telemetry_rate = assignment.telemetry_rate
        self._logs: list[Any] = []
        self._deck = DECKS.get(assignment.deck or "")
        self._healths: deque[dict[str, float]] = deque(maxlen=round(1 / HEALTH_PERIOD) + 1)
        self._deck_positions: deque[Sequence[float]] = deque(maxlen=self._healths.maxlen)
        self._trim, self._stated_mass = HoverTrim(), 0.0
        self._logged_at = 0.0
        self._stopped_at = math.inf
        self._powered_at = self._disarmed_at = self._idle_at = self._live_as_of = -math.inf
        self._reset_at, self._reset_yaw = -math.inf, 0.0
        self._flown_yaw: float | None = None  # its own estimate, when its motors last ran
        self._milliseconds = 0
        self._rest_height = self._onboard_rest_height = 0.0

    def connect(self) -> None:
        self._cf.add_header_callback(self._on_echo, CRTPPort.LINKCTRL, 0)
        if self.vehicle.address.scheme == "radio":
            self._connect_by_radio()
        else:
            self._connection.open(self.vehicle.link)
            self._set_up()
            self.check_link()

    def _connect_by_radio(self) -> None:
        link, place, assignment = self.vehicle.link, self.vehicle.address.place, self.assignment
        radio = self._radio = SharedRadio.at(place, assignment.inline, assignment.stand_in_radio)
        links = assignment.radio_links or [link]
        budget = Budget(radio.dongle.kind, links, assignment.rate, assignment.tracked)
        findings = list(budget.findings(f"radio {place}"))
        for finding in findings if link == links[0] else ():
            self.report(finding)
        if any(finding.status == "fail" for finding in findings):
            return
        self._telemetry_rate = min(self._telemetry_rate, budget.telemetry_rate)
        self.clock = VehicleClock(self.vehicle.link_delay, CLOCK_MEMORY)
        self._reception = radio.dongle.receptions[radio_target(link)]
        try:
            radio.connect(link, self._connection.open)
            self._set_up()
        finally:
            radio.settled.add(link)
        self.wait_for(lambda: radio.settled.issuperset(links), math.inf)
        self._measure_under_load(budget.kind.inline)

    def _measure_under_load(self, inline: bool) -> None:
        """Until it is first armed, a packet that the firmware ignores stands for each setpoint."""
        self._rehearsing = True
        for _ in range(MEASUREMENTS):
            measurement = Measurement(self._cf.link.out_queue, self._reception)
            self.round_trips.clear()
            self.wait_for(lambda: False, MEASURING)
            findings = list(measurement.findings(self.vehicle.name, list(self.round_trips)))
            if not any(finding.status == "fail" for finding in findings):
                break
        self.check_delay(measurement.delay(inline))
        for finding in findings:
            self.report(finding)

    def on_tick(self) -> None:
        if self._rehearsing and not self._in_use:
            self._connection.send(CRTPPort.LINKCTRL, SINK, bytes(29))

    def _set_up(self) -> None:
        self._check_firmware()
        if finding := check_decks(self.vehicle, self.assignment, fitted_decks(self._connection)):
            self.report(finding)
        self._start_logs()
        if not self.wait_for(lambda: self.sample, 2.0):
            raise DriverError("telemetry", "none arrives", "restart the vehicle")
        trouble = self._state & (Supervisor.TUMBLED | Supervisor.LOCKED | Supervisor.CRASHED)
        trouble |= self._state & Supervisor.FLYING
        detail = (trouble.name or "ready").lower().replace("|", ", ")
        self.find("supervisor", not trouble, detail, "stand it upright and restart it")
        if trouble & Supervisor.FLYING:
            return  # another program may have it in the air
        self._set_parameters()
        if self.vehicle.release:
            self.release = ParameterRelease(self.vehicle.release, self._connection, self.note)
            self.find("release", True, self.release.detail, "")
        if self.assignment.tracked:
            self._reset_estimator(_yaw_of(self.await_pose()["attitude"]))
            self.wait_for(self.agrees, 3.0, fed=True)
            advice = "keep it still and level; check the tracker's axes and the body's yaw"
            self.check_agreement(advice)
        elif self._deck:
            self._reset_estimator(self.assignment.yaw or 0.0)
            self._check_convergence(self._deck)

    def _check_firmware(self) -> None:
        protocol = self._cf.platform.get_protocol_version()
        tag, model = self._connection.ask(FIRMWARE_TAG), self._connection.ask(MODEL)
        capable, choice = takes_full_pose(protocol, tag), self.vehicle.pose
        self._full_pose = capable and choice != "position"
        fed = "fed full poses" if self._full_pose else "fed positions only"
        advice = "update the firmware to 2025.09.1 or later, or set pose: position"
        detail = f"{tag or 'unnamed'}, protocol {protocol}" + f", {fed}" * self.assignment.tracked
        self.find("firmware", capable or choice != "full", detail, advice)
        self.report(check_model(self.vehicle.name, model, self.assignment.arm))

    def _check_convergence(self, deck: Deck) -> None:
        def unrest() -> str:
            return deck.unrest(list(self._healths), list(self._deck_positions))

        self._healths.clear()
        self.wait_for(
            lambda: len(self._healths) == self._healths.maxlen and not unrest(), CONVERGING
        )
        self.find("deck", not (cause := unrest()), f"{deck.name}: {cause or 'steady'}", deck.advice)
        stated = f"{math.degrees(self._reset_yaw):.0f} deg"
        if not deck.gives_heading:
            advice = "the deck cannot tell, so see for yourself that it faces that way"
            self.find("heading", False, f"taken to be {stated} from x", advice, "warn")
        elif self.sample and not cause and self.assignment.yaw is not None:
            yaw = _yaw_of(self.sample.attitude)
            good = _between(yaw, self._reset_yaw) < FACING
            self.find(
                "heading", good, f"{math.degrees(yaw):.0f} deg from x", f"turn it to {stated}"
            )

    def _set_parameters(self) -> None:
        connection = self._connection
        wanted = wanted_parameters(self.assignment.mass, self.assignment.motor_thrust)
        wanted |= {connection.spelling_of(k) or k: v for k, v in self.vehicle.parameters.items()}
        if unknown := [name for name in wanted if not connection.spelling_of(name)]:
            advice = "check the spelling in the lab file, or update the firmware"
            raise DriverError("parameters", f"the firmware has no {', '.join(unknown)}", advice)
        try:
            connection.write(wanted)
        except (AttributeError, OverflowError, struct.error) as error:
            raise DriverError(
                "parameters", str(error), "mend `parameters` in the lab file"
            ) from error
        self._stated_mass = connection.value(MASS)
        self.find("parameters", True, f"{len(wanted)} set and confirmed", "")

    def _reset_estimator(self, yaw: float) -> None:
        """A reset assumes the yaw in kalman.initialYaw."""
        self._reset_yaw = yaw
        self._connection.write({"kalman.initialYaw": yaw})
        self._connection.write({"kalman.resetEstimation": 1}, restore=False)
        self.wait_for(lambda: False, RESET_TIME, fed=True)

    def _keep_heading(self) -> None:
        """On the floor its estimate drifts back to the heading of the last reset, in seconds."""
        still = self.acknowledged_at > max(self._powered_at + RETRY, self._reset_at + RESET_TIME)
        if still and not self.taken_over and (pose := self._fresh_pose) is not None:
            yaw = _yaw_of(pose["attitude"])
            if _between(yaw, self._reset_yaw) > TURNED:
                self._reset_at, self._reset_yaw = time.perf_counter(), yaw
                self._connection.request("kalman.initialYaw", yaw)
                self._connection.request("kalman.resetEstimation", 1, restore=False)

    def disagreement(self) -> tuple[float, float]:
        """With no tracker that drift cannot be mended, but it shows."""
        if self.assignment.tracked or self.sample is None or self._flown_yaw is None:
            return super().disagreement()
        return 0.0, _between(_yaw_of(self.sample.attitude), self._flown_yaw)

    @property
    def _is_fit(self) -> bool:
        settled = self.acknowledged_at > self._reset_at + RESET_TIME
        settled &= "kalman.resetEstimation" not in self._connection.unconfirmed  # or it is repeated
        troubled = self.adrift or self._reception.is_bad(time.perf_counter())
        return settled and self.agrees() and not troubled

    def _start_logs(self) -> None:
        for log in self._logs:
            log.delete()
            self._cf.log.log_blocks.remove(log)
        self._logged_at = time.perf_counter()
        self._logs = [self._start_log(LOGGED, 1 / self._telemetry_rate, self._on_log)]
        if self._deck:
            self._logs.append(self._start_log(self._deck.logged, HEALTH_PERIOD, self._on_health))

    def _start_log(
        self, variables: Sequence[tuple[str, str]], period: float, on_data: Callable[..., None]
    ) -> Any:
        log = LogConfig("volary", round(1000 * period))
        for name, kind in variables:
            log.add_variable(name, kind)
        try:
            self._cf.log.add_config(log)
        except KeyError as error:
            raise DriverError("firmware", str(error.args[0]), "update the firmware") from error
        log.data_received_cb.add_callback(on_data)
        log.start()
        return log

    def _on_health(self, milliseconds: int, values: dict[str, float], block: Any) -> None:
        if self._deck and self.sample:
            self._deck_positions.append(self.sample.position)
            self._healths.append(values)
            trouble = self._deck.trouble(values)
            if trouble and self._in_use and not self.adrift:
                self.note(f"its {self._deck.name} deck has lost its way: {trouble}")
            self.adrift = bool(trouble)

    def _on_echo(self, packet: Any) -> None:
        if len(packet.data) == 9:  # cflib's ping: a marker, and its time.time()
            round_trip = time.time() - struct.unpack_from("<d", packet.data, 1)[0]
            if abs(round_trip) < 3600:  # the system's time can be set back
                self.acknowledged(max(round_trip, 0.0))

    def _on_log(self, milliseconds: int, values: dict[str, Any], block: Any) -> None:
        self._logged_at = time.perf_counter()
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
            self._idle_at = self._logged_at
        stamp = self.clock.stamp(self._milliseconds / 1e3, self._logged_at)
        position = (x / 1e3, y / 1e3, z / 1e3)
        force = [GRAVITY * axis for axis in force]
        with np.errstate(invalid="ignore"):
            rotation = decompress_quaternion(attitude).tolist()
        if math.isfinite(sum(force) + sum(rotation)):
            self.publish(Sample(stamp, force, rotation, position, millivolts / 1e3))

    def keep_up(self) -> None:
        silent = time.perf_counter() - self._logged_at > LOG_SILENT
        if self._connection.is_open and self.unacknowledged_for < RETRY:
            if self._logs and (silent or self._logs[0].err_no):
                self._start_logs()
            # That time runs from when all was last confirmed.
            if self.due("repeat", REPEAT_AFTER if self._connection.unconfirmed else 0.0):
                self._connection.repeat_requests()
        if self._radio and self._logs and self.round_trips and not silent:
            self._make_way_for_pings(self._logs[0], self.round_trips[-1])
        if self.flying and self._reception.is_bad(time.perf_counter()):
            self.abandon("its link has turned bad")
        if (fades := self._reception.fades) and self.due("fades", 1.0):
            lengths = [f"{fades.popleft():.2f} s" for _ in range(len(fades))]
            if self._in_use:
                self.note(f"its link faded for {', '.join(lengths)}")

    def _make_way_for_pings(self, log: Any, round_trip: float) -> None:
        """All answers wait in one queue on board. Telemetry is thinned until a backlog is gone."""
        usual = round(100 / self._telemetry_rate)  # in 10 ms
        period = usual * (3 if round_trip > BACKLOG else 1)
        if period != log.period and log.started and not CLEARED < round_trip <= BACKLOG:
            log.period = period
            log.start()

    def feed(self, pose: Row) -> None:
        if not self._connection.is_open:
            return
        if self._full_pose:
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
        trim = mass / self._stated_mass
        self._send_full_state(scaled(acceleration, trim), setpoint["yaw_rate"])
        if self.sample and self._height > self._rest_height + ALOFT and self._reports_are_fresh:
            self._trim.observe(acceleration, self.sample.specific_force, 1 / self.assignment.rate)
            confirmed = MASS not in self._connection.unconfirmed
            if confirmed and (step := self._trim.next_step(trim)) and self.due("trim", RETRY):
                self._connection.request(MASS, step * self._stated_mass)

    @property
    def _reports_are_fresh(self) -> bool:
        return self.sample is not None and time.perf_counter() - self.sample.stamp < RETRY / 2

    def park(self) -> None:
        if not self._in_use:
            return
        self._keep_heading()
        if not self._at_rest:
            self._keep_motors_off()
            self._disarm_early()
        elif Supervisor.ARMS_ITSELF not in self._state:
            self._disarm()

    def stop_motors(self) -> None:
        self._stopped_at = min(self._stopped_at, now := time.perf_counter())
        if self._radio and self._connection.is_open:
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
        self._flown_yaw = _yaw_of(self.sample.attitude) if self.sample else None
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
        self._logs, self._in_use, self._rehearsing = [], False, False
        self._connection.close()
