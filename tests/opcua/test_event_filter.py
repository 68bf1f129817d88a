"""Where clauses follow Part 4's conversions, and a faulty one is told so."""

from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.ua import FilterOperator as Op
from asyncua.ua import ObjectIds as Id

from tankscada.core.events import Event, EventKind
from tankscada.opcua.alarms.event_filter import EventFilter, InvalidFilter
from tankscada.opcua.alarms.fields import base_fields
from tankscada.opcua.alarms.patterns import like_pattern
from tankscada.opcua.values import status, variant

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
EVENT = base_fields(
    Event(NOON, EventKind.ALARM, "LT1", "Tank 1 is Hi: 95 %", 700),
    Id.ExclusiveLevelAlarmType,
    "LT1",
) | {
    "Retain": ua.Variant(True),
    "BranchId": ua.Variant(ua.NodeId()),
    "Quality": ua.Variant(status("BadSensorFailure")),
    "HighLimit": ua.Variant(70.5),
}


def field(path, **details):
    names = [ua.QualifiedName(name) for name in path.split("/")]
    details = {"TypeDefinitionId": ua.NodeId(Id.BaseEventType), "AttributeId": 13, **details}
    return ua.SimpleAttributeOperand(BrowsePath=names, **details)


SEVERITY, MESSAGE, ABSENT, UNKNOWN = map(field, ("Severity", "Message", "LowLimit", "Severety"))


def filtered(clause, select=(SEVERITY,)):
    """A clause is an operator and its operands, which may be clauses."""
    elements = []

    def operand(given):
        if isinstance(given, tuple):
            elements.append(element := ua.ContentFilterElement(given[0]))
            number = len(elements) - 1
            element.FilterOperands = [operand(each) for each in given[1:]]
            return ua.ElementOperand(number)
        is_operand = type(given).__name__.endswith("Operand")
        return given if is_operand else ua.LiteralOperand(ua.Variant(given))

    operand(clause)
    return EventFilter(lambda _: True, ua.EventFilter(list(select), ua.ContentFilter(elements)))


YES, NO, NULL = (Op.Equals, SEVERITY, 700), (Op.Equals, SEVERITY, 1), (Op.Equals, ABSENT, 1)


@pytest.mark.parametrize(
    ("clause", "outcome"),
    [
        ((Op.GreaterThan, SEVERITY, "100"), True),
        ((Op.LessThan, SEVERITY, "1000"), True),  # as numbers, not as text
        ((Op.LessThanOrEqual, "701", SEVERITY), False),
        ((Op.GreaterThanOrEqual, SEVERITY, 700.4), False),
        ((Op.Equals, SEVERITY, variant(700, "Float")), True),
        ((Op.GreaterThan, SEVERITY, variant(-1, "Int16")), True),
        ((Op.Equals, SEVERITY, ua.Variant([700], ua.VariantType.Int32)), True),
        ((Op.Equals, field("HighLimit"), "7.05e1"), True),
        ((Op.Equals, field("Retain"), "TRUE"), True),
        ((Op.Equals, field("Retain"), 2), False),
        ((Op.Equals, MESSAGE, ua.LocalizedText("Tank 1 is Hi: 95 %", "en")), True),
        ((Op.Equals, field("SourceName"), ua.QualifiedName("LT1")), True),
        ((Op.Equals, field("SourceName", IndexRange="0:1"), "LT"), True),
        ((Op.Equals, field("EventType"), "ns=0;i=9482"), True),
        ((Op.Equals, field("SourceNode"), ua.ExpandedNodeId("LT1", 2)), True),
        ((Op.Equals, field("Quality"), variant(ua.StatusCodes.BadSensorFailure, "UInt32")), True),
        ((Op.Equals, field("SourceName"), 1), False),  # "LT1" is no number
        ((Op.Between, SEVERITY, "500", 700.0), True),
        ((Op.Between, SEVERITY, 701, "900"), False),
        ((Op.Between, SEVERITY, ABSENT, 900), None),
        ((Op.InList, SEVERITY, 300, "700"), True),
        ((Op.InList, SEVERITY, 300, "900"), False),
        ((Op.InList, ABSENT, 300), None),
        ((Op.Like, MESSAGE, r"Tank _ is [HL]%\%"), True),
        ((Op.Like, field("SourceNode"), "%s=LT[^2-4]"), True),
        ((Op.Like, MESSAGE, "tank%"), False),
        ((Op.Like, (Op.Cast, SEVERITY, ua.NodeId(Id.String)), "7%"), True),
        ((Op.Equals, (Op.Cast, field("HighLimit"), ua.NodeId(Id.Byte)), 71), True),
        ((Op.IsNull, (Op.Cast, SEVERITY, ua.NodeId(Id.Byte))), True),
        ((Op.Equals, field("Time"), (Op.Cast, "2026-03-01T13:00+01:00", ua.NodeId(294))), True),
        ((Op.GreaterThan, field("Time"), NOON), False),
        ((Op.Equals, (Op.BitwiseAnd, SEVERITY, "15"), 12), True),
        ((Op.Equals, (Op.BitwiseOr, variant(1, "Byte"), SEVERITY), 701), True),
        ((Op.OfType, ua.NodeId(Id.AlarmConditionType)), True),
        ((Op.OfType, ua.NodeId(Id.AuditEventType)), False),
        ((Op.IsNull, field("BranchId")), True),
        ((Op.IsNull, ABSENT), True),
        ((Op.And, YES, "true"), True),
        ((Op.And, YES, NULL), None),
        ((Op.And, NULL, NO), False),
        ((Op.Or, NULL, YES), True),
        ((Op.Or, NO, NULL), None),
    ],
)
def test_a_clause_is_true_false_or_null(clause, outcome):
    chosen, opposite = filtered(clause), filtered((Op.Not, clause))
    assert (chosen.passes(EVENT), opposite.passes(EVENT)) == (outcome is True, outcome is False)
    assert chosen.result is None


