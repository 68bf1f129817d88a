"""Faults, commands, trips, stops and restarts in any order, over two devices.

The six rules for outputs (docs/hardware.md) are judged from the devices' side: by what they were
sent, against what the gateway told its users.
"""

import asyncio
import math
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from tankscada.core.commands import Mode
from tankscada.core.quality import BAD, Quality
from tankscada.drivers.modbus import framing
from tankscada.engine.channels import Outputs
from tankscada.runtime import keeper
from tankscada.runtime.keeper import Keeper
from tests.drivers.plc import Plc, writes
from tests.rigs import RunningPlant
from tests.runtime.pilot import microamps, plant_of
from tests.virtual_time import VirtualLoop

# Each loop and each trip crosses from one device to the other. All replies of "b" look alike.
PLANT = """
name = "two devices"

[devices.a]
type = "modbus"
inputs.LT1 = { kind = "input", address = 0, signal = [4000, 20000] }
outputs.LV2 = { kind = "holding", address = 0, signal = [4000, 20000] }
outputs.HV1 = { kind = "holding", address = 1, signal = [4000, 20000] }

[devices.b]
type = "modbus"
framing = "rtu"
write = "on-change"
inputs.LT2 = { kind = "holding", address = 7, signal = [4000, 20000] }
outputs.LV1 = { kind = "holding", address = 0, signal = [4000, 20000] }
outputs.HV2 = { kind = "holding", address = 3, signal = [4000, 20000] }

[inputs]
LT1.range = [0, 100]
LT2.range = [0, 100]

[outputs]
LV1 = { safe = 10 }
LV2 = { safe = 10, on_stop = "hold" }
HV1 = { safe = 10 }
HV2 = { safe = 10, on_stop = "hold" }

[loops]
LIC1 = { measurement = "LT1", valve = "LV1", kc = 1, ti = 20, setpoint_tracking = false }
LIC2 = { measurement = "LT2", valve = "LV2", kc = 1, ti = 20, setpoint_tracking = false }

[interlocks]
LSHH1 = { when = "LT1.PV > 90", output = "LV1", value = 0 }
LSHH2 = { when = "LT2.PV > 90", output = "LV2", value = 0 }
"""
INPUTS = {"LT1": ("a", "input", 0), "LT2": ("b", "holding", 7)}
OUTPUTS = {"LV1": ("b", 0), "LV2": ("a", 0), "HV1": ("a", 1), "HV2": ("b", 3)}
LOOPS, TRIPS = {"LV1": "LIC1", "LV2": "LIC2"}, {"LV1": "LSHH1", "LV2": "LSHH2"}
SAFE, TRIPPED = microamps(10), microamps(0)

FRESH_FOR = 2.4  # s: two periods, and the lead of a poll
NOTICED_WITHIN = 8.0  # s, on a device that answers again: its backlog, its fences, a scan
FAULTS = [
    {"ignore": True},
    {"drop": True},
    {"delay": 0.6},
    {"delay": 1.75, "overtaken": True},
    {"exception": 4},
    {"exception": 6},
    {"exception": 11},
    {"garble": lambda reply: reply[:-1]},
]
REQUESTS = {
    "all": lambda request: True,
    "writes": writes,
    "reads": lambda request: not request.writes,
    "inputs": lambda request: request.kind == "input" or request.address == 7,
    "one output": lambda request: request.writes and request.address == 0,
}
devices, numbers = st.sampled_from("ab"), st.sampled_from("12")


class Frames:
    """A recorder that shows each frame to the judge."""

    backlog, database_problem, disk_problem = 0, "", ""

    def __init__(self, judge):
        self.record = judge


