"""Converting format 1, which had a row for every sample. Its tables stay whole until the end.

A run's scans are stored again as if they were new. Then its old rollups are laid over the new
ones, since a total that was added up in another order differs in its last digit.
"""

import numpy as np
import sqlalchemy as sa

from tankscada.core.quality import Quality
from tankscada.core.stamps import EARLIEST, LATEST
from tankscada.historian import schema, sizes
from tankscada.historian.databases import bulk
from tankscada.historian.samples import changes, rollups, scans
from tankscada.historian.samples.block import Block

SAMPLES_A_STEP = 500_000
RUNS_SAMPLED, SCANS_SAMPLED = 10, 60

_NEXT_RUN = sa.text("""
    SELECT u.run_id, u.totals_from, r.samples, r.next_sequence
    FROM stored_unconverted u CROSS JOIN runs r WHERE r.id = u.run_id ORDER BY u.run_id LIMIT 1
""")
_SAMPLES_IN_ALL = sa.text("""
    SELECT sum(samples), sum(CASE WHEN id < :run THEN samples ELSE 0 END) FROM runs
""")
_CONVERTED = sa.text("""
    SELECT (SELECT min(sequence) FROM stored_scans WHERE run_id = :run),
           (SELECT max(sequence) FROM stored_scans WHERE run_id = :run)
""")
_HEADS = sa.text("""
    SELECT sequence, stamp, elapsed FROM scans WHERE run_id = :run AND sequence >= :first
    ORDER BY sequence LIMIT :limit
""")
_CELLS = sa.text("""
    SELECT value, quality FROM samples WHERE run_id = :run AND stamp >= :start AND stamp <= :end
    ORDER BY stamp, position
""")
_CELLS_ONE_BY_ONE = sa.text(f"""
    SELECT s.value, coalesce(s.quality, {Quality.BAD_LOST:d}) FROM scans c CROSS JOIN tags t
    LEFT JOIN samples s ON s.run_id = :run AND s.stamp = c.stamp AND s.position = t.position
    WHERE c.run_id = :run AND c.sequence >= :first AND c.sequence <= :last AND t.run_id = :run
    ORDER BY c.sequence, t.position
""")
_STEP_ENDS = sa.text("""
    SELECT stamp FROM stored_periods WHERE run_id = :run AND seconds = 60 AND stamp > :start
    ORDER BY stamp LIMIT 1 OFFSET :minutes
""")
_KEEP_OLD_TOTALS = sa.text(f"""
    INSERT INTO stored_totals (run_id, seconds, stamp, position, count, minimum, maximum, total)
    SELECT o.run_id, o.seconds, o.stamp, o.position, o.count, o.minimum, o.maximum, o.total
    FROM tags t CROSS JOIN rollups o CROSS JOIN stored_periods p
    WHERE t.run_id = :run AND o.run_id = :run AND o.seconds = :seconds AND o.position = t.position
      AND o.stamp >= :start AND o.stamp < :end
      AND p.run_id = :run AND p.seconds = :seconds AND p.stamp = o.stamp
      AND CASE WHEN abs(o.minimum) < {rollups.LARGEST_STEADY}
                AND o.minimum = o.maximum AND o.count = p.scans
               THEN o.total <> o.minimum * p.scans ELSE true END
    ON CONFLICT (run_id, seconds, stamp, position) DO UPDATE SET count = excluded.count,
        minimum = excluded.minimum, maximum = excluded.maximum, total = excluded.total
""")
_MOVE_ON = sa.text("UPDATE stored_unconverted SET totals_from = :start WHERE run_id = :run")
_DONE = sa.text("DELETE FROM stored_unconverted WHERE run_id = :run")


