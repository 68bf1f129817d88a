"""`python -m benchmarks.plants 10000 > farm.toml` writes a plant with that many noisy levels."""

import sys


def tank_farm(tanks: int, scan_period: float = 1.0) -> str:
    names = [f"LT{number + 1}" for number in range(tanks)]
    lines = [
        f"gateway.scan_period = {scan_period}",
        f'process = {{ model = "tank-farm", tanks = {tanks} }}',
        "outputs.LV1 = {}",
        'loops.LIC1 = { measurement = "LT1", valve = "LV1", kc = 2, ti = 60 }',
        "simulator.faults = false",
        *(f"simulator.sensors.{name}.noise = 0.1" for name in names),
        *(
            f'inputs.{name} = {{ unit = "cm", range = [0, 100], fault_alarm = false }}'
            for name in names
        ),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(tank_farm(int(sys.argv[1])), end="")
