import re

from tests.cli.processes import CHECKOUT


class Snippets:
    """The guide's snippets in one language. A comment on a line of its own is what they print."""

    def __init__(self, language):
        guide = (CHECKOUT / "docs/integrating.md").read_text()
        self.script = "".join(re.findall(rf"```{language}\n(.*?)```", guide, re.S))
        self.output = re.findall(r"^(?:#|//) (.*)", self.script, re.M)
        assert self.output
