"""The patterns of the operator Like."""

import re
from functools import lru_cache

_PIECE = re.compile(r"\\.|\[\^?(?:\\.|[^\]\\])+\]|.", re.DOTALL)
_MEMBER = re.compile(r"(\\.|.)(?:-(\\.|.))?", re.DOTALL)


@lru_cache(256)
def like_pattern(pattern: str) -> re.Pattern[str] | None:
    """For `fullmatch`. None if a list is not closed, or a range runs backwards."""
    runs = [""]  # what lies between the signs %
    for piece in _PIECE.findall(pattern):
        if piece == "[":
            return None
        if piece == "%":
            runs.append("")
        else:
            runs[-1] += _one_character(piece)
    if len(runs) > 1:
        # A run takes the first place that fits and never gives it up, so no pattern is slow.
        runs = [runs[0], *(f"(?>.*?{run})" for run in runs[1:-1]), f".*{runs[-1]}"]
    try:
        return re.compile("".join(runs), re.DOTALL)
    except re.error:
        return None


def _one_character(piece: str) -> str:
    if piece == "_":
        return "."
    if not piece.startswith("["):
        return re.escape(piece[-1])
    negated = piece.startswith("[^")
    members = _MEMBER.findall(piece[1 + negated : -1])
    ranges = ("-".join(re.escape(end[-1]) for end in ends if end) for ends in members)
    return f"[{'^' * negated}{''.join(ranges)}]"
