"""Builds the clients' packages, and installs them as a user would."""

import shutil
import sys

import pytest

from tests.cli.processes import CHECKOUT, succeed

PYTHON, TYPESCRIPT = CHECKOUT / "clients/python", CHECKOUT / "clients/typescript"
TOOLS = TYPESCRIPT / "node_modules"
needs_node = pytest.mark.skipif(not TOOLS.exists(), reason="`make test` installs its tools, given Node 20 or later.")


async def install_python_client(folder):
    """Returns the folder to put on PYTHONPATH."""
    await succeed(PYTHON, sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={folder}")
    [wheel] = folder.glob("*.whl")
    await succeed(folder, sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--target=site", wheel)
    return folder / "site"


async def install_typescript_client(folder):
    await succeed(TYPESCRIPT, "npm", "pack", f"--pack-destination={folder}")
    [package] = folder.glob("*.tgz")
    (folder / "package.json").write_text("{}")
    await succeed(folder, "npm", "install", "--offline", "--no-audit", package)
    for name in ("express", "@types"):
        (folder / "node_modules" / name).symlink_to(TOOLS / name)


async def compile_typescript(folder, *sources):
    """Copies the sources in, and checks them strictly against the installed package's types."""
    for source in sources:
        shutil.copy(source, folder)
    options = ("--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022", "--types", "node")
    await succeed(folder, TOOLS / ".bin/tsc", *options, *folder.glob("*.mts"))
