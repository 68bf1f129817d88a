"""The object types, as a table: what an HMI may count on beneath an instrument, a loop and so on.

A type's name and what it makes mandatory are promised to clients. Add; do not change.
"""

from dataclasses import dataclass
from enum import Enum

from asyncua.ua import ObjectIds as Id

from tankscada.config.instruments import OutputSettings


class Kind(Enum):
    """A tag's variable type and data type."""

    ANY = Id.DataItemType, Id.BaseDataType
    ANALOG = Id.AnalogItemType, Id.Double
    UNBOUNDED = Id.BaseAnalogType, Id.Double
    FLAG = Id.TwoStateDiscreteType, Id.Boolean
    CHOICE = Id.MultiStateDiscreteType, Id.UInt32
    COUNT = Id.DataItemType, Id.UInt32
    TEXT = Id.DataItemType, Id.String


@dataclass(frozen=True, eq=False)
class Member:
    """A tag beneath an object, or an object that holds an alarm's tags."""

    name: str
    kind: "Kind | ObjectType"
    description: str
    mandatory: bool = True


@dataclass(frozen=True, eq=False)
class ObjectType:
    """It has its supertype's members too. With no supertype, it is under BaseObjectType."""

    name: str
    description: str
    members: tuple[Member, ...]
    supertype: "ObjectType | None" = None
    abstract: bool = False

    @property
    def all_members(self) -> tuple[Member, ...]:
        return self.members + (self.supertype.all_members if self.supertype else ())


def _optional(name: str, kind: Kind | ObjectType, description: str) -> Member:
    return Member(name, kind, description, mandatory=False)


ALARM = ObjectType(
    "AlarmTagsType",
    "An alarm, for a client that speaks only Data Access",
    (
        Member("State", Kind.CHOICE, "Alarm state"),
        Member("Active", Kind.FLAG, "The alarm's condition holds"),
        Member("Acked", Kind.FLAG, "Write true to acknowledge"),
        Member("Shelve", Kind.ANALOG, "Time left on the shelf; write 0 to unshelve"),
        Member("OutOfService", Kind.FLAG, "Not annunciated until this is false again"),
    ),
)
LEVEL_ALARM = ObjectType(
    "LevelAlarmTagsType",
    "An alarm with up to four limits",
    (
        Member("Level", Kind.CHOICE, "The limit in alarm"),
        *(_optional(n, Kind.ANALOG, f"{n} alarm limit") for n in ("LoLo", "Lo", "Hi", "HiHi")),
    ),
    ALARM,
)

INSTRUMENT = ObjectType(
    "InstrumentType",
    "An input or a calculated value",
    (
        Member("PV", Kind.ANY, "The measurement"),
        _optional("Alarm", LEVEL_ALARM, "It is beyond a limit"),
        _optional("FaultAlarm", ALARM, "It is bad"),
    ),
    abstract=True,
)
_ANALOG_PV = Member("PV", Kind.ANALOG, "The measurement")
ANALOG_INSTRUMENT = ObjectType(
    "AnalogInstrumentType", "A transmitter, or a calculated number", (_ANALOG_PV,), INSTRUMENT
)
TOTAL = ObjectType(
    "TotalType",
    "A calculated number that holds a total",
    (Member("Reset", Kind.FLAG, "Write true to start the total again"),),
    ANALOG_INSTRUMENT,
)
DISCRETE_INSTRUMENT = ObjectType(
    "DiscreteInstrumentType",
    "A switch, or a calculated condition",
    (Member("PV", Kind.FLAG, "It is on"),),
    INSTRUMENT,
)

OUTPUT = ObjectType(
    "OutputType",
    "What the gateway moves",
    (
        _optional("Permitted", Kind.FLAG, "It may leave its safe value"),
        _optional("FaultAlarm", ALARM, "It cannot be written, or its device moved it"),
    ),
    abstract=True,
)
ANALOG_OUTPUT = ObjectType("AnalogOutputType", "An output with a range", (), OUTPUT, abstract=True)
DISCRETE_OUTPUT = ObjectType(
    "DiscreteOutputType",
    "An output that is on or off",
    (
        _optional("Duty", Kind.ANALOG, "The share of each cycle that it is on"),
        _optional("Feedback", Kind.FLAG, "It says that it is on"),
        _optional("FeedbackAlarm", ALARM, "It does not follow its command"),
    ),
    OUTPUT,
    abstract=True,
)
VALVE = ObjectType(
    "ValveType",
    "A control valve, or another analog output whose tag is Position",
    (Member("Position", Kind.ANALOG, "What is asked of it"),),
    ANALOG_OUTPUT,
)
ON_OFF_VALVE = ObjectType(
    "OnOffValveType",
    "An on-off valve, or another discrete output whose tag is Position",
    (Member("Position", Kind.FLAG, "What is asked of it"),),
    DISCRETE_OUTPUT,
)

