"""Connects to one Crazyflie, sets it up and reports what it finds. Nothing here arms."""

import math
import struct
from collections import deque
from collections.abc import Callable, Sequence

from drivers.crazyflie.budget import Budget
from drivers.crazyflie.connection import FIRMWARE_TAG, MODEL, Connection
from drivers.crazyflie.decks import DECKS, Deck
from drivers.crazyflie.identity import check_decks, check_model, fitted_decks, takes_full_pose
from drivers.crazyflie.logs import HEALTH_PERIOD, LogBlocks, Supervisor
from drivers.crazyflie.radio import SharedRadio
from drivers.crazyflie.radio_check import Measurement
from drivers.crazyflie.reception import Reception
from drivers.crazyflie.release import ParameterRelease
from drivers.crazyflie_parameters import wanted_parameters
from drivers.findings import DriverError
from drivers.links import radio_target
from drivers.vehicle import VehicleClock, VehicleDriver

CLOCK_MEMORY = 20.0  # s; a radio's backlog lasts for seconds, and a real clock hardly drifts
CONVERGING = 10.0  # s
FACING = math.radians(20)  # between a Lighthouse's heading and the mission's
MEASURING, MEASUREMENTS = 1.0, 3  # s under load, and how often at most, as a computer may be busy
MASS = "ctrlMel.mass"
RESET_TIME = 0.7  # s after a reset of the estimator, before its agreeing means anything


def yaw_of(attitude: Sequence[float]) -> float:
    x, y, z, w = attitude
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def angle_between(yaw: float, other: float) -> float:
    return abs(math.remainder(yaw - other, math.tau))


