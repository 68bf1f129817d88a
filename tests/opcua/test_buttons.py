"""An HMI's momentary button writes true, and then false."""

from tankscada.core.commands import Status
from tankscada.core.events import EventKind
from tankscada.core.users import Role, User

PLANT = {
    "calculated.FQ1": {"expression": "total(LT1.PV, 1s)", "range": [0, 1e6]},
    "interlocks.Stop": {"when": "LIC3.SP > 60", "output": "LV2"},
    "sequences.Fill": {
        "steps": [{"name": "keep", "set": {"FQ1.Reset": False}}, {"name": "ask", "ask": "Ready?"}]
    },
}
BUTTONS = ("LT2.Alarm.Acked", "Stop.Reset", "FQ1.Reset", "Fill.Confirm", "Sim.Reset")
RELEASES = [
    *((tag, kind, value) for tag in BUTTONS for kind, value in (("Boolean", False), ("Int16", 0))),
    *(("Fill.Command", "String", value) for value in ("", None, "0", "None")),
    ("Fill.Command", "UInt16", 0),
    ("Fill.Command", "Boolean", False),
]
WRITE_ALL = "return Promise.all(writes.map((each) => write(kept.session, ...each)))"


async def test_letting_go_is_accepted_does_nothing_and_is_not_journaled(start, node):
    async with start(PLANT) as rig:
        await node("kept.session = await connect(url)", url=rig.url)

        async def let_go():
            frames, values = [], rig.live.frame.values.tobytes()
            unsubscribe = rig.live.subscribe(frames.append)
            assert set(await node(WRITE_ALL, writes=RELEASES)) == {"Good"}
            for tag, _, value in RELEASES:  # as the HTTP API may send it
                assert (await rig.command(tag, value, comment="let go", seen=-99)).accepted
            unsubscribe()
            assert not [event for frame in frames for event in frame.events]
            assert rig.live.frame.values.tobytes() == values

        await rig.scan(3)
        await let_go()
        total = rig["FQ1.PV"]
        for tag, value in (("LT2.Alarm.Hi", 25), ("LIC3.SP", 61), ("Fill.Command", 1)):
            assert (await rig.command(tag, value)).accepted
        await rig.scan(4)
        assert rig["FQ1.PV"] > 2 * total  # a sequence's false resets nothing either
        assert (rig["Stop.Tripped"], rig["LT2.Alarm.Acked"], rig["Fill.Step"]) == (1, 0, "ask")
        await let_go()

        await rig.command("LIC3.SP", 30)
        await rig.scan()
        presses = [(tag, "Boolean", True) for tag in BUTTONS]
        assert set(await node(WRITE_ALL, writes=presses)) == {"Good"}
        assert (rig["Stop.Tripped"], rig["LT2.Alarm.Acked"]) == (False, True)
        await let_go()

        for tag, _, value in RELEASES:
            answer = await rig.command(tag, value, user=User("guest", Role.VIEWER))
            assert answer.status is Status.ACCESS_DENIED
        rig.recorder.flush()
        assert rig.history.events(kinds=[EventKind.COMMAND])[-1].user == "guest"

        rig.clock.advance(10)
        rig.live.check_freshness()
        assert rig.live.stale
        await let_go()
        await node("return disconnectAll()")
