"""Installs simrtd as a user would, in a new environment outside the checkout, and runs an example of each command.

    python3.11 .ci/install.py wheel lowest --tests tests/cli tests/report
    python3.13 .ci/install.py git newest

The environment has the Python that runs this script. `git` installs the last commit, and `wheel` the files as they are.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import tomllib
import urllib.request
import venv
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
COMMANDS = """
--version
examples all
schema
check bsm1.yaml
run bsm1.yaml
run recycle_reactor.yaml --json --out run
compare tank_then_pipe.yaml pipe_then_tank.yaml --out compare
sweep tank_repair.yaml --over bypass=0:0.3:6 --over dead=0:0.5:6 --jobs 2 --out sweep
solve tank_repair.yaml --vary bypass --target conversion.A=0.9
optimize best_intermediate.yaml --vary "heated_to=20 degC:90 degC" --maximize product_yield.B --out optimize
analyze data/contact_tank_log.csv --window 23:15 00:35 --pulse 2 --start 23:58 --out analyze
fit data/failing_tank.csv --model failing_tank.yaml --free bypass,dead --amount "250 g" --out fit
uncertainty failing_tank.yaml --from fit --samples 32 --target conversion.A --out uncertainty
calibrate ester_hydrolysis.yaml data/ester_batches.csv --free k40,energy --column ester=flask.ester --out calibrate
""".strip().splitlines()
# In seconds.
PATIENCE = 120


def call(*words: str | Path) -> str:
    """Ends the script if the command fails. Warnings are shown, and the output is given back."""
    print(shlex.join([Path(words[0]).name, *map(str, words[1:])]), flush=True)
    done = subprocess.run(words, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode:
        sys.exit(f"{done.stdout}\nThat failed.")
    return done.stdout


def lowest_versions() -> list[str]:
    """Each floor of pyproject.toml as an exact version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + extras["app"] + extras["cluster"]
    floors = (re.match(r"([\w-]+)\S*>=([\d.]+)", each) for each in requirements)
    return [f"{floor[1]}=={floor[2]}" for floor in floors if floor]


def fetch_the_page(simrtd: Path) -> None:
    print("simrtd app laminar.yaml --no-browser", flush=True)
    with subprocess.Popen([simrtd, "app", "laminar.yaml", "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().removeprefix("The page is at ").strip()
            # The page is on this machine, so no proxy must be asked for it.
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            if b"Laminar flow in a tube" not in opener.open(address, timeout=PATIENCE).read():
                sys.exit("The page does not show the scenario.")
        finally:
            server.terminate()


def check(source: str, versions: str, tests: list[Path]) -> None:
    """In the current folder, which is empty."""
    venv.create("environment", with_pip=True)
    programs = Path("environment", "Scripts" if os.name == "nt" else "bin").resolve()
    pip = programs / "python", "-m", "pip", "--disable-pip-version-check"
    Path("versions.txt").write_text("\n".join(lowest_versions() if versions == "lowest" else []))
    # Users need no compiler, so every dependency must come as a wheel.
    install = *pip, "install", "--no-compile", "--only-binary", ":all:", "--constraint", "versions.txt"
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", "dist", ROOT)
        address = next(Path("dist").glob("*.whl")).resolve().as_uri()
    else:
        # The pip of Python 3.11 takes no URL of a repository without a host.
        repository = ROOT.as_uri().replace("file://", "git+file://localhost")
        address = f"{repository}@{call('git', '-C', ROOT, 'rev-parse', 'HEAD').strip()}"

    # The extras come later, so that they cannot hide a missing dependency.
    call(*install, f"simrtd @ {address}")
    print(*call(*pip, "list", "--format", "freeze").split())
    for command in COMMANDS:
        call(programs / "simrtd", *shlex.split(command))
    call(*install, f"simrtd[app,cluster] @ {address}")
    fetch_the_page(programs / "simrtd")
    if tests:
        call(*install, f"simrtd[dev] @ {address}")
        print(call(programs / "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *tests))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", choices=["wheel", "git"])
    parser.add_argument("versions", choices=["lowest", "newest"], help="of the dependencies")
    parser.add_argument("--tests", nargs="+", default=[], type=Path, help="tests to run on what is installed")
    arguments = parser.parse_args()
    tests = [path.resolve() for path in arguments.tests]
    os.environ.pop("PYTHONPATH", None)
    with TemporaryDirectory() as folder, chdir(folder):
        check(arguments.source, arguments.versions, tests)
    print(f"All went well on Python {sys.version.split()[0]}.")
