"""The reference values of the models, and checks against python-control."""

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tankscada.config.loading import load_plant
from tankscada.control.linear.transfer import invariant_zeros
from tankscada.plants.valves import ValveLaw


def model(preset, **parameters):
    return load_plant(preset, {f"process.{k}": v for k, v in parameters.items()}).model()


def calm(plant):
    return np.zeros(len(plant.disturbances))


def rankine(celsius):
    return 1.8 * (celsius + 273.15)


@pytest.mark.parametrize(
    "preset", ["four-tank", "two-tank", "single-tank", "cstr", "cstr-dimensionless"]
)
def test_each_starts_at_rest_and_linearises_as_python_control_does(preset):
    plant = model(preset)
    x, u = plant.initial()
    assert plant.derivative(x, u, calm(plant)) == pytest.approx(0, abs=1e-9)
    system = control.nlsys(
        lambda t, x, u, _: plant.derivative(x, u, calm(plant)), inputs=len(u), states=len(x)
    )
    theirs, ours = system.linearize(x, u), plant.linearise(x, u)
    np.testing.assert_allclose(ours.a, theirs.A, rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(ours.b, theirs.B, rtol=1e-4, atol=1e-9)


def test_four_tank_levels_2_and_4():
    plant = model("four-tank")
    linear = plant.linearise(*plant.initial())
    system = control.ss(linear.a, linear.b, linear.c[[1, 3]], 0)
    np.testing.assert_allclose(system.dcgain(), [[-0.294, 0.920], [1.048, -0.205]], atol=1e-3)
    zeros = np.sort(np.real(invariant_zeros(linear.a, linear.b, linear.c[[1, 3]])))
    assert zeros == pytest.approx(np.sort(system.zeros().real))
    assert 60 * zeros[-1] == pytest.approx(1.87, abs=0.005)


@pytest.mark.parametrize(("h2", "openings"), [(30, [47.1, 60.9]), (60, [60.9, 43.0])])
def test_two_tank_steady_openings(h2, openings):
    assert model("two-tank", initial_levels=[50, h2]).initial()[1] == pytest.approx(
        openings, abs=0.05
    )


def test_two_tank_water_is_conserved_and_can_flow_back():
    plant, area = model("two-tank"), np.pi * 0.15**2
    x, u = np.array([5.0, 70.0]), np.array([100.0, 0.0])
    assert plant.derivative(x, u, calm(plant))[1] < 0
    gained = plant.advance(x, u, calm(plant), 30.0).sum() - x.sum()
    assert 10 * area * gained == pytest.approx(10.0)  # litres: half a minute at 20 L/min


def test_four_tank_water_is_conserved():
    plant = model("four-tank")
    x, u = np.array([31.0, 12.0, 55.0, 64.0]), np.array([70.0, 35.0])
    stored = 60 * plant.derivative(x, u, calm(plant)).sum()  # cm/min
    fed = (12.001 + 14.314) * 40**0.5 + (1.186 - 0.279) * 20 - (0.873 - 0.232) * 15
    assert stored == pytest.approx(fed - 12.001 * 12**0.5 - 14.314 * 8)


@pytest.mark.parametrize(
    ("characteristic", "share"),
    [("linear", 0.25), ("square-root", 0.5), ("equal-percentage", 30**-0.75)],
)
def test_valve_characteristics(characteristic, share):
    valve = ValveLaw(characteristic=characteristic)
    assert (valve.share(25), valve.opening(share)) == pytest.approx((share, 25))


def test_cstr_steady_states():
    plant, half = model("cstr"), np.array([50.0])
    guesses = ([25, 25, 7.6], [60, 57, 3.9], [88, 83, 1.0])
    low, middle, high = (plant.steady_state(half, np.array(guess, float)) for guess in guesses)
    temperatures = [rankine(t) for t in (low[0], middle[0], high[0], middle[1])]
    assert temperatures == pytest.approx([537.16, 599.99, 651.06, 594.63], abs=0.006)
    assert middle[2] / 16.018463 == pytest.approx(0.2451, abs=1e-4)
    assert np.linalg.eigvals(plant.linearise(middle, half).a).real.max() > 0


@pytest.mark.parametrize("state", [(0.886, 0.856), (2.7517, 0.5528), (4.705, 0.2354)])
def test_dimensionless_cstr_steady_states(state):
    found = model("cstr-dimensionless").steady_state(np.zeros(1), np.array(state) + 0.02)
    assert found == pytest.approx(state, abs=6e-4)


def test_the_batch_held_at_its_best_temperature():
    plant = model("batch-reactor", initial_temperature=92.46)
    x, u = plant.initial()
    held = np.array([0, 0, 1, 1, 1, 1])
    run = solve_ivp(
        lambda t, x: held * plant.derivative(x, u, calm(plant)), (0, 7200), x, rtol=1e-9
    )
    _, _, c, d, a, b = run.y[:, -1]
    assert (c, d) == pytest.approx((6.5126, 1.4257), abs=1e-3)
    assert (a + c + 2 * d, b + c + d) == pytest.approx((12, 12))


def test_dead_times_are_exact_whatever_the_step():
    plant = model("wood-berry")
    (x, u), advance = plant.initial(), plant.integrator()
    for time in range(7, 1400, 7):
        x = advance(x, u + np.array([0.1, 0.0]), calm(plant), 7.0)
        late = np.maximum(time / 60 - np.array([1, 7]), 0)
        expected = [96.25, 0.5] + np.array([1.28, 0.66]) * -np.expm1(-late / [16.7, 10.9])
        assert plant.measure(x) == pytest.approx(expected, abs=1e-9)


def test_the_heated_tank_conserves_water_and_heat():
    plant = model("heated-tank", heat_loss=0, initial_level=500, feed_temperature=20)
    start, u = plant.initial()[0], np.array([50.0, 100, 100, 0, 0, 0, 0])
    start[3], start[6] = 27.5, 1  # the feed is running
    volume, temperature, sheath, *_ = plant.advance(start, u, calm(plant), 240.0)
    assert volume - start[0] == pytest.approx(4 * 27.5)
    assert (4.18 * volume + 20) * (temperature - 20) + 45 * (sheath - 20) == pytest.approx(60 * 240)


def test_the_heated_tank_drains_dry_and_its_heater_then_overheats():
    plant = model("heated-tank", initial_level=500)
    x, u = plant.initial()[0], np.array([0.0, 0, 0, 0, 100, 0, 0])
    x = plant.advance(x, u, calm(plant), 300.0)
    assert plant.measure(x)[[0, 3]] == pytest.approx([0, 20], abs=1e-6)
    u[1] = 100
    assert 150 < plant.advance(x, u, calm(plant), 120.0)[2] < 180
