"""Sequences: steps that set, ramp, wait and ask, with states after ISA-88."""

from tankscada.engine.sequences.sequence import Sequence, build_sequences
from tankscada.engine.sequences.states import State

__all__ = ["Sequence", "State", "build_sequences"]
