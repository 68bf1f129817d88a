"""The standard's methods that the server has, and who may call them."""

from asyncua.ua import ObjectIds as Id

from tankscada.core.users import Role

ALARM_METHODS = (Id.AcknowledgeableConditionType_Acknowledge,)
SHELF_METHODS = (Id.ShelvedStateMachineType_TimedShelve, Id.ShelvedStateMachineType_Unshelve)
METHOD_ROLES = {
    **dict.fromkeys((*ALARM_METHODS, *SHELF_METHODS), Role.OPERATOR),
    Id.ConditionType_ConditionRefresh: Role.VIEWER,
    Id.ConditionType_ConditionRefresh2: Role.VIEWER,
    Id.Server_GetMonitoredItems: Role.VIEWER,
    Id.Server_ResendData: Role.VIEWER,
}
