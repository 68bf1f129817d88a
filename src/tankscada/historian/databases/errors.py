"""What can go wrong with a database, told apart by what helps."""

from tankscada.core.errors import TankscadaError


class DatabaseError(TankscadaError):
    """The database is down, locked, full or damaged."""


class BusyError(DatabaseError):
    """Another program holds a lock."""


class RefusedError(DatabaseError):
    """The database works, but will never take this data."""
