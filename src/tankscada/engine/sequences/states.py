"""The states of a sequence: ISA-88 in small."""

from enum import StrEnum

from tankscada.core.commands import Refused


class State(StrEnum):
    IDLE = "Idle"
    RUNNING = "Running"
    HELD = "Held"
    COMPLETE = "Complete"
    ABORTED = "Aborted"


class Trigger(StrEnum):
    START = "Start"
    HOLD = "Hold"
    RESUME = "Resume"
    ABORT = "Abort"
    FINISH = "Finish"  # the last step has ended


COMMANDS = (Trigger.START, Trigger.HOLD, Trigger.RESUME, Trigger.ABORT)

# A pair that is absent is refused.
TRANSITIONS = {
    (State.IDLE, Trigger.START): State.RUNNING,
    (State.RUNNING, Trigger.HOLD): State.HELD,
    (State.RUNNING, Trigger.ABORT): State.ABORTED,
    (State.RUNNING, Trigger.FINISH): State.COMPLETE,
    (State.HELD, Trigger.RESUME): State.RUNNING,
    (State.HELD, Trigger.ABORT): State.ABORTED,
    (State.COMPLETE, Trigger.START): State.RUNNING,
    (State.ABORTED, Trigger.START): State.RUNNING,
}


class Fault(Exception):
    """Why a sequence cannot go on."""


def require_transition(sequence: str, state: State, command: Trigger) -> None:
    if (state, command) not in TRANSITIONS:
        offered = " or ".join(each for each in COMMANDS if (state, each) in TRANSITIONS)
        raise Refused(f"{sequence} is {state}, so it takes {offered}, not {command}")
