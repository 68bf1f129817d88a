"""An explicit MPC as C89 that needs no library."""

from collections.abc import Iterable

import numpy as np

from tankscada.control.mpc.explicit.law import ExplicitMpc
from tankscada.control.mpc.explicit.regions import TOLERANCE

_LOOK_UP = """
/* Writes the next outputs to u and returns the region. Outside the table it returns -1 and leaves
   u as it was. */
int empc_look_up(const double theta[PARAMETERS], double u[LOOPS])
{
    double p[WIDTH];
    long face;
    int region, i;

    for (i = 0; i < PARAMETERS; i++) {
        p[i] = (theta[i] - centre[i]) / reach[i];
        if (!(p[i] <= 1 + TOLERANCE && p[i] >= -1 - TOLERANCE)) return -1;
    }
    p[PARAMETERS] = 1;
    for (region = 0; region < REGIONS; region++) {
        for (face = firsts[region]; face < firsts[region + 1]; face++)
            if (dot(faces + face * WIDTH, p, WIDTH) > TOLERANCE) break;
        if (face < firsts[region + 1]) continue;
        for (i = 0; i < LOOPS; i++)
            u[i] = u0[i] + dot(laws + ((long)region * LOOPS + i) * WIDTH, p, WIDTH);
        return region;
    }
    return -1;
}

/* Call once a period. The estimate starts as zeros, with the plant at its operating point. */
int empc_step(double estimate[ESTIMATES], const double readings[SENSORS],
              const double outputs[OUTPUTS], const double setpoints[LOOPS], double u[LOOPS])
{
    double known[KNOWNS], theta[PARAMETERS];
    int i;

    for (i = 0; i < SENSORS; i++)
        if (readings[i] - readings[i] != 0) return -1; /* not finite */
    for (i = 0; i < ESTIMATES; i++) known[i] = estimate[i];
    for (i = 0; i < OUTPUTS; i++)
        known[ESTIMATES + i] = theta[ESTIMATES + i] = outputs[i] - outputs0[i];
    for (i = 0; i < SENSORS; i++) known[ESTIMATES + OUTPUTS + i] = readings[i] - readings0[i];
    for (i = 0; i < ESTIMATES; i++)
        estimate[i] = theta[i] = dot(observer + i * KNOWNS, known, KNOWNS);
    for (i = 0; i < LOOPS; i++) theta[ESTIMATES + OUTPUTS + i] = setpoints[i] - setpoints0[i];
    return empc_look_up(theta, u);
}
"""
_DOT = """
static double dot(const double *a, const double *b, int length)
{
    double sum = 0;
    while (length--) sum += *a++ * *b++;
    return sum;
}
"""


def c_source(law: ExplicitMpc) -> str:
    table, plant, at, loops = law.table(), law.plant, law.linear, law.design.loops
    observer = law.observer.matrix
    sizes = {
        "REGIONS": len(table),
        "PARAMETERS": len(table.centre),
        "ESTIMATES": len(observer),
        "WIDTH": len(table.centre) + 1,
        "KNOWNS": observer.shape[1],
        "SENSORS": len(plant.sensors),
        "OUTPUTS": len(at.u0),
        "LOOPS": len(loops),
        "TOLERANCE": TOLERANCE,
    }
    arrays = {
        "u0": at.u0[plant.columns],
        "outputs0": at.u0,
        "readings0": at.y0[plant.sensed],
        "setpoints0": at.y0[plant.rows],
        "observer": observer,
        "centre": table.centre,
        "reach": table.reach,
        "faces": table.faces,
        "laws": table.laws,
    }
    header = f"""/* Explicit MPC from `tankscada compile`, run every {law.design.period:g} s.
   readings:  {", ".join(tag.owner for tag in plant.sensors)}
   outputs:   {", ".join(plant.model.manipulated)} (as they were over the last period)
   setpoints: {", ".join(loop.name for loop in loops)}
   u:         {", ".join(loop.valve for loop in loops)}
   theta:     estimate, outputs and setpoints, each less its value at the operating point */
"""
    parts = [header, *(f"#define {name} {size}" for name, size in sizes.items()), ""]
    parts.append(_array("long", "firsts", [table.firsts]))
    for name, values in arrays.items():
        parts.append(_array("double", name, values.reshape(-1, values.shape[-1])))
    return "\n".join([*parts, _DOT, _LOOK_UP])


def _array(kind: str, name: str, rows: Iterable[np.ndarray]) -> str:
    body = ",\n".join(",".join(map(repr, row.tolist())) for row in rows)
    return f"static const {kind} {name}[] = {{\n{body}\n}};"
