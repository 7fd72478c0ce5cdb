"""Set up raytl in .venv, then use it. Needs only Python 3.11 or later.

python3 bootstrap.py demo        any raytl command: demo, extract, evaluate, ...
python3 bootstrap.py test        the tests; further arguments go to pytest
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("raytl needs Python 3.11 or later, but this is " + sys.version.split()[0] + ".")

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
CPU_TORCH = "torch==2.13.0+cpu"
CPU_TORCH_INDEX = "https://download.pytorch.org/whl/cpu"


def pip(*arguments: str, quiet: bool = False) -> bool:
    command = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments]
    return subprocess.call(command, stdout=sys.stderr, stderr=subprocess.DEVNULL if quiet else None) == 0


def has_nvidia_gpu() -> bool:
    tool = shutil.which("nvidia-smi")
    return tool is not None and b"GPU" in subprocess.run([tool, "-L"], capture_output=True).stdout


def install_torch() -> bool:
    """On Linux, PyPI's torch brings several GB of CUDA. Without a GPU, take the CPU build."""
    if sys.platform != "linux" or has_nvidia_gpu():
        return True
    # pip's own sources come first, so that a mirror or a folder of wheels is enough.
    return pip(CPU_TORCH, quiet=True) or pip(CPU_TORCH, "--index-url", CPU_TORCH_INDEX)


def set_up(extras: str) -> None:
    """Install what is missing. A stamp skips this until pyproject.toml changes."""
    stamp = ENVIRONMENT / f"raytl-{extras}.stamp"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing raytl into {ENVIRONMENT}. This takes a few minutes, once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("raytl-*.stamp")):
        venv.create(ENVIRONMENT, with_pip=True)
    if not (install_torch() and pip("--editable", f"{ROOT}[{extras}]")):
        sys.exit("The installation failed, as pip says above. Check the network, and run this again.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if not arguments:
        sys.exit(__doc__)
    testing = arguments[0] == "test"
    set_up("neural,s3,test" if testing else "neural")
    command = (
        ["pytest", "-n", "2", "--dist", "loadfile", *arguments[1:]] if testing else ["raytl", *arguments]
    )
    os.environ["PATH"] = os.pathsep.join([str(Path(PYTHON).parent), os.environ.get("PATH", "")])
    if testing:
        os.chdir(ROOT)
    if os.name == "nt":
        return subprocess.call([PYTHON, "-m", *command])
    os.execv(PYTHON, [PYTHON, "-m", *command])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