def faults(result):
    return [
        code.name
        for element in result.WhereClauseResult.ElementResults
        for code in element.OperandStatusCodes or [element.StatusCode]
    ]


LITERAL = "BadFilterLiteralInvalid"


@pytest.mark.parametrize(
    ("clause", "codes"),
    [
        ((Op.GreaterThan, SEVERITY, "high"), ["Good", LITERAL]),
        ((Op.GreaterThan, SEVERITY, "99.5"), ["Good", LITERAL]),
        ((Op.GreaterThan, "2026-03-01", field("Time")), [LITERAL, "Good"]),
        ((Op.GreaterThan, field("SourceNode"), ua.NodeId(1)), ["Good", LITERAL]),
        ((Op.Equals, SEVERITY, None), ["Good", LITERAL]),
        ((Op.Equals, MESSAGE, "x" * 1001), ["Good", LITERAL]),
        ((Op.InList, SEVERITY, [1, 2]), ["Good", LITERAL]),
        ((Op.Like, SEVERITY, "7%"), ["BadTypeMismatch", "Good"]),
        ((Op.Like, MESSAGE, "[Hi"), ["Good", LITERAL]),
        ((Op.OfType, ua.NodeId(Id.Server)), [LITERAL]),
        ((Op.Not, SEVERITY), ["BadTypeMismatch"]),
        ((Op.Not, (Op.Equals, UNKNOWN, 1)), ["Good", "BadNodeIdUnknown", "Good"]),
        ((Op.And, YES, (Op.Equals, SEVERITY, "x")), ["Good", "Good", "Good", LITERAL]),
        ((Op.Equals, (Op.Cast, SEVERITY, "Byte"), 1), ["Good", "Good", LITERAL]),
        ((Op.Equals, (Op.BitwiseOr, SEVERITY, 1.5), 1), ["Good", "Good", LITERAL]),
        ((Op.BitwiseAnd, SEVERITY, 4), ["BadFilterElementInvalid"]),
        ((Op.Not, ua.ElementOperand(0)), ["BadFilterElementInvalid"]),
        ((Op.Not, ua.AttributeOperand()), ["BadFilterOperandInvalid"]),
        ((Op.Between, SEVERITY, 1), ["BadFilterOperandCountMismatch"]),
        (
            (Op.Or, YES, (Op.InView, ua.NodeId(87))),
            ["Good", "Good", "BadFilterOperatorUnsupported"],
        ),
    ],
)
def test_a_clause_that_could_pass_nothing_is_refused_and_says_where(clause, codes):
    with pytest.raises(InvalidFilter) as refusal:
        filtered(clause)
    assert faults(refusal.value.result) == codes


