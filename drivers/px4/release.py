"""A load's release on one of PX4's outputs: how it is worked, and the parameters that it needs."""

import math
from collections.abc import Callable, Iterator

from pymavlink.dialects.v20 import common as mavlink

from drivers.findings import Finding, Status
from drivers.px4.parameters import Values
from drivers.release import ReleaseActuator
from drivers.settings import Release

GRIPPER, ACTUATOR_SET = 430, 300  # an output's function; the latter plus the actuator's number
OUTPUTS = tuple(
    (group, channel)
    for group, count in (
        *(("PWM_MAIN", 16), ("PWM_AUX", 16), ("UAVCAN_SV", 8)),
        *(("PCA9685", 16), ("HIL_ACT", 16)),
    )
    for channel in range(1, count + 1)
)
ENABLED, TYPE = "PD_GRIPPER_EN", "PD_GRIPPER_TYPE"  # v1.17 has only the second
PREARM, ALWAYS, DRONECAN = "COM_PREARM_MODE", 2, "UAVCAN_ENABLE"
# A gripper that is already on its way rejects the same command for now.
TAKEN = (
    mavlink.MAV_RESULT_ACCEPTED,
    mavlink.MAV_RESULT_IN_PROGRESS,
    mavlink.MAV_RESULT_TEMPORARILY_REJECTED,
)
ANSWERS = 2  # an answer does not name the action, and the last action's end is announced unasked
BLIND_REPEATS = 8  # each followed by an answered ping; v1.14 never answers for an actuator


class Px4Release(ReleaseActuator):
    def __init__(
        self, release: Release, command: Callable[..., None], note: Callable[[str], None]
    ) -> None:
        super().__init__(note)
        self._release, self._command = release, command
        gripper = release.kind == "gripper"
        self._id = mavlink.MAV_CMD_DO_GRIPPER if gripper else mavlink.MAV_CMD_DO_SET_ACTUATOR
        self.on_change()

    def on_change(self) -> None:
        self._answers = self._repeats = 0
        self._counted_at = self.changed_at

    def send(self, acknowledged_at: float) -> None:
        if self._release.kind == "gripper":
            action = mavlink.GRIPPER_ACTION_RELEASE if self.is_open else mavlink.GRIPPER_ACTION_GRAB
            self._command(self._id, 1, action)
            return
        values = [math.nan] * 6  # MAVLink's mark for one that is not commanded
        values[self._release.number - 1] = self._release.values[bool(self.is_open)]
        self._command(self._id, *values)
        if acknowledged_at > self._counted_at:
            self._counted_at, self._repeats = self.sent_at, self._repeats + 1
            self.confirmed |= self._repeats >= BLIND_REPEATS

    def take_answer(self, command: int, result: int, acknowledged_at: float) -> None:
        """Until a later ping is back, it may be the answer to the command before."""
        if command == self._id and result in TAKEN and acknowledged_at > self.changed_at:
            self._answers += 1
            self.confirmed |= self._answers >= ANSWERS


def _outputs(release: Release, values: Values) -> list[tuple[str, int]]:
    function = GRIPPER if release.kind == "gripper" else ACTUATOR_SET + release.number
    return [(group, n) for group, n in OUTPUTS if values.get(f"{group}_FUNC{n}") == function]


def names_to_read(release: Release, values: Values) -> set[str]:
    """More of them once `values` shows which output it is on."""
    names = {ENABLED, TYPE, PREARM, DRONECAN} | {f"{group}_FUNC{n}" for group, n in OUTPUTS}
    for group, n in _outputs(release, values):
        names |= {f"{group}_DIS{n}", f"{group}_MIN{n}", f"{group}_MAX{n}", f"{group}_REV"}
    return names


def check_release(vehicle: str, release: Release, values: Values) -> list[Finding]:
    found = [Finding(vehicle, "release", *each) for each in _troubles(release, values)]
    outputs = ", ".join(f"{group} {n}" for group, n in _outputs(release, values))
    armed = "" if values.get(PREARM) == ALWAYS else ", which moves only while it is armed"
    return found or [Finding(vehicle, "release", "ok", f"{release.kind} on {outputs}{armed}")]


def _troubles(
    release: Release, values: Values
) -> Iterator[tuple[Status, str, str, dict[str, float]]]:
    gripper = release.kind == "gripper"
    if gripper and TYPE not in values:
        advice = "use `kind: actuator`, or a build with the module payload_deliverer"
        yield "fail", "this PX4 is built without the gripper", advice, {}
        return
    for name, off, on in ((ENABLED, 0, 1), (TYPE, -1, 0)) if gripper else ():
        if values.get(name) == off:
            advice = f"set it to {on}; the gripper does nothing otherwise"
            yield "fail", f"{name} is {off}", advice, {name: on}
    if not (outputs := _outputs(release, values)):
        function = "Gripper" if gripper else f"Actuator Set {release.number}"
        unread = not any(f"{group}_FUNC{n}" in values for group, n in OUTPUTS)
        status: Status = "warn" if unread or (gripper and values.get(DRONECAN)) else "fail"
        advice = "choose that for the servo's output, under Actuators in QGroundControl"
        yield status, f"no output that was read has the function {function}", advice, {}
    for group, n in outputs:
        names = [f"{group}_{kind}{n}" for kind in ("DIS", "MIN", "MAX")]
        if not set(names) <= set(values):
            continue  # a simulated output has none
        disarmed, low, high = (values[name] for name in names)
        sign = -1 if int(values.get(f"{group}_REV", 0)) >> (n - 1) & 1 else 1
        closed, opened = ((low + high + sign * v * (high - low)) / 2 for v in release.values)
        if disarmed == 0 or (disarmed - closed) / (opened - closed or 1) > 0.25:
            detail = f"{names[0]} is {disarmed:g}, so it is not held closed while disarmed"
            status = "warn" if values.get(PREARM) == ALWAYS else "fail"
            yield status, detail, f"set it to {closed:.0f}", {names[0]: round(closed)}
