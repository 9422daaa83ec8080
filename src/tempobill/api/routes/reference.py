"""`/docs`: Swagger UI, from files of our own, so that it works with no network."""

from importlib.resources import files

from fastapi import APIRouter, Response
from fastapi.openapi.docs import get_swagger_ui_html

from tempobill.billing.problems import NotFound

router = APIRouter(prefix="/docs", include_in_schema=False)

_MEDIA_TYPES = {"swagger-ui-bundle.js": "text/javascript", "swagger-ui.css": "text/css", "favicon.png": "image/png"}


@router.get("")
async def show_reference() -> Response:
    return get_swagger_ui_html(
        title="Tempobill API",
        openapi_url="/openapi.json",
        swagger_js_url="/docs/swagger-ui-bundle.js",
        swagger_css_url="/docs/swagger-ui.css",
        swagger_favicon_url="/docs/favicon.png",
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.get("/{name}")
def get_asset(name: str) -> Response:
    if name not in _MEDIA_TYPES:
        raise NotFound
    return Response((files("fastapi_offline") / "static" / name).read_bytes(), media_type=_MEDIA_TYPES[name])
