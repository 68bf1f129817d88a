"""One HTML page that needs no other file."""

import io
from base64 import b64encode
from html import escape
from pathlib import Path

from tankscada.analysis.results import Result, Section, shown
from tankscada.core.files import save_atomically

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1d2227;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem }}
h1 {{ font-size: 1.5rem; overflow-wrap: anywhere }}
h2 {{ font-size: 1.05rem; margin: 2rem 0 .5rem }}
img {{ max-width: 100% }} table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd }}
th {{ border-color: #333 }}
</style>
<h1>{title}</h1>
<img alt="A plot of the results below" src="data:image/svg+xml;base64,{figure}">
{sections}
</html>
"""


def report(result: Result, path: str | Path, title: str = "Report") -> None:
    """Write any result's figure and tables."""
    picture = io.BytesIO()
    result.figure().savefig(picture, format="svg")
    sections = "\n".join(map(_html, result.sections()))
    page = _PAGE.format(
        title=escape(title), figure=b64encode(picture.getvalue()).decode(), sections=sections
    )
    save_atomically(Path(path), page.encode(errors="replace"))


def _html(section: Section) -> str:
    if not section.headers:
        return f"<p>{escape(section.title)}</p>"
    head = "".join(f"<th>{escape(header)}</th>" for header in section.headers)
    rows = ("".join(f"<td>{escape(shown(cell))}</td>" for cell in row) for row in section.rows)
    body = "\n".join(f"<tr>{row}</tr>" for row in (head, *rows))
    return f"<h2>{escape(section.title)}</h2>\n<table>\n{body}\n</table>"
