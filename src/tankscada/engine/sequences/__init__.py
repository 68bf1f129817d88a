"""Sequences: steps that set, ramp, wait and ask, with states after ISA-88."""

from tankscada.engine.sequences.sequence import Sequence
from tankscada.engine.sequences.states import State

__all__ = ["Sequence", "State"]