def convert_some(connection: sa.Connection) -> float | None:
    """Returns the share of the samples that is converted, or None if there was nothing to do."""
    if not (found := connection.execute(_NEXT_RUN).first()):
        return None
    run, width = found.run_id, max(scans.count_tags(connection, found.run_id), 1)
    share = 1.0
    if found.totals_from is None:
        first, last = connection.execute(_CONVERTED, {"run": run}).one()
        block = _read(connection, run, width, 0 if last is None else last + 1, SAMPLES_A_STEP)
        if block:
            scans.append(connection, run, block)
            first = block.sequences[0] if first is None else first
            share = (block.sequences[-1] + 1 - first) / max(found.next_sequence - first, 1)
        else:
            scans.finish(connection, run)
            _keep_old_totals(connection, run, width, EARLIEST)
    else:
        _keep_old_totals(connection, run, width, found.totals_from)
    in_all, before = connection.execute(_SAMPLES_IN_ALL, {"run": run}).one()
    return float((int(before) + share * found.samples) / max(int(in_all), 1))


def bytes_needed(connection: sa.Connection) -> int:
    """An estimate with half as much again, from how often tags change in the largest runs."""
    runs, on_sqlite = schema.runs.c, connection.dialect.name == "sqlite"
    query = sa.select(runs.id, runs.samples, runs.next_sequence).where(runs.samples > 0)
    largest = connection.execute(query.order_by(runs.samples.desc())).all()
    size = sampled = 0.0
    for run in largest[:RUNS_SAMPLED]:
        width = scans.count_tags(connection, run.id)
        middle = run.next_sequence - 1 - run.samples // width // 2
        block = _read(connection, run.id, width, max(middle, 0), SCANS_SAMPLED * width)
        if len(block) > 1:
            positions, _, _, *cells = changes.as_columns(block, first_is_stored=True)
            minutes = len(np.unique(rollups.floor(block.stamps, rollups.MINUTE)))
            totals = minutes * len(np.unique(positions))
            counts = (len(block), len(positions), np.sum(~np.isnan(cells)), totals)
            size += sizes.bytes_of(*counts, on_sqlite) / block.values.size * run.samples
            sampled += run.samples
    return int(1.5 * size / max(sampled, 1) * sum(run.samples for run in largest))


def _read(connection: sa.Connection, run: int, width: int, first: int, samples: int) -> Block:
    asked = {"run": run, "first": first, "limit": max(samples // width, 1)}
    heads = bulk.fetch(connection, _HEADS, asked, scans.HEAD)
    sequences, stamps = heads["sequence"], heads["stamp"]
    cell = np.dtype([("value", "f8"), ("quality", "u1")])
    cells = np.empty(0, cell)
    if len(heads):
        span = {"run": run, "start": int(stamps.min()), "end": int(stamps.max())}
        if _alone_in_their_span(connection, span, stamps):
            cells = bulk.fetch(connection, _CELLS, span, cell)
        if len(cells) != len(heads) * width:
            span = {"run": run, "first": int(sequences[0]), "last": int(sequences[-1])}
            cells = bulk.fetch(connection, _CELLS_ONE_BY_ONE, span, cell)
    table = cells.reshape(len(heads), width)
    return Block(sequences, stamps, heads["elapsed"], table["value"], table["quality"])


def _alone_in_their_span(
    connection: sa.Connection, span: dict[str, int], stamps: np.ndarray
) -> bool:
    """They are, and in order, unless the clock was set back."""
    count = "SELECT count(*) FROM scans WHERE run_id = :run AND stamp >= :start AND stamp <= :end"
    rising = bool((np.diff(stamps) > 0).all())
    return rising and connection.scalar(sa.text(count), span) == len(stamps)


def _keep_old_totals(connection: sa.Connection, run: int, width: int, start: int) -> None:
    asked = {"run": run, "start": start}
    end = connection.scalar(_STEP_ENDS, asked | {"minutes": SAMPLES_A_STEP // 4 // width})
    for seconds in rollups.LEVELS:
        span = {"seconds": seconds, "end": LATEST if end is None else end}
        connection.execute(_KEEP_OLD_TOTALS, asked | span)
    connection.execute(_DONE if end is None else _MOVE_ON, {"run": run, "start": end})
