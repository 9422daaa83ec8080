"""Writes the generated parts of the clients. With --check it writes nothing, and fails if one is out of date."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tempobill.api.app import native_routes

CLIENTS = Path(__file__).parent
PYTHON, TYPESCRIPT = CLIENTS / "python/src/tempobill_client", CLIENTS / "typescript"

# A verb's options are its route's body, less what the verb takes as arguments.
OPTIONS = {
    "UseOptions": ("UsageBody", "event", "quantity"),
    "HoldOptions": ("HoldBody", "event", "quantity"),
    "CheckoutOptions": ("CheckoutBody", "plan", "planId"),
    "PackOptions": ("PackCheckoutBody", "pack_type"),
    "PageOptions": ("PageBody",),
    "PortalOptions": ("PortalBody",),
}
# What turns the asynchronous client's source into the synchronous one's.
WITHOUT_ASYNC = {
    r"\A.*": '"""Generated from async_client.py by `make clients`."""',
    r"\b(async|await) ": "",
    r"\bAsync(?=[A-Z])": "",
    r"\basync_(?=[a-z]+\b)(?!client)": "",
    r"\basynccontextmanager": "contextmanager",
    r"\baclose": "close",
    r"__a(enter|exit)__": r"__\1__",
    r"\basyncio\b": "time",
    r"Awaitable\[(\w+)\]": r"\1",
}


def schemas() -> str:
    document = native_routes().openapi()
    found: dict[str, Any] = dict(document["components"]["schemas"])
    for name, (body, *arguments) in OPTIONS.items():
        fields = {
            key: field for key, field in found[body]["properties"].items() if key not in (*arguments, "workspace_id")
        }
        found[name] = {"type": "object", "properties": fields}
    return json.dumps(
        {"openapi": document["openapi"], "info": document["info"], "paths": {}, "components": {"schemas": found}}
    )


def pipe(text: str, *command: str | Path) -> str:
    return subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True).stdout


def tidy(source: str, path: Path) -> str:
    ruff = (sys.executable, "-m", "ruff")
    fixed = pipe(source, *ruff, "check", "--quiet", "--fix-only", "--stdin-filename", path)
    return pipe(fixed, *ruff, "format", "--stdin-filename", path)


def python_types(document: str) -> str:
    return pipe(
        document,
        *(sys.executable, "-m", "datamodel_code_generator", "--input-file-type=openapi", "--no-formatters"),
        *("--output-model-type=typing.TypedDict", "--no-use-closed-typed-dict", "--target-python-version=3.11"),
        *("--enum-field-as-literal=all", "--disable-future-imports", "--use-schema-description"),
        '--custom-file-header="""Generated from the OpenAPI document by `make clients`."""',
    )


def synchronous(source: str) -> str:
    for pattern, replacement in WITHOUT_ASYNC.items():
        source = re.sub(pattern, replacement, source)
    return source


def generated() -> Iterator[tuple[Path, str]]:
    document = schemas()
    yield (path := PYTHON / "types.py"), tidy(python_types(document), path)
    yield (path := PYTHON / "sync_client.py"), tidy(synchronous((PYTHON / "async_client.py").read_text()), path)
    if (generator := TYPESCRIPT / "node_modules/.bin/openapi-typescript").exists():
        yield TYPESCRIPT / "src/schema.ts", pipe(document, generator, "--root-types", "--root-types-no-schema-prefix")
    else:
        print("The TypeScript client was left out: its tools need Node 20 or later.")


def main() -> str | None:
    stale = {path: text for path, text in generated() if not path.exists() or path.read_text() != text}
    if stale and "--check" in sys.argv:
        return f"Out of date: {', '.join(path.name for path in stale)}. Run `make clients`."
    for path, text in stale.items():
        path.write_text(text)
    return None


if __name__ == "__main__":
    sys.exit(main())
