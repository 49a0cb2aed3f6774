"""A load's release that a firmware parameter works, such as the servo deck's angle."""

import struct
from collections.abc import Callable
from typing import Any

from cflib.crtp.crtpstack import CRTPPort

from drivers.crazyflie.connection import WRITE_CHANNEL, Connection
from drivers.findings import DriverError
from drivers.release import ReleaseActuator
from drivers.settings import Release

SERVO, SERVO_DECK = "servo.servoAngle", "deck.bcServo"


class ParameterRelease(ReleaseActuator):
    """It keeps its own writes, since the connection would repeat them and undo them on closing."""

    def __init__(
        self, release: Release, connection: Connection, note: Callable[[str], None]
    ) -> None:
        """Raises DriverError if the firmware would not take both values. Nothing is written."""
        super().__init__(note)
        self._connection = connection
        if not (name := connection.spelling_of(release.name or "")):
            advice = "mend `release` in the lab file, or build the firmware with that driver"
            raise DriverError("release", f"the firmware has no {release.name}", advice)
        stopped = connection.spelling_of(SERVO_DECK) and not connection.value(SERVO_DECK)
        if name == SERVO and stopped:
            advice = 'build the firmware with CONFIG_DECK_FORCE="bcServo"'
            raise DriverError("release", "the servo's driver has not started", advice)
        self._writes = [self._write(name, value) for value in release.values]
        self.detail = f"{name}, which is {connection.value(name):g} now"
        connection.cf.add_header_callback(self._on_write, CRTPPort.PARAM, WRITE_CHANNEL)

    def _write(self, name: str, value: float) -> bytes:
        advice = "mend `release` in the lab file"
        try:
            data, number = self._connection.encode(name, value)
        except AttributeError as error:
            raise DriverError("release", str(error), advice) from error
        except (OverflowError, struct.error):
            number = None
        if number != value:
            raise DriverError("release", f"{name} cannot be {value:g}", advice)
        return data

    def send(self, acknowledged_at: float) -> None:
        self._connection.send(CRTPPort.PARAM, WRITE_CHANNEL, self._writes[bool(self.is_open)])

    def _on_write(self, packet: Any) -> None:
        """Answers keep their order, so a late one of the other value undoes a confirmation."""
        if self.is_open is not None and packet.data in self._writes:
            self.confirmed = packet.data == self._writes[self.is_open]
