"""All that a user's SVG may contain. What is not listed here never reaches the page."""

import re

SHAPES = {"path", "rect", "circle", "ellipse", "line", "polyline", "polygon", "use", "image"}
TEXTS = {"text", "tspan", "textPath"}
# Drawn only where something refers to them.
TEMPLATES = {
    "defs", "symbol", "marker", "pattern", "clipPath", "mask", "linearGradient", "radialGradient",
}  # fmt: skip
ELEMENTS = {"svg", "g", "stop"} | SHAPES | TEXTS | TEMPLATES
# These draw nothing, so nobody need be told that they are left out.
SILENT = {"title", "desc", "metadata", "style", "namedview", "view"}

GEOMETRY = {
    "x", "y", "x1", "y1", "x2", "y2", "cx", "cy", "r", "rx", "ry", "fx", "fy", "fr", "dx", "dy",
    "width", "height", "d", "points", "pathLength", "transform", "viewBox", "preserveAspectRatio",
    "rotate", "textLength", "lengthAdjust", "startOffset", "offset", "spreadMethod",
    "gradientUnits", "gradientTransform", "patternUnits", "patternContentUnits", "patternTransform",
    "markerUnits", "markerWidth", "markerHeight", "refX", "refY", "orient",
    "clipPathUnits", "maskUnits", "maskContentUnits",
}  # fmt: skip
REFERRING = {"fill", "stroke", "clip-path", "mask", "marker-start", "marker-mid", "marker-end"}
# Styles that may also be attributes, and reach the page as such.
PROPERTIES = REFERRING | {
    "color", "display", "visibility", "opacity", "overflow", "paint-order", "vector-effect",
    "fill-opacity", "fill-rule", "clip-rule", "stop-color", "stop-opacity", "shape-rendering",
    "stroke-width", "stroke-opacity", "stroke-linecap", "stroke-linejoin", "stroke-miterlimit",
    "stroke-dasharray", "stroke-dashoffset",
    "font-family", "font-size", "font-style", "font-weight", "font-variant", "font-stretch",
    "text-anchor", "text-decoration", "letter-spacing", "word-spacing", "writing-mode", "direction",
    "dominant-baseline", "alignment-baseline", "baseline-shift",
}  # fmt: skip

_FUNCTIONS = {
    "rgb", "rgba", "hsl", "hsla", "matrix", "translate", "scale", "rotate", "skewx", "skewy",
}  # fmt: skip
_PLAIN = re.compile(r"""[\w\s.,%#+\-/'"()]*""")  # no backslash, which could spell "url" otherwise
LOCAL_URL = re.compile(r"""url\(\s*["']?#([^\s"')]+)["']?\s*\)[\w\s#]*""")


def is_plain(value: str) -> bool:
    """Numbers, words, colours and transforms: nothing that could name another file."""
    if not _PLAIN.fullmatch(value):
        return False
    before_brackets = value.lower().split("(")[:-1]
    names = (re.split(r"[^a-z-]", each.rstrip()[-12:])[-1] for each in before_brackets)
    return all(name in _FUNCTIONS for name in names)
