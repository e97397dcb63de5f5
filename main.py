"""Starts Cellbench from a checkout, installing what it needs into `.venv` on first use.

    python main.py                opens the window
    python main.py test           runs the tests; further arguments go to pytest
    python main.py installer ZIP  builds the installer for Windows; see docs/install.md
    python main.py ARGUMENTS      is `cellbench ARGUMENTS`

Standard library only.
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST_PYTHON = (3, 11)
PACKAGES = ("app", "db", "drivers", "estimators")


def interpreter(root: Path) -> Path:
    return root / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def fingerprint(root: Path) -> str:
    """Changes when the dependencies do, or when the checkout is moved."""
    wanted = [(root / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")]
    return hashlib.sha256(b"".join([*wanted, os.fsencode(root)])).hexdigest()


def install_step(*command: object) -> None:
    # Standard output is kept for the command's own result, which may be JSON.
    if subprocess.run([str(part) for part in command], stdout=sys.stderr).returncode:
        sys.exit(
            "The install failed; the reason is above. Mend that (it needs a network, and on "
            "Debian the python3-venv package) and run this again."
        )


def prepare(root: Path, testing: bool) -> None:
    """Make `.venv` hold the pinned dependencies."""
    # The stamp is written last, so an install that was cut short has none.
    stamp = root / ".venv" / "cellbench-installed"
    whole = stamp.exists() and interpreter(root).exists()
    installed = stamp.read_text(encoding="ascii").split() if whole else []
    if fingerprint(root) in installed and ("test" in installed or not testing):
        return
    testing = testing or "test" in installed
    stamp.unlink(missing_ok=True)
    if installed:
        print("Installing the pinned dependencies that .venv lacks.", file=sys.stderr)
    else:
        print("Creating .venv and installing the dependencies there, once.", file=sys.stderr)
        install_step(sys.executable, "-m", "venv", "--clear", root / ".venv")
    pip = (interpreter(root), "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    project = f"{root}[test]" if testing else root
    install_step(*pip, "--constraint", root / "constraints.txt", "--editable", project)
    # As an ordinary install would, so that the first start is as quick as the later ones.
    install_step(interpreter(root), "-m", "compileall", "-q", *(root / name for name in PACKAGES))
    stamp.write_text(fingerprint(root) + (" test" if testing else ""), encoding="ascii")


def hand_over(command: "list[str]") -> int:
    if os.name != "nt":
        os.execv(command[0], command)
    # Windows has no exec. The child gets Ctrl-C too, and needs time to switch the bench off.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    return subprocess.call(command)


def main(arguments: "list[str]") -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"Cellbench needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    testing, building = arguments[:1] == ["test"], arguments[:1] == ["installer"]
    try:
        prepare(ROOT, testing or building)
    except KeyboardInterrupt:
        sys.exit("The install was interrupted, and will be redone next time.")
    except OSError as error:
        sys.exit(f"Cellbench cannot be installed in {ROOT}: {error}")
    python = str(interpreter(ROOT))
    if testing:
        os.chdir(ROOT)
        # One more than the cores, since many tests wait for a process.
        workers = f"--numprocesses={min((os.cpu_count() or 1) + 1, 4)}"
        sharing = [workers, "--dist=loadfile", "--no-loadscope-reorder"]
        return hand_over([python, "-m", "pytest", *sharing, *arguments[1:]])
    if building:
        return hand_over([python, "-P", "-m", "app._installer.build", *arguments[1:]])
    # -P keeps a folder named `app` or `db` in the user's directory from shadowing ours.
    return hand_over([python, "-P", "-m", "app", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
