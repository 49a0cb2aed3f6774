"""What moves through a tick: NumPy record arrays with one row a vehicle.

SI units, world frame with z up, quaternions x, y, z, w, accelerations without gravity.
Times are seconds from the mission's start. A value is unset while its flag is false.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

GRAVITY = 9.80665  # m/s^2, standard gravity

Rows = NDArray[Any]  # a record array
Row = Any  # one record of it, as a kernel sees it
Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]
Bits = NDArray[np.int64]  # a `faults` field

NUMBER = "f8"
PAIR = ("f8", (2,))
VECTOR = ("f8", (3,))
QUATERNION = ("f8", (4,))
FLAG = "?"
CODE = "u1"
INDEX = "i4"
BITS = "i8"


def record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def frozen(rows: Rows) -> Rows:
    """A copy that cannot be made writable. It is far quicker than NumPy's, field by field."""
    return np.frombuffer(rows.tobytes(), rows.dtype)


class Lifecycle(IntEnum):
    PARKED = 0
    ARMING = 1
    LAUNCHING = 2
    FLYING = 3
    HOLDING = 4
    LANDING = 5
    FORCED_DOWN = 6  # a landing that is overdue
    STOPPED = 7
    PROVING = 8  # a first launch, kept low until its set-up has passed the test


class Tracking(IntEnum):
    TRACKED = 0
    COASTING = 1  # on dead reckoning, since no pose comes
    CONTRADICTED = 2  # the same, since the poses that come are frozen or have jumped
    LOST = 3  # never seen, or coming down blind


class Control(IntEnum):
    OURS = 0
    PEER = 1  # another agent's
    NOBODY = 2  # no command is known to reach it, so it may do anything, and may fall


class LoadState(IntEnum):
    NONE = 0
    ON_GROUND = 1
    HANGING = 2
    RELEASED = 3


class Floor(IntEnum):
    """What the separation filter makes of the floor."""

    KEEP_OFF = 0
    MAY_TOUCH = 1
    IGNORE = 2


class Reply(IntEnum):
    """What came of asking a task for its commands."""

    ANSWERED = 0
    LATE = 1
    NOT_ASKED = 2  # since it was still busy with the last question
    RAISED = 3


class Phase(IntEnum):
    """The lifecycle as users, exports and other agents are told it."""

    GROUND = 0
    TAKEOFF = 1
    TASK = 2
    HOLD = 3
    LAND = 4
    STOPPED = 5


def are_flying(phases: Rows) -> Mask:
    flying: Mask = (phases != Phase.GROUND.value) & (phases != Phase.STOPPED.value)
    return flying


class Mode(IntEnum):
    """Which fields of a setpoint the vehicle follows. Lower orders are then feed-forward."""

    OFF = 0
    ACCELERATION = 1
    VELOCITY = 2
    POSITION = 3
    STOP = 4  # off at once, in the air too, whoever is flying it
    LAND = 5  # the loop cannot fly it, so its driver lands it


MOTORS_OFF = (Mode.OFF.value, Mode.STOP.value)


class Response(IntEnum):
    """What the supervisor orders, mildest first."""

    NONE = 0
    WARN = 1
    HOLD = 2
    LAND = 3
    DESCEND_BLIND = 4
    STOP_MOTORS = 5


class Fault(IntEnum):
    """The bit that stands for each fault in a `faults` field. Logs store these: only append."""

    MOCAP_LOSS = 0
    FROZEN_FRAMES = 1
    POSITION_JUMP = 2
    SWAPPED_IDENTITIES = 3
    FLIPPED_ATTITUDE = 4
    GROWING_LATENCY = 5
    LOAD_MARKER_LOSS = 6
    LOAD_FROZEN = 7
    LOAD_JUMP = 8
    LINK_LOSS = 9
    STALE_TELEMETRY = 10
    LOW_BATTERY = 11
    TUMBLE = 12
    RUNAWAY = 13
    DANGEROUS_SWING = 14
    DROPPED_LOAD = 15
    BEHAVIOUR_RAISES = 16
    BEHAVIOUR_HANGS = 17
    BEHAVIOUR_OVERRUNS = 18
    BEHAVIOUR_NAN = 19
    OUTSIDE_ARENA = 20
    FLYAWAY = 21
    OPERATOR_LAND = 22
    OPERATOR_STOP = 23
    INTERNAL_ERROR = 24
    TAKEOVER = 25
    OBSTACLE_LOSS = 26
    BLOCKED_LANDING = 27
    GAVE_UP = 28
    GROUNDED = 29
    WRONG_SETUP = 30
    UNSEEN_CLIMB = 31
    WRONG_HEADING = 32
    PERSON_NEAR = 33
    CORNERED = 34


