"""The pictures in a user's own drawing, which the page's CSP does not let it embed."""

from fastapi import APIRouter, HTTPException, Request, Response

from tankscada.diagram.svg.cleaning import PICTURES_ROUTE
from tankscada.web.logins import LOGGED_IN

router = APIRouter(tags=["The present"], dependencies=LOGGED_IN)


@router.get(f"/{PICTURES_ROUTE}/{{name}}", response_class=Response)
async def read_picture(name: str, request: Request) -> Response:
    """A raster picture that the `diagram` of /api/plant refers to."""
    picture = request.app.state.drawing.pictures.get(name)
    if picture is None:
        raise HTTPException(404, "the diagram has no such picture")
    return Response(picture.content, media_type=picture.media_type)
