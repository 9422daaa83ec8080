import os
import sys

from tests.cli.processes import CHECKOUT, succeed
from tests.clients.packages import PYTHON, install_python_client


async def test_the_python_clients_own_tests_pass_against_its_wheel(tmp_path):
    site = await install_python_client(tmp_path)
    search_path = os.pathsep.join(filter(None, (str(site), str(CHECKOUT), os.environ.get("PYTHONPATH"))))
    command = (sys.executable, "-m", "pytest", "-p", "tempobill_client.testing", "-p", "no:cacheprovider")
    printed = await succeed(
        tmp_path,
        *(*command, f"--config-file={PYTHON / 'pyproject.toml'}", "--tb=short", PYTHON / "tests"),
        PYTHONPATH=search_path,
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
    )
    assert " passed" in printed and "skipped" not in printed
