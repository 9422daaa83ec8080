import subprocess
import sys
import unicodedata

import pytest

from tempobill.billing.problems import SetupError
from tempobill.runtime.env_file import load_env_file, read_env_file
from tempobill.runtime.settings import load_settings

TYPED = """\
# Production
TEMPOBILL_MODE=self_hosted

TEMPOBILL_JWT_ISSUER="Société Générale"
OTHER_PROGRAM=pa$$word#1
"""
MEANT = {"TEMPOBILL_MODE": "self_hosted", "TEMPOBILL_JWT_ISSUER": "Société Générale", "OTHER_PROGRAM": "pa$$word#1"}

SAVED = {
    "utf-8": TYPED.encode(),
    "utf-8 with a mark": TYPED.encode("utf-8-sig"),
    "utf-16": TYPED.encode("utf-16"),
    "utf-16 without a mark": TYPED.encode("utf-16-be"),
    "windows line ends": TYPED.replace("\n", "\r\n").encode(),
    "decomposed accents": unicodedata.normalize("NFD", TYPED).encode(),
    "no last line end": TYPED.rstrip().encode(),
    "exported": TYPED.replace("TEMPOBILL", "export TEMPOBILL").encode(),
    "spaced": TYPED.replace("=", " = ").replace("\n", "  \n  ").encode(),
    "single quotes": TYPED.replace('"', "'").encode(),
    "no quotes": TYPED.replace('"', "").encode(),
    "comments after values": TYPED.replace("\n", " # why\n").encode(),
    "lower case": TYPED.replace("TEMPOBILL_MODE", "tempobill_mode").encode(),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / ".env"


def faults_in(file, content):
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(SetupError) as refused:
        read_env_file(file)
    lines = str(refused.value).splitlines()
    assert all(line.startswith(f"{file}: ") for line in lines)
    return [line.removeprefix(f"{file}: ") for line in lines]


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_how_the_file_was_typed_and_saved_makes_no_difference(file, content):
    file.write_bytes(content)
    assert read_env_file(file) == MEANT


def test_a_variable_that_is_already_set_wins_over_the_file_in_any_letter_case(file, environment):
    environment["TEMPOBILL_LOG_LEVEL"] = "error"
    file.write_text("tempobill_log_level=debug\nTEMPOBILL_TASK_QUEUE=billing\n")
    load_env_file(file)
    settings = load_settings()
    assert (settings.log_level, settings.task_queue) == ("error", "billing")


def test_references_are_followed_as_in_a_shell(file, environment):
    environment["SECRET"] = "hush"
    file.write_text(
        "HOST=db\n"
        "DATABASE_URL=postgresql://me:${SECRET}@${HOST}/${NAME:-billing}\n"
        "TEMPOBILL_JWT_SECRET=$SECRET\n"
        "TEMPOBILL_JWT_ISSUER='${SECRET}'\n"
        "ANOTHER_PROGRAMS=${UNSET}\n"
    )
    assert list(read_env_file(file).values())[1:] == [
        "postgresql://me:hush@db/billing",
        "hush",
        "${SECRET}",
        "${UNSET}",
    ]


def test_other_programs_temporal_variables_are_left_alone(file, environment):
    file.write_text("TEMPORAL_VERSION=1.29\nTEMPORAL_UI_PORT=8233\nTEMPORAL_HOST=a\ntemporal_address=a:7233\n")
    assert read_env_file(file)["TEMPORAL_ADDRESS"] == "a:7233"


def test_a_list_may_have_semicolons_and_a_count_no_separator(environment):
    first, second = "a" * 32, "b" * 32
    environment["TEMPOBILL_ADMIN_EMAILS"] = "a@example.com; b@example.com"
    environment["TEMPOBILL_ENCRYPTION_KEYS"] = f"{first};{second}"
    assert load_settings().admin_emails == ["a@example.com", "b@example.com"]
    assert [key.get_secret_value() for key in load_settings().encryption_keys] == [first, second, f"{first};{second}"]
    environment["TEMPOBILL_ENCRYPTION_KEYS"] = f"{first};b"
    assert [key.get_secret_value() for key in load_settings().encryption_keys] == [f"{first};b"]

    for count in ("1.000", "1,000", "1 000"):
        environment["TEMPOBILL_CHANGES_PER_MINUTE"] = count
        with pytest.raises(SetupError, match="TEMPOBILL_CHANGES_PER_MINUTE must be a whole number with no separator"):
            load_settings()


def test_the_file_is_optional(file, environment):
    before = dict(environment)
    load_env_file(file)
    assert environment == before


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere the environment is always Unicode")
def test_an_accent_that_the_locale_lacks_is_told_with_a_remedy_that_works(file, environment):
    file.write_bytes(TYPED.encode())
    command = [sys.executable, "-c", "from tempobill.runtime.env_file import load_env_file; load_env_file()"]

    def errors(utf8):
        locale = {**environment, "LC_ALL": "C", "PYTHONUTF8": utf8}
        return subprocess.run(command, cwd=file.parent, env=locale, capture_output=True, text=True).stderr

    assert ".env: TEMPOBILL_JWT_ISSUER: holds a character that this locale lacks. Set PYTHONUTF8=1." in errors("0")
    assert errors("1") == ""


def test_a_legacy_code_page_is_not_guessed(file):
    assert faults_in(file, TYPED.encode("cp1252")) == [
        "line 4: holds a character in an unknown encoding. Save the file as UTF-8."
    ]


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("TEMPOBILL_JWT_SECERT=hush", "TEMPOBILL_JWT_SECERT: is not a setting. Did you mean TEMPOBILL_JWT_SECRET?"),
        ("STRIPE_SECRT_KEY=hush", "STRIPE_SECRT_KEY: is not a setting. Did you mean STRIPE_SECRET_KEY?"),
        ("TEMPOBILL_DATABASE_URL=hush", "TEMPOBILL_DATABASE_URL: is not a setting. Did you mean DATABASE_URL?"),
        ("TEMPOBILL_JWT_SECRET=“hush”", "TEMPOBILL_JWT_SECRET: is in curly quotes. Replace them with straight ones."),
        ("TEMPOBILL_JWT_SECRET: hush", "line 3: is not understood. Write NAME=value."),
        ("TEMPOBILL_JWT_SECRET:hush==", "line 3: is not understood. Write NAME=value."),
        ('TEMPOBILL_JWT_SECRET="hush', "line 3: is not understood. Write NAME=value."),
        ("TEMPORAL_ADRESS=hush", "TEMPORAL_ADRESS: is not a setting. Did you mean TEMPORAL_ADDRESS?"),
        ("TEMPORAL_HOST=hush", "TEMPORAL_HOST: is not a setting. Did you mean TEMPORAL_ADDRESS?"),
        ("TEMPROAL_API_KEY=hush", "TEMPROAL_API_KEY: is not a setting. Did you mean TEMPORAL_API_KEY?"),
        (
            "TEMPOBILL_JWT_SECRET=${A_SECRET_THAT_NOBODY_EVER_EXPORTED}",
            "TEMPOBILL_JWT_SECRET: refers to A_SECRET_THAT_NOBODY_EVER_EXPORTED, which is not set. "
            "Set it first, or put the value in single quotes.",
        ),
        (
            "TEMPOBILL_JWT_SECRET=$(cat /run/secrets/hush)",
            "TEMPOBILL_JWT_SECRET: holds shell syntax, which is not run here. "
            "Write the result, or put the value in single quotes.",
        ),
        ("hush", "line 3: is not understood. Write NAME=value."),
    ],
)
def test_a_fault_is_told_with_its_remedy_and_without_the_value(file, line, fault):
    assert faults_in(file, f"TEMPOBILL_MODE=cloud\n\n{line}\n") == [fault]


def test_every_fault_is_reported_at_once(file):
    faults = faults_in(file, "TEMPOBILL_MOED=cloud\nset TEMPOBILL_MODE=cloud\nDATABASE_ULR=x\n")
    assert [fault.split(": ")[0] for fault in faults] == ["TEMPOBILL_MOED", "line 2", "DATABASE_ULR"]
