"""A fed, heated, stirred tank of water with a dished bottom, a cooling coil and a dosing line."""

from math import pi, sqrt

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import NonNegative, Positive, Settings
from tankscada.core.units import Celsius
from tankscada.plants.model import ProcessModel

WATER = 4.18  # kJ/(L·K)
EVAPORATION = 2257.0  # kJ/L
BOILING_POINT = 100.0  # °C
BOILING_RATE = 0.5  # 1/s at which heat above the boiling point leaves as steam
WALL = 20.0  # kJ/K, so that an empty tank has a temperature too
DRY_SHARE = 0.01  # of a wetted surface's heat transfer
LAG = 2.0  # s, of the flows, the pump and the drain valve
ORIFICE = 3.0  # L/min for each √mbar
DOSING_TANK = 10.0  # L


class HeatedTankParameters(Settings):
    diameter: Positive = 0.5  # m
    height: Positive = 2100.0  # mm
    dish: Positive = 200.0  # mm; the depth of the bottom, a paraboloid
    initial_level: NonNegative = 0.0  # mm
    ambient: Celsius = 20.0  # of the room, and of everything at the start
    feed_temperature: Celsius = 15.0  # of the cooling water too
    feed_flow: Positive = 55.0  # L/min with FV-101 wide open
    dosing_flow: Positive = 5.0  # L/min with FV-102 wide open
    refill_flow: Positive = 6.0  # L/min through XV-103
    drain_size: Positive = 80.0  # L/min/√m of XV-101
    draw_off: NonNegative = 0.0  # L/min/√m of an outlet that is always open
    heater_power: Positive = 60.0  # kW
    heater_top: Positive = 300.0  # mm; the level that covers the heater and the coil
    sheath_heat_capacity: Positive = 45.0  # kJ/K
    sheath_transfer: Positive = 1.5  # U·A, kW/K
    coil_transfer: Positive = 1.5  # U·A with TV-101 wide open, kW/K
    heat_loss: NonNegative = 0.05  # U·A to the room, kW/K
    switch_level: Positive = 1800.0  # mm
    switch_normally_closed: bool = False  # LS-101 is then on while the level is below it


class HeatedTank(ProcessModel):
    Parameters = HeatedTankParameters
    states = ("V", "T", "Tsheath", "Ffeed", "Fdose", "Vdose", "pump", "drain")
    measured = (
        "LT-101",
        "FT-101",
        "PDT-101",  # across an orifice in the feed
        "TT-101",
        "TT-102",  # the heater's sheath
        "FT-102",  # dosing
        "LT-102",  # the dosing tank
        "LS-101",
        "XS-101",  # the pump runs
        "ZSO-101",  # the drain valve is open
        "ZSC-101",  # it is closed
    )
    manipulated = ("FV-101", "TY-101", "P-101", "TV-101", "XV-101", "FV-102", "XV-103")
    optional = ("TV-101", "XV-101", "FV-102", "XV-103")
    switched_on = 100.0
    disturbances = ("Feed",)
    uncertain = ("feed_temperature", "heater_power", "sheath_transfer", "heat_loss", "draw_off")

    def __init__(self, parameters: HeatedTankParameters) -> None:
        super().__init__(parameters)
        self._area = pi * parameters.diameter**2 / 4  # m², which is L/mm
        self._full = self._volume(parameters.height)
        self._most = np.array([self._full, *[np.inf] * 4, DOSING_TANK, 1.0, 1.0])
        self._least = np.array([0.0, -np.inf, -np.inf, *[0.0] * 5])
        # A light sheath, or the wall of a nearly empty tank, may be faster than the flows.
        smaller = min(parameters.sheath_heat_capacity, WALL)
        transfer = parameters.sheath_transfer + parameters.coil_transfer + parameters.heat_loss
        self.longest_step = min(1.0, max(smaller / transfer, 0.01))

    def initial(self) -> tuple[FloatArray, FloatArray]:
        p = self.parameters
        volume = min(self._volume(p.initial_level), self._full)
        state = [volume, p.ambient, p.ambient, 0.0, 0.0, 0.7 * DOSING_TANK, 0.0, 0.0]
        return np.array(state), np.zeros(len(self.manipulated))

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        p = self.parameters
        volume, temperature, sheath, feed, dose, stock, pump, drain = x.tolist()
        feed_valve, heater, motor, cooler, drain_valve, dose_valve, refill = (u / 100).tolist()
        volume, level = max(volume, 0.0), self._level(volume)

        # Flows are in L/min. No outlet takes more than there is.
        outflow = min((p.drain_size * drain + p.draw_off) * sqrt(level / 1000), 60 * volume / LAG)
        wanted_feed = p.feed_flow * feed_valve * pump * (1 + d[0])
        wanted_dose = p.dosing_flow * dose_valve * min(max(stock, 0.0), 1.0)

        wetted = max(min(level / p.heater_top, 1.0), DRY_SHARE)
        from_sheath = p.sheath_transfer * wetted * (sheath - temperature)
        cooling = WATER * (feed + dose) / 60 + p.coil_transfer * wetted * cooler  # kW/K
        lost = cooling * (temperature - p.feed_temperature)
        lost += p.heat_loss * (temperature - p.ambient)
        steam = WATER * volume * BOILING_RATE * max(temperature - BOILING_POINT, 0.0)
        return np.array(
            [
                (feed + dose - outflow) / 60 - steam / EVAPORATION,
                (from_sheath - lost - steam) / (WATER * volume + WALL),
                (p.heater_power * heater - from_sheath) / p.sheath_heat_capacity,
                (wanted_feed - feed) / LAG,
                (wanted_dose - dose) / LAG,
                (p.refill_flow * refill - dose) / 60,
                (motor - pump) / LAG,
                (drain_valve - drain) / LAG,
            ]
        )

    def measure(self, x: FloatArray) -> FloatArray:
        p = self.parameters
        volume, temperature, sheath, feed, dose, stock, pump, drain = x.tolist()
        level = self._level(volume)
        analog = (level, feed, (feed / ORIFICE) ** 2, temperature, sheath, dose)
        switch = (level >= p.switch_level) != p.switch_normally_closed
        contacts = (switch, pump > 0.5, drain > 0.9, drain < 0.1)
        return np.array([*analog, 100 * stock / DOSING_TANK, *contacts])

    def confine(self, x: FloatArray) -> FloatArray:
        return np.asarray(np.minimum(np.maximum(x, self._least), self._most))

    def overflowing(self, x: FloatArray) -> bool:
        return bool(x[0] >= self._full or x[5] >= DOSING_TANK)

    def _volume(self, level: float) -> float:
        dish: float = self.parameters.dish
        return self._area * (level**2 / (2 * dish) if level < dish else level - dish / 2)

    def _level(self, volume: float) -> float:
        dish: float = self.parameters.dish
        depth = max(volume, 0.0) / self._area  # if the bottom were flat
        return sqrt(2 * dish * depth) if depth < dish / 2 else depth + dish / 2
