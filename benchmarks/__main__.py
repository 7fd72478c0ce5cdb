"""python -m benchmarks [NAME ...] runs all cases or the named ones, each in a fresh process."""

import json
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

FOLDER = object()  # stands for a scratch folder

# name -> (work, peer, target ratio, module, function, arguments)
RACES: dict[str, tuple[Any, ...]] = {
    "de": ("DE, float64 signal", "SciPy spectrogram", 5, "kernels", "de_scipy", "float64"),
    "de-float32": ("DE, float32 signal", "SciPy spectrogram", 5, "kernels", "de_scipy", "float32"),
    "de-mne": ("DE, float64 signal", "MNE psd_array_welch", None, "kernels", "de_mne"),
    "tca": ("linear TCA", "SKADA", 500, "kernels", "tca", "linear"),
    "tca-rbf": ("RBF TCA", "SKADA", 10, "kernels", "tca", "rbf"),
    "kpca": ("linear KPCA", "KernelPCA", 200, "kernels", "kpca", "KernelPCA"),
    "pca": ("linear KPCA", "PCA", None, "kernels", "kpca", "PCA"),
    "stm": ("STM, leave-one-out over 16 x 16", "refitting", 1000, "kernels", "stm_grid"),
    "flada": ("FLADA, five sources", "plain PyTorch", 2.5, "neural", "flada"),
    "jda": ("JDA steps", "plain PyTorch", 1.5, "neural", "jda"),
    "wganda": ("WGANDA steps", "plain PyTorch", 1.5, "neural", "wganda"),
    "study": ("MS-STM study, the paper's search", "plain scikit-learn", 10, "study", "whole", FOLDER, True),
    "study-fixed": (
        "MS-STM study, beta and gamma given",
        "plain scikit-learn",
        None,
        "study",
        "whole",
        FOLDER,
        False,
    ),
    "workers": ("default MS-STM study, two workers", "one worker", 1.7, "study", "two_workers", FOLDER),
}
FIGURES: dict[str, tuple[Any, ...]] = {
    "machine": ("limits", "machine"),
    "new-person": ("limits", "new_person"),
    "growth": ("limits", "growth"),
    "fixed-costs": ("study", "fixed_costs", FOLDER),
    "scale": ("scale", "measure"),
}


def run_here(name: str) -> dict[str, Any]:
    from benchmarks import meter

    module_name, function, *arguments = FIGURES.get(name) or RACES[name][3:]
    module = import_module(f"benchmarks.{module_name}")
    with tempfile.TemporaryDirectory() as folder:
        case = getattr(module, function)(*(Path(folder) if value is FOLDER else value for value in arguments))
        if isinstance(case, dict):
            return case
        return meter.run(meter.Race(*case)) | {"flops": getattr(module, "FLOPS", {}).get(name)}


def run_apart(name: str) -> dict[str, Any] | None:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command = [sys.executable, "-m", "benchmarks", "--here", name]
    done = subprocess.run(command, env=os.environ | threads, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1]) if done.returncode == 0 else None


def race_row(name: str, result: dict[str, Any]) -> str:
    work, peer, target = RACES[name][:3]
    ratio = result["peer_s"] / result["ours_s"]
    cells = [
        work,
        peer,
        f"{result['ours_s']:.3g}"
        + (f" ({result['flops'] / result['ours_s'] / 1e9:.0f} GFLOP/s)" if result.get("flops") else ""),
        f"{result['peer_s']:.3g}",
        f"{ratio:.3g}x" if ratio < 100 else f"{ratio:,.0f}x",
        f"{target}x" + ", missed" * (ratio < target) if target else "",
        f"{result['ours_mb']:.0f} / {result['peer_mb']:.0f}" if "ours_mb" in result else "",
        "yes" if result["agree"] else "NO",
    ]
    return f"| {' | '.join(cells)} |"


def main(names: list[str]) -> int:
    """Return 1 if a case broke or its answers disagree. A missed target is a result, not a failure."""
    if names[:1] == ["--here"]:
        print(json.dumps(run_here(names[1])))
        return 0
    if set(names) - {*RACES, *FIGURES}:
        sys.exit(f"{__doc__}\nNames: {', '.join([*RACES, *FIGURES])}")
    print(
        "| work | peer | raytl, s | peer, s | ratio | target | peak MB, raytl / peer | agree |\n"
        + "|---" * 8
        + "|"
    )
    status = 0
    for name in (name for name in [*RACES, *FIGURES] if name in names or not names):
        if (result := run_apart(name)) is None:
            print(f"{name} failed. The peers install with: pip install -e '.[neural,test,peers]'", flush=True)
        elif name in RACES:
            print(race_row(name, result), flush=True)
        else:
            lines = (f"- {key}: {f'{v:.3g}' if isinstance(v, float) else v}" for key, v in result.items())
            print(f"\n{name}", *lines, sep="\n", flush=True)
        status |= result is None or not result.get("agree", True)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
