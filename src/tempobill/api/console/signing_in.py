"""Signing in and out. The key comes once, in a form's body, and a cookie stands for it from then on."""

import re

from fastapi import APIRouter, Request, Response
from starlette.responses import RedirectResponse

from tempobill.api.actions.links import public_url
from tempobill.api.call import CurrentCall
from tempobill.api.console.failures import ConsoleRoute
from tempobill.api.console.responses import render
from tempobill.api.console.staff import CONSOLE_PATH, COOKIE, Staff, begin_session, link, posted
from tempobill.billing.problems import Forbidden, Unauthorized
from tempobill.store import console_sessions

router = APIRouter(prefix=CONSOLE_PATH, include_in_schema=False, route_class=ConsoleRoute)

_OWN_PAGE = re.compile(rf"{CONSOLE_PATH}(/[a-z-]+)*(\?[!-~]*)?")


@router.post("/sign-in")
async def sign_in(call: CurrentCall, request: Request) -> Response:
    form = posted(call)
    wanted = form["wanted"] if _OWN_PAGE.fullmatch(form.get("wanted", "")) else link()
    try:
        cookie = await begin_session(call, form.get("key", "").strip())
    except (Unauthorized, Forbidden) as refusal:
        call.error_code = refusal.code
        return render("sign_in.html", None, 403, wanted=wanted, fault=refusal.message)
    origins = (public_url(call.shared.services.settings, request), call.header(b"origin"))
    is_secure = (origins[1] or origins[0] or "").startswith("https:")
    response = RedirectResponse(wanted, 303)
    response.set_cookie(COOKIE, cookie, path=CONSOLE_PATH, secure=is_secure, httponly=True, samesite="lax")
    return response


@router.post("/sign-out")
async def sign_out(person: Staff) -> Response:
    async with person.services.database.connection() as connection:
        await console_sessions.end(connection, person.session)
    response = RedirectResponse(link(), 303)
    response.delete_cookie(COOKIE, path=CONSOLE_PATH)
    return response