def faults_in(bits: int) -> list[Fault]:
    return [fault for fault in Fault if bits >> fault & 1] if bits else []


# One row a tracked body: the vehicles in order, their loads or poles, tracked obstacles, rovers.
POSE = record(stamp=NUMBER, position=VECTOR, attitude=QUATERNION, seen=FLAG)

TELEMETRY = record(
    stamp=NUMBER,
    specific_force=VECTOR,  # body frame, +g on z at rest; the mean since the last read
    attitude=QUATERNION,  # the vehicle's own estimate
    voltage=NUMBER,
    received=FLAG,
    link_up=FLAG,  # the vehicle acknowledges what is sent to it
    armed=FLAG,
    taken_over=FLAG,  # by a failsafe or a pilot, for the rest of the flight
)

SETPOINT = record(
    position=VECTOR,
    velocity=VECTOR,
    acceleration=VECTOR,
    yaw=NUMBER,
    yaw_rate=NUMBER,
    mode=CODE,
    release=FLAG,  # the brake of a pole, or the gripper that holds a load
)

ESTIMATE = record(
    # The state now, with the sensors' latency made up for. Unset until `tracked`.
    position=VECTOR,
    velocity=VECTOR,
    acceleration=VECTOR,
    attitude=QUATERNION,
    body_rates=VECTOR,  # unset until `reporting`
    accelerometer_bias=VECTOR,  # world frame
    position_std=NUMBER,  # on each axis
    surface=NUMBER,  # the height of the floor or the platform under it
    disturbance=VECTOR,  # the recent mean of all that the stated airframe does not explain
    disturbance_variance=VECTOR,
    external=VECTOR,  # what the learned airframe does not explain at this moment; control undoes it
    thrust=NUMBER,  # m/s^2 that its motors give now, by the learned airframe
    # The load, or a pole's tip. Unset until `load_tracked`.
    load_position=VECTOR,
    load_velocity=VECTOR,
    swing=PAIR,  # the cable's angle from the vertical, towards +x and +y
    swing_rate=PAIR,
    rest_swing=PAIR,  # the angle at which the wind holds the cable
    swing_amplitude=NUMBER,  # the angle from there that the swing's energy would reach
    load_gust=PAIR,  # m/s^2 by which the air pushes it beyond that, at this moment
    load_height=NUMBER,  # above where it would come to rest
    cable=NUMBER,  # m; this and the next are as learned so far
    load_ratio=NUMBER,
    tension=NUMBER,  # the cable's, in m/s^2: over the vehicle's mass
    # The state predicted for the moment when this tick's command starts to act.
    ahead_position=VECTOR,
    ahead_velocity=VECTOR,
    ahead_acceleration=VECTOR,  # without the swinging load's sideways pull
    ahead_tilt=PAIR,  # the tangents of its thrust's lean, towards +x and +y
    ahead_swing=PAIR,  # from `rest_swing`
    ahead_swing_rate=PAIR,
    extra_delay=VECTOR,  # s by which that moment is later than the stated airframe has it
    # How the level motion that it feels has agreed with the tracker's of late.
    excitation=NUMBER,  # (m/s^2)^2 s of that motion
    coherence=NUMBER,  # 1 if they differ only by a turn
    heading_error=NUMBER,  # that turn, from the felt to the seen
    heading_doubt=NUMBER,  # its standard deviation
    unseen_climb=NUMBER,  # m by which it feels higher than it is seen, beyond the noise
    thrust_scale=NUMBER,  # its thrust at the command of a hover, over its weight
    # The health of the data.
    sighting=VECTOR,  # where refused poses put it; unset unless they have jumped
    sighting_velocity=VECTOR,
    pose_silence=NUMBER,  # since the last usable pose arrived
    pose_latency=NUMBER,  # that pose's age on arrival
    load_silence=NUMBER,
    telemetry_age=NUMBER,
    held_down=NUMBER,  # s for which thrust has failed to lift it, or its load
    voltage=NUMBER,  # smoothed; unset until `reporting`
    resting_voltage=NUMBER,  # what that would be with the motors off
    faults=BITS,  # those that the estimator sees in the data
    tracking=CODE,
    tracked=FLAG,  # it has been seen
    load_tracked=FLAG,
    reporting=FLAG,
    airborne=FLAG,
    load_lifted=FLAG,
    load_free=FLAG,  # it has been let go of, or has fallen off
)

# One row a tracked obstacle.
MOVER = record(position=VECTOR, velocity=VECTOR, silence=NUMBER, tracked=FLAG)

