"""The values under the Server object that never change."""

from collections.abc import Callable

from asyncua import ua

from tankscada.core.users import Role
from tankscada.opcua import limits
from tankscada.opcua.values import NAMESPACE_URI, node, variant

ServerValues = dict[ua.NodeId, Callable[[Role], ua.Variant]]  # each is given its reader's role

_PROFILE_URI = "http://opcfoundation.org/UA-Profile/Server/"
_PROFILES = (  # by our own reading of Part 7: none is certified
    *("EmbeddedUA2017", "EnhancedDataChangeSubscription2017", "DataAccess", "Methods"),
    *("ReverseConnect", "StandardEventSubscription", "ACAckAlarm", "ACExclusiveAlarming"),
    *("ACEnable", "ACRefresh2", "ACAddressSpaceInstance", "HistoricalRawData"),
    *("HistoricalDataAtTime", "AggregateHistorical", "BaseHistoricalEvent"),
)
_COUNTS = {
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptions": limits.SUBSCRIPTIONS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS_PER_SESSION,
    "MaxMonitoredItems": limits.ITEMS,
    "MaxMonitoredItemsPerSubscription": limits.ITEMS_PER_SUBSCRIPTION,
    "MaxMonitoredItemsQueueSize": limits.QUEUE_SIZE,
    "MaxSelectClauseParameters": limits.SELECT_CLAUSES,
    "MaxWhereClauseParameters": limits.WHERE_CLAUSES,
    **dict.fromkeys(
        ("MaxArrayLength", "MaxStringLength", "MaxByteStringLength"), limits.REQUEST_BYTES
    ),
}
_OPERATIONS = {
    "MaxNodesPerRead": limits.NODES_PER_READ,
    "MaxNodesPerWrite": limits.NODES_PER_WRITE,
    "MaxNodesPerBrowse": limits.NODES_PER_BROWSE,
    "MaxNodesPerTranslateBrowsePathsToNodeIds": limits.NODES_PER_BROWSE,
    "MaxNodesPerRegisterNodes": limits.NODES_PER_READ,
    "MaxNodesPerMethodCall": limits.METHODS_PER_CALL,
    "MaxNodesPerHistoryReadData": limits.NODES_PER_HISTORY_READ,
    "MaxNodesPerHistoryReadEvents": limits.NODES_PER_HISTORY_READ,
    "MaxMonitoredItemsPerCall": limits.ITEMS_PER_CALL,
    "MaxNodesPerNodeManagement": 0,
    "MaxNodesPerHistoryUpdateData": 0,
    "MaxNodesPerHistoryUpdateEvents": 0,
}
_NO_UPDATES = (
    *("InsertData", "ReplaceData", "UpdateData", "DeleteRaw", "DeleteAtTime"),
    *("InsertEvent", "ReplaceEvent", "UpdateEvent", "DeleteEvent", "InsertAnnotation"),
)


def server_values(uri: str, scan_period: float) -> ServerValues:
    capabilities = {
        **{name: variant(count, "UInt32") for name, count in _COUNTS.items()},
        **{f"OperationLimits_{name}": variant(n, "UInt32") for name, n in _OPERATIONS.items()},
        "MaxBrowseContinuationPoints": variant(limits.CONTINUATION_POINTS, "UInt16"),
        "MaxHistoryContinuationPoints": variant(limits.CONTINUATION_POINTS, "UInt16"),
        "MaxQueryContinuationPoints": variant(0, "UInt16"),
        "MinSupportedSampleRate": ua.Variant(1000.0 * scan_period),
        "LocaleIdArray": ua.Variant(["en"]),
        "ServerProfileArray": ua.Variant([_PROFILE_URI + name for name in _PROFILES]),
        "SoftwareCertificates": variant([], "ExtensionObject"),
        "ConformanceUnits": variant([], "QualifiedName"),
    }
    history = {
        **{f"{name}Capability": ua.Variant(False) for name in _NO_UPDATES},
        "AccessHistoryDataCapability": ua.Variant(True),
        "AccessHistoryEventsCapability": ua.Variant(True),
        "ServerTimestampSupported": ua.Variant(True),
        "MaxReturnDataValues": variant(limits.HISTORY_VALUES, "UInt32"),
        "MaxReturnEventValues": variant(limits.HISTORY_EVENTS, "UInt32"),
    }
    server = {
        "NamespaceArray": ua.Variant(["http://opcfoundation.org/UA/", uri, NAMESPACE_URI]),
        "ServerArray": ua.Variant([uri]),
        "Auditing": ua.Variant(True),
        "ServerRedundancy_RedundancySupport": variant(0, "Int32"),
        **{f"ServerCapabilities_{name}": value for name, value in capabilities.items()},
    }
    fixed = {f"Server_{name}": value for name, value in server.items()}
    fixed |= {f"HistoryServerCapabilities_{name}": value for name, value in history.items()}
    return by_node_id({name: always(value) for name, value in fixed.items()})


def by_node_id(values: dict[str, Callable[[Role], ua.Variant]]) -> ServerValues:
    """From the standard's symbolic names, such as "Server_ServiceLevel"."""
    return {node(getattr(ua.ObjectIds, name)): value for name, value in values.items()}


def always(value: ua.Variant) -> Callable[[Role], ua.Variant]:
    return lambda _: value
