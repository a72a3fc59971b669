"""The tests with the lowest declared version of each dependency on Python 3.11, and the newest on Python 3.13.

python verification/environments.py [--folder DIR] [--only lowest|newest] [--demo] [PYTEST ARGUMENT ...]

Each Python is looked for on PATH, unless JAXSFS_PYTHON_LOWEST or JAXSFS_PYTHON_NEWEST names it. The environments
are thrown away, unless --folder or JAXSFS_ENVIRONMENTS names a place to keep them.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from report import HEADER, Check, pytest_checks

ROOT = Path(__file__).parents[1]
PYTHONS = {"lowest": "3.11", "newest": "3.13"}
_NOT_FOR_TESTS = ("mkdocs", "mypy", "ruff")


class Unavailable(Exception):
    """An environment cannot be made."""


def pinned(requirement):
    """The requirement held at its lower bound."""
    lowest, bounds = re.subn(r">=", "==", requirement, count=1)
    if not bounds:
        raise Unavailable(f"pyproject.toml gives no lower bound for {requirement}. Add one.")
    return lowest


def requirements(name, with_tools):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    tools = [tool for tool in project["optional-dependencies"]["dev"] if not tool.startswith(_NOT_FOR_TESTS)]
    dependencies = list(map(pinned if name == "lowest" else str, project["dependencies"]))
    return dependencies + tools if with_tools else dependencies


def is_python(program, version):
    """A version manager puts a name on PATH whether or not it runs, so the program is asked."""
    try:
        answer = subprocess.run([program, "--version"], capture_output=True, text=True)
    except OSError:
        return False
    return answer.stdout.startswith(f"Python {version}.")


def find_python(name):
    version, setting = PYTHONS[name], f"JAXSFS_PYTHON_{name.upper()}"
    if chosen := os.environ.get(setting):
        if not is_python(chosen, version):
            raise Unavailable(f"{setting} is {chosen}, which does not run as Python {version}.")
        return chosen
    for program in (sys.executable, shutil.which(f"python{version}")):
        if program and is_python(program, version):
            return program
    raise Unavailable(f"There is no working python{version} on PATH. Install it, or give its path in {setting}.")


def install(name, folder, with_tools):
    """The Python of an environment that holds this checkout. One that is kept is brought up to date."""
    python = folder / name / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        subprocess.run([find_python(name), "-m", "venv", folder / name], check=True)
    upgrade = ["--upgrade", "--upgrade-strategy", "eager"] if name == "newest" else []
    command = [python, "-m", "pip", "install", "--quiet", "--no-compile", *upgrade, "--editable", ROOT]
    if subprocess.run([*command, *requirements(name, with_tools)], stdout=sys.stderr).returncode:
        raise Unavailable(f"pip could not install the {name} versions. Its reason is above.")
    return python


def demo_check(against, python):
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-m", "jaxsfs", "demo"]
        finished = subprocess.run(command, cwd=folder, env=os.environ | {"XDG_CACHE_HOME": folder}, stdout=sys.stderr)
        has_report = Path(folder, "jaxsfs-demo/report.html").exists()
    return Check(against, "`jaxsfs demo`", "failures", int(finished.returncode != 0 or not has_report), 0)


def checks(names=tuple(PYTHONS), folder=None, arguments=(), only_demo=False):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(folder or os.environ.get("JAXSFS_ENVIRONMENTS") or scratch).resolve()
        for name in names:
            against = f"the {name} versions, Python {PYTHONS[name]}"
            try:
                python = install(name, folder, with_tools=not only_demo)
            except Unavailable as reason:
                print(reason, file=sys.stderr)
                yield Check(against, "installing", "failures", 1, 0)
                continue
            if only_demo:
                yield demo_check(against, python)
            else:
                yield from pytest_checks(against, arguments or ["-n", "2", "--dist", "loadfile"], python)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--folder", metavar="DIR", help="keep the environments here, and reuse them")
    parser.add_argument("--only", choices=PYTHONS, help="make and test one environment")
    parser.add_argument("--demo", action="store_true", help="run `jaxsfs demo` in place of the tests")
    options, arguments = parser.parse_known_args()
    found = list(checks([options.only] if options.only else PYTHONS, options.folder, arguments, options.demo))
    print(HEADER, *found, sep="\n")
    return 0 if all(check.passed for check in found) else 1


if __name__ == "__main__":
    sys.exit(main())