STATUS = record(
    since=NUMBER,  # when the lifecycle's deadline began to run
    max_climb=NUMBER,  # m/s; this and the fields from `phase` on follow from the four states
    max_lean=NUMBER,  # m/s^2 sideways in a setpoint
    lifecycle=CODE,
    tracking=CODE,
    control=CODE,
    load=CODE,
    overdue=FLAG,  # in the tick in which a deadline moves the lifecycle on
    phase=CODE,
    floor=CODE,
    powered=FLAG,
    gives_way=FLAG,
    levelled=FLAG,  # steering it made things worse, so it is only kept level from then on
    to_arm=FLAG,  # this and the next two are false for a peer's vehicle
    steered=FLAG,  # by our setpoints
    active=FLAG,  # its orders have it
    on_plan=FLAG,  # it and its load are near a plan that was checked against the fixed obstacles
    lowers=FLAG,  # its load may touch the surface under it
    lets_go=FLAG,  # its gripper is open
)

# What a task wants of a vehicle's load, in the next tick.
CARRYING = record(
    position=VECTOR,  # where a checked plan has the vehicle
    velocity=VECTOR,
    load_position=VECTOR,
    tube=NUMBER,  # m by which both may stray from there and touch nothing; zero with no plan
    committed=FLAG,  # to a swing, in which braking is no safer than going on
    lowers=FLAG,
    lets_go=FLAG,
    grips=FLAG,  # with neither, the gripper stays as it is
)

# What the orders want of a vehicle: to be parked, arming, launching or flying, and how.
INTENT = record(
    carrying=CARRYING,
    yaw=NUMBER,
    yaw_rate=NUMBER,
    lifecycle=CODE,
    stays_low=FLAG,
    turns=FLAG,
    frees_pole=FLAG,
)

# What another agent last said of its vehicle. Only the phase is kept while it is not `heard`.
CLAIM = record(faults=BITS, phase=CODE, response=CODE, heard=FLAG)

# What a vehicle's task made of this tick. With it, a replay needs neither its timing nor its code.
ANSWER = record(command=VECTOR, reply=CODE, done=FLAG)

DECISION = record(
    requested=VECTOR,  # the acceleration that the behaviour or the pilot asked for
    allowed=VECTOR,  # what the separation filter made of it
    shake=VECTOR,  # the launch test's part of both
    yaw=NUMBER,
    yaw_rate=NUMBER,
    shaken_for=NUMBER,  # s, in the launch test
    faults=BITS,
    phase=CODE,
    response=CODE,
    proven=FLAG,  # it has passed the launch test, or is spared it
    climbed=FLAG,  # to the height at which a launch is done
    turned=FLAG,  # to the yaw that is wanted, if any is
    filtered=FLAG,  # the filter changed the request to keep clear or below the speed limit
    infeasible=FLAG,  # no acceleration met every barrier
)

TIMING = record(tick_seconds=NUMBER, late_seconds=NUMBER, missed_deadline=FLAG)

TRUTH = record(
    position=VECTOR,
    velocity=VECTOR,
    attitude=QUATERNION,
    load_position=VECTOR,
    load_velocity=VECTOR,
    disturbance=VECTOR,
)


@dataclass(frozen=True)
class Event:
    t: float
    kind: str
    vehicle: str | None = None
    detail: str = ""


class Note(NamedTuple):
    """A planned path, or a sample of a figure that a behaviour wants drawn."""

    t: float
    name: str
    subject: str
    values: tuple[float, ...]


class Situation(NamedTuple):
    """All that a behaviour is shown in one tick. It cannot change the loop's own state."""

    t: float  # s into the task
    estimates: Rows
    active: Mask  # the vehicles that fly the task now; one that turns active may have been moved
    movers: Rows
    now: float  # s into the mission
    applied: Array | None = None  # each vehicle's last acceleration, as the filter allowed it


@dataclass
class Tick:
    """All that one tick read and decided. The arrays are reused: copy what you keep."""

    t: float
    poses: Rows
    telemetry: Rows
    estimates: Rows
    status: Rows
    claims: Rows
    answers: Rows
    decisions: Rows
    setpoints: Rows
    timing: Rows
    movers: Rows
    rovers: Rows  # their setpoints
    events: list[Event] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    orders: list[str] = field(default_factory=list)  # those that began, as JSON

    @classmethod
    def blank(cls, t: float, vehicles: int, bodies: int) -> Self:
        layouts = (TELEMETRY, ESTIMATE, STATUS, CLAIM, ANSWER, DECISION, SETPOINT)
        sizes = [(bodies, POSE), *((vehicles, each) for each in layouts)]
        sizes += [(1, TIMING), (0, MOVER), (0, SETPOINT)]
        rows: list[Any] = [np.zeros(*each) for each in sizes]
        return cls(t, *rows)
