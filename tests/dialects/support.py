class Caller:
    """A client of another API: plain HTTP, whole paths and fixed headers."""

    def __init__(self, world, base_path, headers):
        self._web, self._base_path, self._headers = world.web, base_path, headers

    async def get(self, path="", **params):
        return await self._web.get(self._base_path + path, params=params or None, headers=self._headers)

    async def post(self, path="", body=None, **headers):
        headers = self._headers | {name.replace("_", "-"): value for name, value in headers.items()}
        return await self._web.post(self._base_path + path, json=body, headers=headers)


def has(answer, **expected):
    assert {name: answer.get(name, "absent") for name in expected} == expected


async def pay_at(world, url):
    session_id = next(part for part in url.split("/") if part.startswith("cs_"))
    return await world.control(f"/checkout/{session_id}/pay")
