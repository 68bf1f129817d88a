import numpy as np
import pytest

from tankscada.config.loading import load_plant
from tankscada.core.quality import Quality
from tankscada.drivers.conditioning import Conditioner
from tankscada.drivers.driver import Wiring


@pytest.mark.parametrize(
    ("milliamps", "quality"),
    [
        (3.6, "BAD_SENSOR"),
        (3.7, "UNCERTAIN_RANGE"),
        (3.8, "GOOD"),
        (20.5, "GOOD"),
        (21, "BAD_SENSOR"),
    ],
)
def test_ne43_on_currents_and_voltages(milliamps, quality):
    wires = [Wiring((4, 20), ne43=True), Wiring((1, 5), ne43=True)]
    conditioner = Conditioner([load_plant().inputs["LT1"]] * 2, wires)
    signals = np.array([milliamps, milliamps / 4])
    assert (
        conditioner.condition(signals, np.zeros(2, np.uint8), 1.0)[1].tolist()
        == [Quality[quality]] * 2
    )


def test_a_spike_is_held_over_and_a_lasting_jump_is_filtered():
    settings = load_plant(changes={"inputs.LT1.spike": 2, "inputs.LT2.filter": 1}).inputs
    conditioner = Conditioner([settings["LT1"], settings["LT2"]], [Wiring()] * 2)
    seen = [
        conditioner.condition(np.full(2, level), np.zeros(2, np.uint8), 1)[0]
        for level in (20.0, 26.0, 20.0, 30.0, 30.0)
    ]
    assert [values[0] for values in seen] == [20, 20, 20, 20, 30]
    assert seen[1][1] == pytest.approx(26 - 6 / np.e)


@pytest.mark.parametrize(
    ("wire", "plausible", "signal", "quality", "beyond"),
    [
        (Wiring(), None, 82, "GOOD", 0),  # the range is 0 to 80
        (Wiring(), None, -10, "UNCERTAIN_RANGE", 0),
        (Wiring(), None, -9999, "BAD_SENSOR", -1),
        (Wiring(), [-50, 200], 200, "GOOD", 0),
        (Wiring(), [0, 80], -1, "BAD_SENSOR", -1),
        (Wiring((0, 27648)), None, 32767, "BAD_SENSOR", 1),  # an S7's overflow
        (Wiring((20, 4), ne43=True), None, 22, "BAD_SENSOR", -1),
        (Wiring((4, 20), ne43=True), [-500, 60], 17, "BAD_SENSOR", 1),
        (Wiring((4, 20), ne43=True), [-500, 60], 2, "BAD_SENSOR", -1),
        (Wiring((0, 9), table=((0, 0), (1, 70), (9, 80))), None, 65535, "BAD_SENSOR", 1),
        (Wiring(), None, np.nan, "BAD_SENSOR", 0),
    ],
)
def test_a_value_far_past_its_range_is_bad(wire, plausible, signal, quality, beyond):
    settings = load_plant(changes={"inputs.LT1.plausible": plausible}).inputs["LT1"]
    conditioner = Conditioner([settings], [wire])
    _, qualities = conditioner.condition(np.array([signal], float), np.zeros(1, np.uint8), 1.0)
    assert (qualities[0], conditioner.beyond[0]) == (Quality[quality], beyond)
