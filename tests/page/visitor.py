"""Someone who holds a link to the billing page, and reads and clicks as a browser without scripts would."""

from html.parser import HTMLParser
from urllib.parse import urlencode

from tests.support.account import PAYS

SAME_ORIGIN = {"Sec-Fetch-Site": "same-origin"}


def _tidy(text):
    return " ".join(text.split())


def assert_shows(screen, *phrases):
    assert screen.status == 200, screen.text
    assert [phrase for phrase in phrases if phrase not in screen.text] == [], screen.text


class Screen(HTMLParser):
    """A response as its reader sees it: text, and forms and links by their labels."""

    def __init__(self, response):
        super().__init__()
        assert response.headers["content-type"] == "text/html; charset=utf-8", response.text
        self.response, self.status = response, response.status_code
        self.text, self.tags, self.forms, self.links = "", [], {}, {}
        self._attributes, self._fields, self._label_start = {}, {}, 0
        self.feed(response.text)
        self.text = _tidy(self.text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._attributes[tag] = dict(attributes)
        if tag == "form":
            self._fields = {}
        elif tag == "input":
            self._fields[self._attributes[tag]["name"]] = self._attributes[tag]["value"]
        elif tag in ("a", "button"):
            self._label_start = len(self.text)

    def handle_data(self, data):
        if self.cdata_elem != "style":
            self.text += data

    def handle_endtag(self, tag):
        label, seen = _tidy(self.text[self._label_start :]), self._attributes
        if tag == "a":
            self.links[label] = seen["a"]["href"]
        elif tag == "button":
            self.forms[label] = seen["form"]["action"], self._fields
        elif tag not in ("bdi", "strong", "span"):
            self.text += " "


class Visitor:
    def __init__(self, account, url):
        self.world, self.account, self.url = account.world, account, url
        self.token = url.rpartition("/")[2]

    async def open(self, url=None):
        return Screen(await self.world.web.get(url or self.url, follow_redirects=True))

    async def follow(self, label):
        return await self.open((await self.open()).links[label])

    async def send(self, form, typed=None, *, headers=SAME_ORIGIN):
        action, fields = form
        return await self.world.web.post(action, data=fields | (typed or {}), headers=headers)

    async def submit(self, label, screen, typed):
        """A form that only asks."""
        action, fields = (screen or await self.open()).forms[label]
        return await self.open(f"{action}?{urlencode(fields | typed)}")

    async def press(self, label, screen=None, typed=None):
        """Returns where the form leads."""
        response = await self.send((screen or await self.open()).forms[label], typed)
        assert response.status_code == 303, response.text
        return response.headers["location"]

    async def pay(self, checkout_url):
        """Returns where Checkout sends its customer afterwards."""
        return (await self.world.web.post(checkout_url, data={"card": PAYS})).headers["location"]


async def visit(account, **link):
    return Visitor(account, (await account.post("/page", **link))["page_url"])
