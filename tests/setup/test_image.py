"""The Dockerfile's step that makes the user, on the account files of each kind of base image."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

DOCKERFILE = Path(__file__).parents[2] / "docker/Dockerfile"
# The real tools work on a folder in place of this machine's accounts.
IN_FOLDER = """
useradd() { command useradd --prefix "$PWD" "$@"; }
userdel() { command userdel --prefix "$PWD" "$@"; }
id() { awk -F: -v uid="$2" '$3 == uid { print $1; found = 1 } END { exit !found }' etc/passwd; }
install() { :; }
"""


@pytest.mark.skipif(os.getuid() != 0 or not shutil.which("useradd"), reason="needs root's useradd")
@pytest.mark.parametrize("before", ["", "useradd --create-home --uid 1000 ubuntu"])
def test_the_user_gets_the_uid_1000_whether_or_not_it_is_taken(tmp_path, before):
    (step,) = re.findall(r"^RUN (.*useradd.*)", DOCKERFILE.read_text().replace("\\\n", ""), re.M)
    (tmp_path / "etc").mkdir()
    files = {"passwd": "", "group": "", "login.defs": "USERGROUPS_ENAB yes\n"}
    for name, text in files.items():
        (tmp_path / "etc" / name).write_text(text)
    subprocess.run(["sh", "-ec", f"{IN_FOLDER}\n{before}\n{step}"], cwd=tmp_path, check=True)
    (account,) = (tmp_path / "etc/passwd").read_text().splitlines()
    assert re.match("gark:[^:]*:1000:1000:", account)