class CrazyflieSetup:
    """Its attributes are what the driver needs to know afterwards, and while it feeds poses."""

    def __init__(
        self,
        driver: VehicleDriver,
        connection: Connection,
        logs: LogBlocks,
        supervisor: Callable[[], Supervisor],
    ) -> None:
        self._driver, self._vehicle, self._assignment = driver, driver.vehicle, driver.assignment
        self._connection, self._logs, self._supervisor = connection, logs, supervisor
        self.radio: SharedRadio | None = None
        self.reception = Reception()  # stays blank on any other link
        self.rehearsing = self.full_pose = False
        self.stated_mass = 0.0
        self.reset_yaw = 0.0  # of the estimator's last reset
        self.deck = DECKS.get(driver.assignment.deck or "")
        self.healths: deque[dict[str, float]] = deque(maxlen=round(1 / HEALTH_PERIOD) + 1)
        self.deck_positions: deque[Sequence[float]] = deque(maxlen=self.healths.maxlen)

    def run(self) -> None:
        if self._vehicle.address.scheme == "radio":
            self._connect_by_radio()
        else:
            self._connection.open(self._vehicle.link)
            self._set_up()
            self._driver.check_link()

    def _connect_by_radio(self) -> None:
        link, place, assignment = self._vehicle.link, self._vehicle.address.place, self._assignment
        radio = self.radio = SharedRadio.at(place, assignment.inline, assignment.stand_in_radio)
        links = assignment.radio_links or [link]
        budget = Budget(radio.dongle.kind, links, assignment.rate, assignment.tracked)
        findings = list(budget.findings(f"radio {place}"))
        for finding in findings if link == links[0] else ():
            self._driver.report(finding)
        if any(finding.status == "fail" for finding in findings):
            return
        self._logs.rate = min(self._logs.rate, budget.telemetry_rate)
        self._driver.clock = VehicleClock(self._vehicle.link_delay, CLOCK_MEMORY)
        self.reception = radio.dongle.receptions[radio_target(link)]
        try:
            radio.connect(link, self._connection.open)
            self._set_up()
        finally:
            radio.settled.add(link)
        self._driver.wait_for(lambda: radio.settled.issuperset(links), math.inf)
        self._measure_under_load(budget.kind.inline)

    def _measure_under_load(self, inline: bool) -> None:
        """Until it is first armed, a packet that the firmware ignores stands for each setpoint."""
        self.rehearsing = True
        for _ in range(MEASUREMENTS):
            measurement = Measurement(self._connection.cf.link.out_queue, self.reception)
            self._driver.round_trips.clear()
            self._driver.wait_for(lambda: False, MEASURING)
            findings = list(
                measurement.findings(self._vehicle.name, list(self._driver.round_trips))
            )
            if not any(finding.status == "fail" for finding in findings):
                break
        self._driver.check_delay(measurement.delay(inline))
        for finding in findings:
            self._driver.report(finding)

    def _set_up(self) -> None:
        self._check_firmware()
        if finding := check_decks(self._vehicle, self._assignment, fitted_decks(self._connection)):
            self._driver.report(finding)
        self._logs.start()
        if not self._driver.wait_for(lambda: self._driver.sample, 2.0):
            raise DriverError("telemetry", "none arrives", "restart the vehicle")
        trouble = self._supervisor() & (Supervisor.TUMBLED | Supervisor.LOCKED | Supervisor.CRASHED)
        trouble |= self._supervisor() & Supervisor.FLYING
        detail = (trouble.name or "ready").lower().replace("|", ", ")
        self._driver.find("supervisor", not trouble, detail, "stand it upright and restart it")
        if trouble & Supervisor.FLYING:
            return  # another program may have it in the air
        self._set_parameters()
        if self._vehicle.release:
            self._driver.release = ParameterRelease(
                self._vehicle.release, self._connection, self._driver.note
            )
            self._driver.find("release", True, self._driver.release.detail, "")
        if self._assignment.tracked:
            self._reset_estimator(yaw_of(self._driver.await_pose()["attitude"]))
            self._driver.wait_for(self._driver.agrees, 3.0, fed=True)
            advice = "keep it still and level; check the tracker's axes and the body's yaw"
            self._driver.check_agreement(advice)
        elif self.deck:
            self._reset_estimator(self._assignment.yaw or 0.0)
            self._check_convergence(self.deck)

    def _check_firmware(self) -> None:
        protocol = self._connection.cf.platform.get_protocol_version()
        tag, model = self._connection.ask(FIRMWARE_TAG), self._connection.ask(MODEL)
        capable, choice = takes_full_pose(protocol, tag), self._vehicle.pose
        self.full_pose = capable and choice != "position"
        fed = "fed full poses" if self.full_pose else "fed positions only"
        advice = "update the firmware to 2025.09.1 or later, or set pose: position"
        detail = f"{tag or 'unnamed'}, protocol {protocol}" + f", {fed}" * self._assignment.tracked
        self._driver.find("firmware", capable or choice != "full", detail, advice)
        self._driver.report(check_model(self._vehicle.name, model, self._assignment.arm))

    def _check_convergence(self, deck: Deck) -> None:
        def unrest() -> str:
            return deck.unrest(list(self.healths), list(self.deck_positions))

        self.healths.clear()
        self._driver.wait_for(
            lambda: len(self.healths) == self.healths.maxlen and not unrest(), CONVERGING
        )
        self._driver.find(
            "deck", not (cause := unrest()), f"{deck.name}: {cause or 'steady'}", deck.advice
        )
        stated = f"{math.degrees(self.reset_yaw):.0f} deg"
        if not deck.gives_heading:
            advice = "the deck cannot tell, so see for yourself that it faces that way"
            self._driver.find("heading", False, f"taken to be {stated} from x", advice, "warn")
        elif self._driver.sample and not cause and self._assignment.yaw is not None:
            yaw = yaw_of(self._driver.sample.attitude)
            good = angle_between(yaw, self.reset_yaw) < FACING
            self._driver.find(
                "heading", good, f"{math.degrees(yaw):.0f} deg from x", f"turn it to {stated}"
            )

    def _set_parameters(self) -> None:
        connection = self._connection
        wanted = wanted_parameters(self._assignment.mass, self._assignment.motor_thrust)
        wanted |= {connection.spelling_of(k) or k: v for k, v in self._vehicle.parameters.items()}
        if unknown := [name for name in wanted if not connection.spelling_of(name)]:
            advice = "check the spelling in the lab file, or update the firmware"
            raise DriverError("parameters", f"the firmware has no {', '.join(unknown)}", advice)
        try:
            connection.write(wanted)
        except (AttributeError, OverflowError, struct.error) as error:
            raise DriverError(
                "parameters", str(error), "mend `parameters` in the lab file"
            ) from error
        self.stated_mass = connection.value(MASS)
        self._driver.find("parameters", True, f"{len(wanted)} set and confirmed", "")

    def _reset_estimator(self, yaw: float) -> None:
        """A reset assumes the yaw in kalman.initialYaw."""
        self.reset_yaw = yaw
        self._connection.write({"kalman.initialYaw": yaw})
        self._connection.write({"kalman.resetEstimation": 1}, restore=False)
        self._driver.wait_for(lambda: False, RESET_TIME, fed=True)
