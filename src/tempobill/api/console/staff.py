"""Who is at the console: a person who has signed in with their own `support` key."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import parse_qsl, urlencode, urlsplit

from fastapi import Depends, Request

from tempobill.api.call import Call, CurrentCall
from tempobill.billing.problems import Forbidden, InvalidRequest, Unauthorized
from tempobill.runtime.settings import origin_of
from tempobill.services import Services
from tempobill.store import api_keys, console_sessions
from tempobill.store.console_sessions import Session

CONSOLE_PATH = "/console"
COOKIE = "tempobill_console"


@dataclass(frozen=True)
class Person:
    services: Services
    session: Session

    @property
    def actor(self) -> str:
        return f"key:{self.session.key_id}"


def link(path: str = "", **query: object) -> str:
    """Ids go in the query, since they may hold a slash. A parameter that is None or empty is left out."""
    given = urlencode({name: value for name, value in query.items() if value not in (None, "")})
    return f"{CONSOLE_PATH}/{path}".rstrip("/") + (f"?{given}" if given else "")


async def begin_session(call: Call, key: str) -> str:
    """Returns the cookie's value. A user's JWT is not even read."""
    if not key.startswith(api_keys.KEY_PREFIX):
        raise Unauthorized("That is not an API key. `tempobill keys create --scopes support` makes one.")
    caller = await call.shared.callers.identify(f"Bearer {key}")
    call.caller = caller.actor
    if "support" not in caller.scopes:
        raise Forbidden("That key lacks the `support` scope.")
    async with call.shared.services.database.connection() as connection:
        return await console_sessions.begin(connection, caller.actor.removeprefix("key:"))


async def _signed_in(call: CurrentCall, request: Request) -> Person:
    services, session = call.shared.services, None
    if cookie := call.cookie(COOKIE):
        async with services.database.connection() as connection:
            session = await console_sessions.find(connection, cookie)
    if session is None:
        raise Unauthorized
    # Kept on the request, so that an error page has its menu.
    person = request.state.person = Person(services, session)
    call.caller = person.actor
    return person


Staff = Annotated[Person, Depends(_signed_in)]


def require_own_site(call: Call) -> None:
    """Another site may link to the console. It may not post to it, nor read it by a script, whatever CORS allows."""
    site, origin = call.header(b"sec-fetch-site"), call.header(b"origin")
    if origin is None and call.method in ("GET", "HEAD"):
        return
    public_url = call.shared.services.settings.public_url
    # Behind a proxy that ends TLS our own scheme is not the browser's, so only hosts are compared.
    ours = (call.header(b"host"), public_url and urlsplit(origin_of(public_url)).netloc)
    if site != "same-origin" if site else origin is not None and origin.partition("://")[2] not in ours:
        raise Forbidden("That request came from another site, so nothing was changed.")


def posted(call: Call) -> dict[str, str]:
    """A form's fields that are not empty."""
    try:
        return dict(parse_qsl(call.body.decode("ascii"), errors="strict", max_num_fields=20))
    except ValueError:
        raise InvalidRequest.at("body", "is not a form") from None
