"""The plant file's expression language: `parse` at load, and a `Formula` in the scan."""

from tankscada.expressions.formula import Formula
from tankscada.expressions.parsing import parse
from tankscada.expressions.scope import Scope
from tankscada.expressions.tree import Expression

__all__ = ["Expression", "Formula", "Scope", "parse"]