BASE_LOOP = ObjectType(
    "BaseLoopType",
    "A control loop of any structure, under any strategy",
    (
        Member("PV", Kind.ANY, "The measurement"),
        Member("SP", Kind.ANALOG, "Set point"),
        Member("OP", Kind.ANY, "Output"),
        Member("Mode", Kind.CHOICE, "Manual, Auto, Cascade or Remote"),
        Member("ShedAlarm", ALARM, "It has left its mode unasked"),
        _optional("DeviationAlarm", ALARM, "It is far from its set point"),
        _optional("WorkingSP", Kind.ANALOG, "The set point on its ramp"),
        _optional("Ratio", Kind.ANALOG, "Set point over the wild flow"),
        _optional("Selected", Kind.FLAG, "It is overriding another loop"),
    ),
)
LOOP = ObjectType(
    "LoopType",
    "A loop with an analog output",
    (
        _ANALOG_PV,
        Member("OP", Kind.ANALOG, "Output"),
        _optional("Kc", Kind.ANALOG, "Proportional gain"),
        _optional("Ti", Kind.ANALOG, "Integral time; 0 for none"),
        _optional("Td", Kind.ANALOG, "Derivative time"),
        _optional("SetInUse", Kind.COUNT, "Tuning set in use"),
        _optional("FeedforwardGain", Kind.ANALOG, "Feedforward gain"),
        _optional("FeedforwardLead", Kind.ANALOG, "Feedforward lead"),
        _optional("FeedforwardLag", Kind.ANALOG, "Feedforward lag"),
        _optional("Tf", Kind.ANALOG, "IMC filter time"),
        _optional("PidTf", Kind.ANALOG, "IMC filter time, for the PID that is derived from it"),
        _optional("Tau", Kind.ANALOG, "GMC time constant"),
        _optional("Xi", Kind.ANALOG, "GMC damping"),
        _optional("HeatRelease", Kind.UNBOUNDED, "GMC's estimate of the heat of reaction"),
        _optional("MoveWeight", Kind.ANALOG, "MPC's penalty on moves"),
        _optional("NmpcMoveWeight", Kind.ANALOG, "Nonlinear MPC's penalty on moves"),
        _optional("Phase", Kind.CHOICE, "The phase of dual-mode control"),
    ),
    BASE_LOOP,
)
ON_OFF_LOOP = ObjectType(
    "OnOffLoopType",
    "A loop that switches its output on and off",
    (
        _ANALOG_PV,
        Member("OP", Kind.FLAG, "Output"),
        Member("Hysteresis", Kind.ANALOG, "Width of the band"),
    ),
    BASE_LOOP,
)

INTERLOCK = ObjectType(
    "InterlockType",
    "It forces outputs from a trip until its reset",
    (
        Member("Tripped", Kind.FLAG, "It has tripped"),
        Member("Reset", Kind.FLAG, "Write true to reset"),
        Member("TripAlarm", ALARM, "It has tripped"),
        _optional("Cause", Kind.TEXT, "The condition that tripped it"),
        _optional("Bypass", Kind.ANALOG, "Time left of a bypass; write 0 to end it"),
        _optional("BypassAlarm", ALARM, "It is bypassed"),
    ),
)
SEQUENCE = ObjectType(
    "SequenceType",
    "Steps that the gateway takes one after another",
    (
        Member("Command", Kind.TEXT, "Start, Hold, Resume or Abort"),
        Member("State", Kind.TEXT, "State"),
        Member("Step", Kind.TEXT, "The present step"),
        Member("StepTime", Kind.UNBOUNDED, "Time in the step, less any hold"),
        Member("Alarm", ALARM, "It has stopped unasked"),
        _optional("Prompt", Kind.TEXT, "What the operator is asked"),
        _optional("Confirm", Kind.FLAG, "Write true to go on"),
        _optional("PromptAlarm", ALARM, "It waits for the operator"),
    ),
)
DEVICE_LINK = ObjectType(
    "DeviceLinkType",
    "The gateway's link to one device",
    (
        Member("State", Kind.TEXT, "The state of the link"),
        Member("Errors", Kind.COUNT, "Failed reads and writes"),
        Member("Alarm", ALARM, "The device is lost, or a part of it"),
    ),
)

OF_EVERY_PLANT = (  # each after the types that it names
    *(ALARM, LEVEL_ALARM),
    *(INSTRUMENT, ANALOG_INSTRUMENT, TOTAL, DISCRETE_INSTRUMENT),
    *(OUTPUT, ANALOG_OUTPUT, DISCRETE_OUTPUT, VALVE, ON_OFF_VALVE),
    *(BASE_LOOP, LOOP, ON_OFF_LOOP),
    *(INTERLOCK, SEQUENCE, DEVICE_LINK),
)


def output_type(output: OutputSettings) -> ObjectType:
    """A plant file names an output's tag, and each name but Position makes a type of its own."""
    name = output.attribute
    if name == "Position":
        return ON_OFF_VALVE if output.digital else VALVE
    base, kind = (DISCRETE_OUTPUT, Kind.FLAG) if output.digital else (ANALOG_OUTPUT, Kind.ANALOG)
    means_something_else = any(member.name == name for member in base.all_members)
    return ObjectType(
        f"{base.name}_{name}",
        f"{base.description}, whose tag is {name}",
        (Member(name, kind, "What is asked of it"),),
        None if means_something_else else base,
    )
