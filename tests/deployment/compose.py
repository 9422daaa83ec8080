"""Reads docker-compose.yml as Compose would."""

import re

import yaml

from tests.cli.processes import CHECKOUT

FILE = CHECKOUT / "docker-compose.yml"


def read_compose(variables):
    def substitute(match):
        name, operator, argument = match.groups()
        assert variables.get(name) or operator == ":-", f"{name} must be set"
        return variables.get(name) or argument

    text, found = FILE.read_text(), True
    while found:
        text, found = re.subn(r"\$\{(\w+)(:[-?])?([^${}]*)\}", substitute, text)
    return yaml.safe_load(text)
