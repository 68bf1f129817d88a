"""Reading, cleaning and binding the user's SVG."""

import base64
import json
from io import BytesIO

import pytest
from PIL import Image

from tankscada.core.errors import InputError
from tests.diagram.drawings import EDITORS, nodes, on_pilot, svg_file
from tests.web.sites import served


def cleaned(folder, body, **keys):
    return on_pilot({"svg": svg_file(folder, body), **keys})


def attributes(drawing, name):
    return [each["attributes"] for each in nodes(drawing.for_page["svg"]) if each["name"] == name]


def roles(drawing):
    return {each["name"]: (each["show"], bool(each["text"])) for each in drawing.for_page["bound"]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("editor", ["inkscape", "drawio", "illustrator"])
def test_each_editors_names_bind_and_nothing_is_left_out(tmp_path, editor, encoding):
    text = (EDITORS / f"{editor}.svg").read_text(encoding="utf-8")
    (tmp_path / "rig.svg").write_text(text, encoding=encoding)
    drawing = on_pilot({"svg": str(tmp_path / "rig.svg")})
    expected = {"LT-101": ("level", False), "P-101": ("state", False), "TT-101": ("outline", True)}
    assert roles(drawing).items() >= expected.items()
    (note,) = drawing.notes
    assert note.startswith("rig.svg has no element for FT-101, LS-101")
    assert "Text is not SVG" not in json.dumps(drawing.for_page)


def test_a_table_binds_other_ids_and_check_is_told_of_near_misses(tmp_path):
    body = """<g id="tank"><rect/><text>Tank 1</text><text>##.# mm</text></g>
        <text id="LIC-101.SP"/><rect id="P-101"/><rect id="TT101"/><rect id="bar"/>
        <g display="none"><rect id="TY-101"/></g><text id="tic-101.sp"/>"""
    ids = {"tank": "LT-101", "P-101": "", "bar": {"tag": "FT-101", "show": "level"}}
    drawing = cleaned(tmp_path, body, ids=ids)
    assert roles(drawing) == {
        "LT-101": ("level", True),
        "LIC-101.SP": ("outline", True),
        "FT-101": ("level", False),
    }
    assert attributes(drawing, "text")[1]["id"] == drawing.for_page["bound"][0]["text"]
    assert 'the id "TT101" binds nothing (did you mean "TT-101"?)' in drawing.notes
    assert 'the id "tic-101.sp" binds nothing (did you mean "TIC-101.SP"?)' in drawing.notes
    assert 'the element "TY-101" is hidden, and so binds nothing' in drawing.notes
    for wrong, message in (
        ({"tnak": "LT-101"}, r'ids.tnak: rig.svg has no visible .* \(did you mean "tank"'),
        ({"tank": "LT-1O1"}, r'ids.tank: no instrument.* \(did you mean "LT-101"'),
        ({"tank": {"tag": "P-101", "show": "level"}}, "P-101 is an output"),
    ):
        with pytest.raises(InputError, match=message):
            cleaned(tmp_path, body, ids=wrong)


def test_styles_cascade_as_in_css(tmp_path):
    body = """<style>#a { fill: red } rect.b { fill: blue }
        .b { fill: pink; stroke: gold !important }
        g .c { fill: navy; font: italic bold 12px/1.2 Arial } rect:hover { fill: black }</style>
        <rect id="a" class="b" fill="gray"/><rect class="b" style="stroke: gray"/>
        <rect class="b" style="fill: teal"/><g><rect class="c"/></g><rect class="c" fill="gray"/>"""
    rects = attributes(cleaned(tmp_path, body), "rect")
    assert [each["fill"] for each in rects] == ["red", "blue", "teal", "navy", "gray"]
    assert rects[1]["stroke"] == "gold"
    assert (rects[3]["font-size"], rects[3]["font-weight"]) == ("12px", "bold")


def picture(size=(2, 2)):
    content = BytesIO()
    Image.new("1", size).save(content, "PNG")
    return content.getvalue()


def embedded(content):
    return f'<image href="data:image/png;base64,{base64.b64encode(content).decode()}"/>'


async def test_an_embedded_picture_is_served_as_what_it_is_and_deep_nesting_too(tmp_path):
    body = "<g>" * 58 + embedded(picture()) + embedded(b"<svg onload='x'/>") + "</g>" * 58
    async with served(tmp_path, {"diagram.svg": svg_file(tmp_path, body)}) as rig:
        tree = (await rig.http.get("/api/plant")).json()["diagram"]["svg"]
        (image,) = (each for each in nodes(tree) if each["name"] == "image")
        answer = await rig.http.get(image["attributes"]["href"])
        assert (answer.content, answer.headers["content-type"]) == (picture(), "image/png")
        assert (await rig.http.get("/api/diagram/pictures/other")).status_code == 404


def test_a_size_in_millimetres_needs_no_view_box(tmp_path):
    (tmp_path / "rig.svg").write_text('<svg width="254mm" height="5in"/>')
    page = on_pilot({"svg": str(tmp_path / "rig.svg")}).for_page
    assert page["svg"]["attributes"]["transform"].startswith("scale(1) ")
    assert page["view"]["width"] == 960 + 16


def tenfold(template):
    return "".join(template.format(n, f"{n + 1}") for n in range(8))


ZIGZAG = '<path d="M0 0' + "h1v1" * 20 + '"/>'
MARKER = '<marker id="m{0}"><g marker-mid="url(#m{1})">' + ZIGZAG + "</g></marker>"
REFUSED = {
    "more than plain text": ("", '<!DOCTYPE svg [<!ENTITY a SYSTEM "other.txt">]>'),
    "is more than plain": ("&b;", '<!DOCTYPE svg [<!ENTITY a "x"><!ENTITY b "&a;&a;">]>'),
    "entities expand past": ("&a;" * 5000, f'<!DOCTYPE svg [<!ENTITY a "{"x" * 1000}">]>'),
    "too many attributes": ("", f'<!DOCTYPE svg [<!ATTLIST g a CDATA "{"x" * 500}">]>'),
    "larger than the limit": (" " * 2**22, ""),
    "20,000 elements": ("<g/>" * 20_000, ""),
    "nested deeper": ("<g>" * 61 + "</g>" * 61, ""),
    "not valid XML.*line 1": ("<g>", ""),
    "in a circle": ('<g id="a"><use href="#a"/></g>', ""),
    "clones and markers come": (tenfold('<g id="g{0}">' + '<use href="#g{1}"/>' * 10 + "</g>"), ""),
    "markers come to more": (tenfold(MARKER), ""),
    "too many style rules": (f"<style>{'g{fill:red}' * 1000}</style>{'<g/>' * 400}", ""),
    "pixels": (embedded(picture((6000, 6000))), ""),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_past_the_limits_is_refused(tmp_path, message):
    with pytest.raises(InputError, match=f"diagram.svg: .*rig.svg: .*{message}"):
        on_pilot({"svg": svg_file(tmp_path, *REFUSED[message])})


@pytest.mark.parametrize(
    "content",
    [b"", b"<html/>", b"<svg/>", b'<svg viewBox="0 0 nan 1"/>', b"\x1f\x8b\x08", picture()],
    ids=["empty", "html", "no size", "no area", "svgz", "png"],
)
def test_what_is_no_drawing_is_refused(tmp_path, content):
    (tmp_path / "rig.svg").write_bytes(content)
    with pytest.raises(InputError, match=r"diagram\.svg: "):
        on_pilot({"svg": str(tmp_path / "rig.svg")})
