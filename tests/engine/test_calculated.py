import math

import pytest

from tankscada.core.commands import Mode
from tankscada.core.errors import InputError
from tankscada.core.quality import BAD, Quality
from tankscada.historian.queries import open_history
from tests.engine.devices import bench_plant
from tests.rigs import recorded, simulated


def calculated(**expressions):
    return {
        f"calculated.{name}": {"expression": text, "range": [-80, 80]}
        for name, text in expressions.items()
    }


async def test_a_chain_is_fresh_in_one_scan_whatever_its_order(start, device):
    async with start(calculated(C="2 * b.pv", B="DT1.PV + 1", DT1="LIC1.PV - LT2.PV")) as rig:
        device.levels[0] = 45
        await rig.scan()
        assert rig["C.PV"] == 12


async def test_it_is_alarmed_and_recorded_like_an_input(device, tmp_path):
    changes = calculated(DT1="LT1.PV - LT3.PV") | {"calculated.DT1.alarm": {"hi": 10}}
    async with recorded(bench_plant(changes), tmp_path, driver=device) as rig:
        device.levels[0] = 35
        await rig.scan()
        assert "Hi: 15" in rig.alarms["DT1.Alarm"]
    with open_history(tmp_path) as history:
        assert history.samples("DT1.PV").values.tolist() == [0, 15]


@pytest.mark.parametrize(
    ("level", "cause"),
    [(math.nan, "LT3.PV is bad"), (0, "a division by zero"), (0.1, "200 is outside its plausible")],
)
async def test_a_bad_result_sheds_its_loop(start, device, level, cause):
    changes = calculated(R="LT1.PV / LT3.PV") | {"loops.LIC1.measurement": "R"}
    async with start(changes | {"control": None}) as rig:
        assert (await rig.command("LIC1.Mode", Mode.AUTO)).accepted
        device.levels[2] = level
        await rig.scan()
        assert rig.quality("R.PV") >= BAD
        assert math.isnan(rig["R.PV"])
        assert cause in rig.alarms["R.FaultAlarm"]
        assert rig["LIC1.Mode"] == Mode.MANUAL
        device.levels[2] = 20
        await rig.scan()
        assert (rig["R.PV"], rig.quality("R.PV")) == (1, Quality.GOOD)
        assert "R.FaultAlarm" not in rig.alarms


async def test_spike_and_filter_act_as_an_inputs_do(start, device):
    keys = {"spike": 5, "filter": "3s"}
    changes = calculated(C="LT2.PV") | {f"calculated.C.{k}": v for k, v in keys.items()}
    device.levels[:2] = 20
    async with start(changes | {f"inputs.LT1.{k}": v for k, v in keys.items()}) as rig:
        for level in (21, 50, 22, 40, 40, math.nan, 30, 31):
            device.levels[:2] = level
            await rig.scan()
            assert rig["C.PV"] == pytest.approx(rig["LT1.PV"], nan_ok=True)
            assert rig.quality("C.PV") == rig.quality("LT1.PV")


async def test_a_total_outlives_a_stop_and_a_crash_and_can_be_reset(start, tmp_path):
    changes = calculated(FQ="total(LT1.PV)") | {"gateway.scan_period": 1, "control": None}
    async with start(changes) as rig:
        await rig.scan(13)
        await rig.saved_state.secure()
        at_a_crash = (tmp_path / "state.json").read_bytes()
    async with start(changes) as rig:
        assert (rig["FQ.PV"], rig.quality("FQ.PV")) == (260, Quality.GOOD)
        assert (await rig.command("FQ.Reset", True)).accepted
        assert (rig["FQ.PV"], rig["FQ.Reset"]) == (0, False)
        assert any("reset at 260" in event.message for event in rig.recorder.events)
    async with start(changes) as rig:
        assert rig["FQ.PV"] == 0
    (tmp_path / "state.json").write_bytes(at_a_crash)
    async with start(changes) as rig:
        assert 260 - 10 * 20 < rig["FQ.PV"] <= 260
    async with start(changes | {"calculated.FQ.unit": "m³"}) as rig:
        assert rig["FQ.PV"] == 0


async def test_a_reset_reaches_what_is_made_of_the_total_at_once(start):
    async with start(calculated(FQ="total(LT1.PV)", Half="FQ.PV / 2") | {"control": None}) as rig:
        await rig.scan(2)
        assert rig["Half.PV"] > 0
        await rig.command("FQ.Reset", True)
        assert rig["Half.PV"] == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            calculated(A="B.PV", B="1 + a.PV"),
            "calculated.A.expression: runs in a circle: A → B → A",
        ),
        (calculated(A="LIC1.PV") | {"loops.LIC1.measurement": "A"}, "circle: A → A"),
        (calculated(A="LT1.PX + 1"), 'calculated.A.expression: no tag named "LT1.PX" (did you'),
        (calculated(A="1 +"), "calculated.A.expression: something is missing"),
        (calculated(lt1="1"), "calculated.lt1: this name is taken by inputs.LT1"),
        ({"interlocks.LSHH1.when": "total(LT1.PV) > 1"}, "put the total under [calculated]"),
    ],
)
def test_mistakes_are_refused_with_their_place(changes, words):
    with pytest.raises(InputError) as refusal:
        simulated(changes=changes | {"control": None})
    assert words in str(refusal.value)
