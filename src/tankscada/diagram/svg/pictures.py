"""Photographs and other raster pictures that are embedded in an SVG."""

import base64
import warnings
from dataclasses import dataclass
from io import BytesIO
from urllib.parse import unquote

MOST_PIXELS = 25_000_000  # of all the pictures together
_FORMATS = ("PNG", "JPEG", "GIF", "WEBP")


@dataclass(frozen=True)
class Picture:
    content: bytes
    media_type: str  # by its content, whatever the SVG claims
    pixels: int


def embedded_picture(address: str) -> Picture | None:
    """None for a link to another file, and for anything but a raster picture."""
    from PIL import Image  # seldom needed, and slow to import

    header, _, data = address.strip().partition(",")
    if not (header.startswith("data:") and header.endswith(";base64")):
        return None
    try:
        content = base64.b64decode(unquote(data))
        with (
            warnings.catch_warnings(action="ignore"),  # of its size, which the caller limits
            Image.open(BytesIO(content), formats=_FORMATS) as image,  # reads only the header
        ):
            media_type = Image.MIME[str(image.format)].replace("mpo", "jpeg")  # a phone's photo
            return Picture(content, media_type, image.width * image.height)
    except (ValueError, OSError, Image.DecompressionBombError):
        return None
