"""The standard's methods that the server has, who may call them, and with what."""

from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.commands import Action
from tankscada.core.users import Role


class Method(NamedTuple):
    """The least role that may call it, and the Python types of its arguments."""

    role: Role
    arguments: tuple[Any, ...] = ()


_EVENT_ID, _COMMENT, _DURATION = bytes | None, ua.LocalizedText | None, int | float
_OF_ALARMS: dict[int, Method] = {
    Id.AcknowledgeableConditionType_Acknowledge: Method(Role.OPERATOR, (_EVENT_ID, _COMMENT)),
    Id.ConditionType_AddComment: Method(Action.COMMENT.role, (_EVENT_ID, _COMMENT)),
    Id.ConditionType_Disable: Method(Action.DISABLE.role),
    Id.ConditionType_Enable: Method(Action.ENABLE.role),
    Id.AlarmConditionType_RemoveFromService: Method(Role.ENGINEER),
    Id.AlarmConditionType_RemoveFromService2: Method(Role.ENGINEER, (_COMMENT,)),
    Id.AlarmConditionType_PlaceInService: Method(Role.ENGINEER),
    Id.AlarmConditionType_PlaceInService2: Method(Role.ENGINEER, (_COMMENT,)),
}
_OF_SHELVES: dict[int, Method] = {
    Id.ShelvedStateMachineType_TimedShelve: Method(Role.OPERATOR, (_DURATION,)),
    Id.ShelvedStateMachineType_TimedShelve2: Method(Role.OPERATOR, (_DURATION, _COMMENT)),
    Id.ShelvedStateMachineType_OneShotShelve: Method(Action.SHELVE_ONCE.role),
    Id.ShelvedStateMachineType_OneShotShelve2: Method(Action.SHELVE_ONCE.role, (_COMMENT,)),
    Id.ShelvedStateMachineType_Unshelve: Method(Role.OPERATOR),
    Id.ShelvedStateMachineType_Unshelve2: Method(Role.OPERATOR, (_COMMENT,)),
}
METHODS: dict[int, Method] = {
    **_OF_ALARMS,
    **_OF_SHELVES,
    Id.ConditionType_ConditionRefresh: Method(Role.VIEWER, (int,)),
    Id.ConditionType_ConditionRefresh2: Method(Role.VIEWER, (int, int)),
    Id.Server_GetMonitoredItems: Method(Role.VIEWER, (int,)),
    Id.Server_ResendData: Method(Role.VIEWER, (int,)),
}
ALARM_METHODS, SHELF_METHODS = tuple(_OF_ALARMS), tuple(_OF_SHELVES)
METHOD_ROLES = {number: method.role for number, method in METHODS.items()}


def method_name(method: int) -> str:
    return str(ua.ObjectIdNames[method]).rpartition("_")[2]


# AlarmConditionType declares the shelf's methods once more, under other ids.
ALIASES: dict[int, int] = {
    getattr(Id, f"AlarmConditionType_ShelvingState_{method_name(each)}"): each
    for each in SHELF_METHODS
}