class TwoDevices(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.loop, self.folder = VirtualLoop(), tempfile.TemporaryDirectory()
        self.rig, self.stopping, self.breaches = None, False, []
        self.plcs = {"a": Plc(), "b": Plc(rtu=True)}
        self.well_since = {"a": 0.0, "b": 0.0}
        self.writable_since = {"a": 0.0, "b": 0.0}
        self.served = defaultdict(list)  # input → (when, what) of each read that got a value
        self.data_at = {"a": -math.inf, "b": -math.inf}
        self.asked_for = defaultdict(set)  # output → what a law or a command wants of it
        self.own_doing = {}  # output → when its device set it, until it is rightly moved again
        self.told_of = set()  # the outputs that the operator has been shown since
        self.commanded, self.tripped_since = None, {}
        for name, plc in self.plcs.items():
            self.do(plc.plug())
            plc.on_write = lambda request, name=name: self.judge_write(name, request)
            plc.on_read = lambda request, name=name: self.note_read(name, request)
        for name in OUTPUTS:
            self.set_output(name, microamps(40))
        self.level("1", 50)
        self.level("2", 35)

    def do(self, work):
        return self.loop.run_until_complete(work)

    def call(self, function):
        async def in_the_loop():
            function()

        self.do(in_the_loop())

    @property
    def now(self):
        return self.loop.time()

    def output(self, name):
        device, address = OUTPUTS[name]
        return self.plcs[device]["holding", address]

    def set_output(self, name, signal):
        device, address = OUTPUTS[name]
        self.plcs[device]["holding", address] = signal

    def require(self, rule, holds, detail):
        if not holds:
            self.breaches.append(f"rule {rule} at {self.now:.2f} s: {detail}")

    # What happens

    @initialize()
    def start(self):
        async def start():
            ports = {f"devices.{name}.port": plc.port for name, plc in self.plcs.items()}
            plant, recorder = plant_of(PLANT, ports), Frames(self.judge_frame)
            self.rig = RunningPlant(plant, Path(self.folder.name), self.loop.clock, recorder)
            self.note_trips()
            await self.rig.start()

        self.own_doing, self.stopping, self.read_back = {}, False, set()
        self.asked_for.clear()
        self.well_since = {name: max(when, self.now) for name, when in self.well_since.items()}
        self.tripped_since = {}
        self.do(start())
        for number in "12":
            self.do(self.rig.command(f"LIC{number}.SP", 60))
            self.mode(number, Mode.AUTO)

    @rule(seconds=st.sampled_from([0.1, 0.45, 1, 2.3, 5, 12]))
    def wait(self, seconds):
        self.do(asyncio.sleep(seconds))

    @rule(number=numbers, value=st.sampled_from([20, 50, 70, 95, 130, -25]))
    def level(self, number, value):
        device, *place = INPUTS[f"LT{number}"]
        self.plcs[device][*place] = microamps(value)

    @rule(number=numbers, seconds=st.sampled_from([1, 12]))
    def overfill(self, number, seconds):
        self.level(number, 95)
        self.wait(seconds)

    @rule(
        device=devices,
        how=st.sampled_from(FAULTS),
        requests=st.sampled_from(list(REQUESTS)),
        seconds=st.sampled_from([0.3, 1.2, 2.5, 9, math.inf]),
    )
    def fault(self, device, how, requests, seconds):
        if self.plcs[device].rtu:  # a serial line keeps its order
            how = how | {"overtaken": False}
        until, picks = self.now + seconds, REQUESTS[requests]
        self.plcs[device].fail(when=lambda request: request.time < until and picks(request), **how)
        self.unwell(device, until, writes_too=requests not in ("reads", "inputs") or "delay" in how)
        self.wait(min(seconds, 3))

    def unwell(self, device, until, writes_too=True):
        self.well_since[device] = max(self.well_since[device], until)
        if writes_too:
            self.writable_since[device] = max(self.writable_since[device], until)

    @rule(device=devices)
    def unplug(self, device):
        self.call(self.plcs[device].unplug)
        self.unwell(device, math.inf)

    @rule(device=devices)
    def mend(self, device):
        self.plcs[device].mend()
        self.do(self.plcs[device].plug())
        for since in (self.well_since, self.writable_since):
            since[device] = min(since[device], self.now)

    @rule(device=devices, signal=st.sampled_from([microamps(5), 0, 0xFFFF]), away=st.booleans())
    def device_acts_by_itself(self, device, signal, away):
        """Its watchdog fires while the gateway is `away`, or it restarts."""
        # Modbus has no "write if unchanged", so a change just after a readback cannot be seen.
        patient_until = self.now + 10
        while self.now - self.data_at[device] < 1e-9 or self.write_is_on_its_way(device):
            if self.now > patient_until:  # on a slow line, one is always on its way
                return
            self.wait(0.01)
        if away:
            self.loop.clock.advance(20)
            for name in self.plcs:
                self.unwell(name, self.now)
        for name, (its_device, _) in OUTPUTS.items():
            if its_device == device and abs(self.output(name) - signal) > 1600:
                self.set_output(name, signal)
                self.told_of.discard(name)
                if name in self.read_back:  # else it is simply where the gateway finds it
                    self.own_doing[name] = self.now
        self.unwell(device, self.now)
        self.wait(1.5)

    def write_is_on_its_way(self, device):
        poller = self.rig.rig.sources["ab".index(device)][1]
        return poller._outputs._turn.locked() and self.now - self.data_at[device] < 2.5

    @rule(name=st.sampled_from(list(OUTPUTS)), value=st.sampled_from([25, 55, 85]))
    def move(self, name, value):
        before = set(self.asked_for[name])
        self.asked_for[name].add(microamps(value))
        tag = f"{LOOPS[name]}.OP" if name in LOOPS else f"{name}.Position"
        self.commanded = name, microamps(value)
        answer = self.do(self.rig.command(tag, value))
        if not answer.accepted:
            self.do(asyncio.sleep(0.01))  # what is on the wire cannot be called back
            self.asked_for[name] -= {microamps(value)} - before
        elif name not in self.own_doing or name in self.told_of:
            self.own_doing.pop(name, None)
            self.require(6, self.output(name) == microamps(value), f"{name} was not moved")
        self.commanded = None

    @rule(number=numbers, mode=st.sampled_from([Mode.MANUAL, Mode.AUTO]))
    def mode(self, number, mode):
        answer = self.do(self.rig.command(f"LIC{number}.Mode", mode))
        if answer.accepted and f"LV{number}" in self.told_of:
            self.own_doing.pop(f"LV{number}", None)

    @rule(number=numbers)
    def reset(self, number):
        if self.do(self.rig.command(f"LSHH{number}.Reset", True)).accepted:
            self.asked_for[f"LV{number}"].add(TRIPPED)
            self.own_doing.pop(f"LV{number}", None)

    @rule()
    def stop_and_start(self):
        self.stopping, began = True, self.now
        due = dict.fromkeys(("LV1", "HV1"), SAFE) | dict.fromkeys(self.tripped_since, TRIPPED)
        problem = self.do(self.rig.stop())
        for name, signal in due.items():
            if self.output(name) != signal:
                self.require(6, name in problem, f"the stop left {name} unsafe, and did not say so")
                writable = self.writable_since[OUTPUTS[name][0]] < began - NOTICED_WITHIN
                self.require(2, not writable, f"the stop did not reach {name}")
        self.wait(3)
        self.start()

    # What is judged

    def note_read(self, device, request):
        self.data_at[device] = self.now
        for name, (its_device, address) in OUTPUTS.items():
            if its_device == device and request.touches("holding", address) and request.answered:
                self.read_back.add(name)
        for name, (its_device, *place) in INPUTS.items():
            if its_device == device and request.touches(*place):
                self.served[name].append((self.now, self.plcs[device][*place]))

    def note_trips(self):
        tripped = {each.settings.output for each in self.rig.engine.interlocks if each.tripped}
        self.tripped_since = {name: self.tripped_since.get(name, self.now) for name in tripped}

    def judge_write(self, device, request):
        for name, (its_device, address) in OUTPUTS.items():
            if its_device != device or not request.touches("holding", address):
                continue
            signal, held = request.values[address - request.address], self.output(name)
            self.require(4, 4000 <= signal <= 20000, f"{name} was sent {signal}")
            if name in self.tripped_since:
                in_time = self.now - self.tripped_since[name] < 2.5  # one may be on its way
                self.require(2, signal == TRIPPED or in_time, f"tripped {name} was sent {signal}")
                self.own_doing.pop(name, None)
                continue
            stop = self.stopping and name in ("LV1", "HV1")
            if name not in self.read_back:  # it is taken for write-only, and so starts safe
                self.asked_for[name].add(SAFE)
                self.own_doing.pop(name, None)
            if signal == held or (signal == SAFE and (stop or not 3500 <= held <= 20500)):
                continue
            if (name, signal) == self.commanded:
                self.own_doing.pop(name, None)
            self.require(3, name not in self.own_doing, f"{name} went from {held} to {signal}")
            self.require(4, held != 0xFFFF or signal != 20000, f"{name} adopted 0xFFFF")
            self.require(1, signal in self.asked_for[name], f"nobody asked for {name} = {signal}")

    def judge_frame(self, frame):
        self.note_trips()
        self.told_of |= {event.source for event in frame.events} & OUTPUTS.keys()
        for name in OUTPUTS:  # while its alarm stands, the journal does not repeat itself
            shown = microamps(frame[f"{name}.Position"]) == self.output(name)
            if shown and frame[f"{name}.FaultAlarm.Active"]:
                self.told_of.add(name)
        if not frame.is_scan:
            return
        for name in INPUTS:
            recent = {signal for when, signal in self.served[name] if self.now - when < FRESH_FOR}
            value, quality = frame[f"{name}.PV"], frame.quality(f"{name}.PV")
            if quality is Quality.GOOD:
                self.require(5, microamps(value) in recent, f"{name} = {value} is not what came")
            self.require(4, quality >= BAD or -5 < value < 105, f"{name} = {value} is not bad")
        for name, loop in LOOPS.items():
            usable = frame.quality(f"{loop}.PV") is Quality.GOOD
            if frame[f"{loop}.Mode"] == Mode.AUTO and usable:
                self.asked_for[name].add(microamps(frame[f"{loop}.OP"]))
        for device in self.plcs:
            if frame[f"Gateway.Devices.{device}.State"] == "Connected":
                arriving = self.now - self.data_at[device] < FRESH_FOR
                self.require(6, arriving, f"{device} is Connected, but silent")

    @invariant()
    def the_rules_hold(self):
        for name, since in self.tripped_since.items():
            writable_for = self.now - max(since, self.writable_since[OUTPUTS[name][0]])
            if writable_for > NOTICED_WITHIN:
                self.require(2, self.output(name) == TRIPPED, f"the trip did not reach {name}")
        for name, (device, _) in OUTPUTS.items():
            if self.rig and self.now - self.well_since[device] > NOTICED_WITHIN:
                shown, state = self.rig[f"{name}.Position"], f"Gateway.Devices.{device}.State"
                truthful = abs(microamps(shown) - self.output(name)) <= 1 or self.is_moving(name)
                self.require(6, truthful, f"{name} is shown at {shown}")
                self.require(6, self.rig[state] == "Connected", f"{device} has not come back")
                if name in self.own_doing:
                    manual = name not in LOOPS or self.rig[f"{LOOPS[name]}.Mode"] == Mode.MANUAL
                    alarmed = f"{name}.FaultAlarm" in self.rig.alarms
                    self.require(3, manual and alarmed, f"no word of {name}")
        assert not self.breaches, self.breaches[0]
        assert not self.loop.errors

    def is_moving(self, name):
        in_auto = name in LOOPS and self.rig[f"{LOOPS[name]}.Mode"] == Mode.AUTO
        return in_auto or self.write_is_on_its_way(OUTPUTS[name][0])

    def teardown(self):
        if self.rig:
            self.rig.saved_state.close()
        self.loop.finish()
        self.folder.cleanup()


def test_the_six_rules_hold_after_every_step():
    # Shrinking takes many minutes, so a failure is shown as it was found.
    as_found = {"phases": [Phase.generate], "report_multiple_bugs": False}
    chosen = settings(max_examples=100, stateful_step_count=40, **as_found)
    run_state_machine_as_test(TwoDevices, settings=chosen)


# Each breaks one rule in the gateway, and then takes steps that should show it.


def keep_a_refused_command(patch, rig):
    patch.setattr(Keeper, "end_command", lambda self, problem: "" if self.delivered else problem)
    rig.plcs["a"].fail(when=writes, times=3, exception=6)
    rig.move("HV1", 85)


def let_a_stop_outrank_a_trip(patch, rig):
    make_safe = Outputs.make_safe
    patch.setattr(Outputs, "make_safe", lambda self: self.locked_by.clear() or make_safe(self))
    rig.overfill("1", 12)
    rig.stop_and_start()


def overwrite_what_the_device_did(patch, rig):
    patch.setattr(Keeper, "_explains", lambda *_: True)
    rig.device_acts_by_itself("a", microamps(5), away=False)


def adopt_anything(patch, rig):
    patch.setattr(keeper, "is_plausible", lambda *_: True)
    rig.device_acts_by_itself("a", 0xFFFF, away=False)


def take_any_rtu_reply(patch, rig):
    patch.setattr(framing, "_shapes", lambda _: set())
    patch.setattr(framing._Ledger, "settle", lambda self, _: self.owed.clear())
    rig.fault("b", {"delay": 0.6}, "all", 9)


def call_every_stop_safe(patch, rig):
    patch.setattr(Keeper, "obeying", True)
    rig.unplug("a")
    rig.stop_and_start()


@pytest.mark.parametrize(
    ("rule", "sabotage"),
    [
        (1, keep_a_refused_command),
        (2, let_a_stop_outrank_a_trip),
        (3, overwrite_what_the_device_did),
        (4, adopt_anything),
        (5, take_any_rtu_reply),
        (6, call_every_stop_safe),
    ],
)
def test_the_judge_notices_each_rule_being_broken(rule, sabotage, monkeypatch):
    rig = TwoDevices()
    try:
        rig.start()
        rig.wait(2.3)
        sabotage(monkeypatch, rig)
        rig.wait(12)
        assert any(breach.startswith(f"rule {rule} ") for breach in rig.breaches)
    finally:
        rig.teardown()
