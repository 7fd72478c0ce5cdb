"""Set up raytl in .venv, then use it. Needs only Python 3.11 or later.

python3 bootstrap.py demo        any raytl command: demo, extract, evaluate, ...
python3 bootstrap.py test        the tests; further arguments go to pytest
python3 bootstrap.py quick       the tests without those that need Ray and a few slow ones
python3 bootstrap.py lowest      the tests in .venv-lowest, with each dependency at its lower bound
"""

import ast
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("raytl needs Python 3.11 or later, but this is " + sys.version.split()[0] + ".")

ROOT = Path(__file__).resolve().parent
LOWEST = __name__ == "__main__" and sys.argv[1:2] == ["lowest"]
ENVIRONMENT = ROOT / (".venv-lowest" if LOWEST else ".venv")
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
CPU_TORCH = "torch==2.13.0+cpu"
CPU_TORCH_INDEX = "https://download.pytorch.org/whl/cpu"
PYTEST = ["pytest", "-n", "2", "--dist", "loadfile", "--no-loadscope-reorder"]
SUITES = {
    "test": PYTEST,
    "quick": [*PYTEST, "-m", "not ray and not slow"],
    # Old libraries use what the newest of their own dependencies have deprecated.
    # The oldest Ray asks for no token, and does not know that setting of cluster.yaml.
    "lowest": [*PYTEST, "-W", "ignore::DeprecationWarning", "-k", "not rays_schema and not wrong_token"],
}


def tool(*arguments: str, quiet: bool = False, **settings: str) -> bool:
    """Run a module of the environment, with these further variables, and return whether it succeeded."""
    errors, variables = subprocess.DEVNULL if quiet else None, settings | dict(os.environ)
    return subprocess.call([PYTHON, "-m", *arguments], stdout=sys.stderr, stderr=errors, env=variables) == 0


def pip(*arguments: str, quiet: bool = False) -> bool:
    return tool("pip", *arguments, "--quiet", "--disable-pip-version-check", quiet=quiet)


def pip_config() -> str:
    return subprocess.run([PYTHON, "-m", "pip", "config", "list"], capture_output=True, text=True).stdout


def uv_settings(config: str) -> dict[str, str] | None:
    """The variables that send uv where `pip config list` says that pip goes. None if uv cannot follow."""
    lines = (line.partition("=") for line in config.splitlines())
    values = {key: ast.literal_eval(value) for key, _, value in lines}
    found = {
        key.removeprefix(section): value
        for section in ("global.", "install.", ":env:.")  # the later one wins
        for key, value in values.items()
        if key.startswith(section)
    }
    if found.keys() & {"no-index", "proxy", "client-cert"}:
        return None
    names = {"index-url": "UV_DEFAULT_INDEX", "cert": "SSL_CERT_FILE"}
    return {name: found[key] for key, name in names.items() if key in found}


def install_with_uv(arguments: list[str]) -> bool:
    """uv takes seconds where pip takes minutes. It fails in silence, since pip has the next try."""
    settings = uv_settings(pip_config())
    return (
        settings is not None
        and pip("install", "--only-binary", "uv", "uv", quiet=True)
        and tool("uv", "pip", "install", "--python", PYTHON, *arguments, quiet=True, **settings)
    )


def has_nvidia_gpu() -> bool:
    program = shutil.which("nvidia-smi")
    return program is not None and b"GPU" in subprocess.run([program, "-L"], capture_output=True).stdout


def lower_bounds(extras: str) -> list[str]:
    """Each `name>=version` of pyproject.toml as `name==version`. The test tools keep their newest."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    chosen = [project["optional-dependencies"][extra] for extra in extras.split(",") if extra != "test"]
    return [
        re.sub(r">=([^,]+).*", r"==\1", one) for group in (project["dependencies"], *chosen) for one in group
    ]


def install(extras: str, compiled: bool) -> bool:
    arguments = ["--editable", f"{ROOT}[{extras}]", "--compile" if compiled else "--no-compile"]
    with tempfile.TemporaryDirectory() as wheels:
        if LOWEST:
            arguments += lower_bounds(extras)
        # On Linux, PyPI's torch brings several GB of CUDA. Without a GPU, take the CPU build.
        elif sys.platform == "linux" and not has_nvidia_gpu():
            arguments += [CPU_TORCH, "--find-links", wheels]
            download = ["download", CPU_TORCH, "--no-deps", "--dest", wheels]
            present = any(ENVIRONMENT.glob(f"lib/*/site-packages/{CPU_TORCH.replace('==', '-')}.dist-info"))
            # pip's own sources come first, so that a mirror or a folder of wheels is enough.
            if not (present or pip(*download, quiet=True) or pip(*download, "--index-url", CPU_TORCH_INDEX)):
                return False
        return install_with_uv(arguments) or pip("install", *arguments)


def set_up(extras: str) -> None:
    """Install what is missing. A stamp skips this until pyproject.toml changes."""
    stamp = ENVIRONMENT / f"raytl-{extras}.stamp"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing raytl into {ENVIRONMENT}. This can take a few minutes, once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("raytl-*.stamp")):
        venv.create(ENVIRONMENT, with_pip=True)
    # Python compiles a module when it first imports it, and keeps the result unless it is told not to.
    if not install(extras, compiled=bool(os.environ.get("PYTHONDONTWRITEBYTECODE"))):
        sys.exit("The installation failed, as pip says above. Check the network, and run this again.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] in SUITES:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start hundreds of processes
        os.chdir(ROOT)
        set_up("neural,s3,live,test")
        command = [*SUITES[arguments[0]], *arguments[1:]]
    else:
        set_up("neural,live")
        command = ["raytl", *arguments]
    os.environ["PATH"] = os.pathsep.join([str(Path(PYTHON).parent), os.environ.get("PATH", "")])
    if os.name == "nt":
        return subprocess.call([PYTHON, "-m", *command])
    os.execv(PYTHON, [PYTHON, "-m", *command])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
