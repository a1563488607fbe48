"""A pretend Debian machine, on which the real scripts run against fake tools."""

import platform
import shutil
import subprocess
import sys
from pathlib import Path

import packaging
import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
KIND = f"{platform.system()}-{platform.machine()}"

REAL_TOOLS = """
    bash basename cat cksum dirname env flock install ln mkdir mv nproc readlink rm rmdir sed sleep
    touch tr uname
"""

SETUP_CFG = """\
[options]
install_requires =
    alpha
[options.extras_require]
test =
    tester
"""

PYTHON_LOCK = """\
# A comment.
alpha==1
firedrake==7
h5py==3
libsupermesh==2
petsc4py==5
unused==1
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
        self.add_tools("apt-get", "cmake", "dpkg", "dpkg-query", "gcc", "git", "id", "python3")
        self.add_tools("mpiexec", "sudo", "system-python")
        # The real machine's other programs, such as its conda or its browser, must not be found.
        for tool in REAL_TOOLS.split():
            (folder / "bin" / tool).symlink_to(shutil.which(tool))
        (folder / "lib/packaging").symlink_to(Path(packaging.__file__).parent)
        (folder / "uid").write_text("0")
        (folder / "calls").touch()
        self.set_system("debian", "12")
        self.checkout = self.clone("a checkout")

    def add_tools(self, *tools):
        for tool in tools:
            (self.folder / "bin" / tool).symlink_to(self.folder / "fake_tool.sh")

    def set_system(self, name, version):
        (self.folder / "os-release").write_text(f'ID={name}\nVERSION_ID="{version}"\n')

    def clone(self, name):
        """The real scripts, around a program that prints how it was started."""
        checkout = self.folder / name
        shutil.copytree(ROOT / "scripts/lib", checkout / "scripts/lib")
        for script in ("run", "test", "python", "mpiexec"):
            shutil.copy(ROOT / "scripts" / script, checkout / "scripts")
        with (checkout / "scripts/lib/source_stack.sh").open("a") as script:
            script.write("system_python=system-python os_release=$MACHINE/os-release\n")
        (checkout / "locks").mkdir()
        (checkout / "locks/python.txt").write_text(PYTHON_LOCK)
        (checkout / "locks/remesher.in").write_text("mmgsuite=5\n")
        for lock in ("stack", "remesher"):
            (checkout / f"locks/{lock}-{KIND}.txt").write_text(f"{lock}=1=build\n")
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
            "PATH": f"{self.folder}/bin",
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
        """The packages that were compiled, by name, since some are compiled at the same time."""
        return sorted(call.split("--no-binary ")[1].split()[0] for call in self.calls("pip wheel"))


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)