def test_a_fault_that_leaves_a_filter_of_use_is_only_reported():
    select = (
        SEVERITY,
        UNKNOWN,
        field("Severity", TypeDefinitionId=ua.NodeId(Id.Server)),
        field("Severity", AttributeId=ua.AttributeIds.DisplayName),
        field("Message", IndexRange="2:1"),
    )
    chosen = filtered((Op.Or, (Op.OfType, ua.NodeId("VendorAlarmType", 5)), YES), select)
    assert chosen.passes(EVENT)
    assert faults(chosen.result) == ["Good", LITERAL, "Good"]
    assert [each.Value for each in chosen.select(EVENT)] == [700, None, None, None, None]
    assert [code.name for code in chosen.result.SelectClauseResults] == [
        "Good",
        "BadNodeIdUnknown",
        "BadTypeDefinitionInvalid",
        "BadAttributeIdInvalid",
        "BadIndexRangeInvalid",
    ]


@pytest.mark.parametrize(
    ("pattern", "matches", "does_not"),
    [
        ("%a%b", "xaab\nb", "ba"),
        ("a.*", "a.*", "abc"),
        (r"5[%]\_", "5%_", "5%x"),
        (r"[\]\^!]", "]", "a"),
        ("[a-c-]", "-", "d"),
        ("%a" * 200 + "b", "a" * 999 + "b", "a" * 1000),  # no end of backtracking, if there is any
    ],
    ids=range(6),
)
def test_patterns(pattern, matches, does_not):
    assert like_pattern(pattern).fullmatch(matches)
    assert not like_pattern(pattern).fullmatch(does_not)


async def test_severity_is_compared_with_text_live_and_in_history(gateway, session):
    await session("""
        kept.above = (text) => {
          const filter = ua.constructEventFilter(["SourceName", "Severity"]);
          filter.whereClause = new ua.ContentFilter({ elements: [{ filterOperator: ua.FilterOperator.GreaterThan,
            filterOperands: [filter.selectClauses[1], new ua.LiteralOperand({ value: { dataType: "String", value: text } })] }] });
          return filter;
        };
        kept.subscription = await subscribe(session);
        kept.seen = await watch(kept.subscription, "i=2253", { filter: kept.above("100") }, ua.AttributeIds.EventNotifier);
    """)
    await gateway.command("LT2.Alarm.Hi", 30)
    await gateway.scan(4)
    gateway.recorder.flush()
    live, stored, refused_in_history, refused, why = await session("""
        await until(() => kept.seen.length);
        const history = async (filter) => (await session.historyRead(new ua.HistoryReadRequest({ nodesToRead: [{ nodeId: "i=2253" }],
          historyReadDetails: new ua.ReadEventDetails({ startTime: new Date(1e12), endTime: new Date(4e12), filter }) }))).results[0];
        const values = (fields) => fields.slice(0, 2).map(({ value }) => value);
        const { results: [refused] } = await session.createMonitoredItems({ subscriptionId: kept.subscription.subscriptionId,
          itemsToCreate: [{ itemToMonitor: { nodeId: "i=2253", attributeId: ua.AttributeIds.EventNotifier },
            monitoringMode: ua.MonitoringMode.Reporting, requestedParameters: { filter: kept.above("high") } }] });
        return [
          kept.seen.map(values),
          (await history(kept.above("100"))).historyData.events.map((event) => values(event.eventFields)),
          (await history(kept.above("high"))).statusCode.name,
          refused.statusCode.name,
          refused.filterResult.whereClauseResult.elementResults[0].operandStatusCodes.map(({ name }) => name),
        ];
    """)
    assert live == stored == [["LT2", 500]]
    assert refused == refused_in_history == "BadEventFilterInvalid"
    assert why == ["Good", LITERAL]
