"""A pretend Debian machine, on which the real scripts run against fake tools."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import packaging
import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]

SETUP_CFG = """\
[options]
install_requires =
    alpha
[options.extras_require]
test =
    tester
"""

PROGRAM = """\
import json, os, sys
print(json.dumps(dict(file=__file__, cwd=os.getcwd(), args=sys.argv[1:], env=dict(os.environ))))
sys.exit(int(os.environ.get("EXIT_STATUS", 0)))
"""


class Machine:
    def __init__(self, folder):
        self.folder = folder
        self.cache = folder / "home/.cache/gark-fem"
        for name in ("bin", "debs", "home", "lib"):
            (folder / name).mkdir()
        shutil.copy(HERE / "fake_tool.sh", folder)
        for tool in [
            "apt-get",
            "cmake",
            "dpkg",
            "dpkg-query",
            "gcc",
            "git",
            "id",
            "python3",
            "sudo",
            "system-python",
        ]:
            (folder / "bin" / tool).symlink_to(folder / "fake_tool.sh")
        (folder / "lib/packaging").symlink_to(Path(packaging.__file__).parent)
        (folder / "uid").write_text("0")
        (folder / "calls").touch()
        self.set_system("debian", "12")
        self.checkout = self.clone("a checkout")

    def set_system(self, name, version):
        (self.folder / "os-release").write_text(f'ID={name}\nVERSION_ID="{version}"\n')

    def clone(self, name):
        """The real scripts, around a program that prints how it was started."""
        checkout = self.folder / name
        shutil.copytree(ROOT / "scripts/lib", checkout / "scripts/lib")
        for script in ("run", "test", "python"):
            shutil.copy(ROOT / "scripts" / script, checkout / "scripts")
        with (checkout / "scripts/lib/recipe.sh").open("a") as recipe:
            recipe.write("system_python=system-python os_release=$MACHINE/os-release\n")
        (checkout / "setup.cfg").write_text(SETUP_CFG)
        (checkout / "gark_fem").mkdir()
        (checkout / "gark_fem/__init__.py").touch()
        (checkout / "gark_fem/__main__.py").write_text(PROGRAM)
        return checkout

    def make_venv(self, venv):
        command = [self.folder / "bin/system-python", "-m", "venv", venv]
        subprocess.run(command, env=self.environment(), check=True, capture_output=True)
        self.calls()

    def activate_firedrake(self):
        """Returns the variables that activate a Firedrake of the user's own."""
        venv = self.folder / "own-venv"
        self.make_venv(venv)
        (venv / "site/firedrake.py").touch()
        (venv / "site/firedrake-7.dist-info").mkdir()
        (venv / "site/firedrake-7.dist-info/METADATA").write_text("Name: firedrake\nVersion: 7\n")
        return {"VIRTUAL_ENV": str(venv), "PATH": f"{venv}/bin:{self.environment()['PATH']}"}

    def environment(self):
        return {
            "MACHINE": str(self.folder),
            "REAL_PYTHON": sys.executable,
            "HOME": str(self.folder / "home"),
            "PATH": f"{self.folder}/bin:{os.defpath}",
        }

    def start(self, script, *args, checkout=None, cwd=None, **variables):
        return subprocess.Popen(
            [(checkout or self.checkout) / "scripts" / script, *args],
            cwd=cwd or self.folder,
            env=self.environment() | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,  # so that KILL_AT kills this process group and no other
        )

    def run(self, *args, status=0, stdin="", **options):
        """Returns standard output and standard error."""
        process = self.start(*args, **options)
        out, err = process.communicate(stdin, timeout=60)
        assert process.returncode == status, err
        return out, err

    def calls(self, prefix=""):
        """The calls of tools since this was last asked."""
        log = self.folder / "calls"
        lines = log.read_text().splitlines()
        log.write_text("")
        return [line.strip() for line in lines if line.startswith(prefix)]

    def compiled(self):
        return [call.split("--no-binary ")[1].split()[0] for call in self.calls("pip wheel")]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)
