"""How much of the disk history takes. The figures are measured, with indexes and slack."""

from tankscada.config.plant import Plant
from tankscada.historian.schema import SCANS_A_ROW

DAY = 86400
# Bytes for a scan, a row of changes, a value in it, and a tag's totals for a period.
_SQLITE, _POSTGRES = (88, 33, 9, 54), (175, 100, 8, 125)
_BUSY_TAGS_OF_THE_GATEWAY = 2  # its heartbeat and its scan time


def bytes_of(scans: float, rows: float, values: float, totals: float, on_sqlite: bool) -> float:
    each = _SQLITE if on_sqlite else _POSTGRES
    return sum(n * size for n, size in zip((scans, rows, values, totals), each, strict=True))


def bytes_a_day(plant: Plant, on_sqlite: bool) -> float:
    """With every measurement and output changing at every scan, and all other tags steady."""
    instruments = len(plant.measurements) + len(plant.outputs)
    tags = instruments + 2 * len(plant.loops) + _BUSY_TAGS_OF_THE_GATEWAY
    scans = DAY / plant.gateway.scan_period
    minutes = min(scans, DAY / 60)
    rows = max(scans / SCANS_A_ROW, minutes)
    periods = (minutes if scans > minutes else 0) + min(scans, DAY / 900)
    return bytes_of(scans, tags * rows, tags * scans, tags * periods, on_sqlite)


def bytes_to_delete_with(plant: Plant) -> int:
    """The most that SQLite writes to delete a quarter hour, which is the least that it can."""
    return int(2**20 + bytes_a_day(plant, on_sqlite=True) * 900 / DAY / 4)


def in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.{int(size < 1e7)}f} MB"
