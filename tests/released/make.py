"""Write synthetic outputs in the current formats: python -m tests.released.make tests/released/NAME.tar.xz

Run it once, with the commit that releases a format version.
"""

import contextlib
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from raytl.engine.core import Engine
from raytl.engine.options import EngineOptions
from raytl.methods.registry import METHODS
from raytl.storage.store import open_store
from raytl.workflows.train import train
from tests.budget import quick_spec
from tests.commands import raytl
from tests.recordings import PATTERN, write_recording, write_recordings

NEW_PERSON = "s4-{label}-1.csv"
RECORDING = "raw/s4-0-2.csv"
SPOILED = "spoiled.csv"  # the same, with one channel flat for two seconds, and then all for one

_NARROW = (
    dict.fromkeys(
        ("encoder", "classifier", "discriminator", "generator", "critic", "shallow", "deep", "common"), (4,)
    )
    | dict.fromkeys(("filters", "hidden", "branch", "rank"), 4)
    | {"widths": (2, 2, 2, 2)}
)
# Settings that store kinds of parts which the defaults do not.
_VARIANTS = [
    ("ms-stm", {"destination": "gaussian", "standardize": "calibration"}),
    ("ms-stm-semi", {"confidence": "mean", "retrain": True}),
    ("ms-stm", {"unified": True}),
    ("tca", {"kernel": "rbf", "n_components": 3}),
    ("kpca", {"separate": True, "standardize": "subject"}),
    ("ms-stm", {"features": "tangent"}),
    ("auto", {"use_unlabelled": False}),
    ("auto", {"standardize": "calibration"}),
    ("tangent", {"standardize": "subject"}),
    ("r2g-stnn", {"features": "tangent", "standardize": "calibration"}),
    ("mups", {"standardize": "calibration"}),
    ("auto", {}, "mean:3"),
    ("tangent", {}, "trial:mean:3"),
    ("mups", {}, "lds"),
    ("auto", {}, "hmm:5"),
    ("eegnet", {"align": True}),
]


def write_outputs():
    raytl(
        "extract",
        write_recordings(Path("raw"), seconds=8),
        "--pattern",
        PATTERN,
        "--bands",
        "alpha,beta",
        "--samples",
        "--out",
        "store",
    )
    raytl("evaluate", "store", "--out", "run", "--method", "pooled,ms-stm", "--calibration", 4, "--no-report")
    raytl("tune", "store", "--out", "search", "--method", "ms-stm", "--trials", 2)
    signal = np.loadtxt(RECORDING, delimiter=",", skiprows=1).T[1:]
    signal[0, 512:1024] = signal[:, 1280:1536] = 0
    write_recording(SPOILED, signal)
    for i, (name, params, *smooth) in enumerate([(name, {}) for name in METHODS] + _VARIANTS):
        spec, folder = quick_spec(name).with_params(params), f"models/{i}-{name}"
        spec = spec.with_params(
            {key: value for key, value in _NARROW.items() if key in spec.build(0).get_params()}
        )
        with Engine(EngineOptions(workers=0)) as engine:
            train(
                engine,
                open_store("store"),
                f"{folder}/model",
                spec,
                exclude=["4"],
                smooth="".join(smooth) or "none",
            )
        raytl("calibrate", f"{folder}/model", "raw", "--pattern", NEW_PERSON, "--out", f"{folder}/personal")
        raytl("predict", f"{folder}/personal", RECORDING, "--out", f"{folder}/predictions.csv")
        raytl("predict", f"{folder}/personal", SPOILED, "--out", f"{folder}/spoiled.csv")
    for cache in ("run/cache", "search/cache"):
        shutil.rmtree(cache)
    for file in Path("raw").glob("s[123]-*"):
        file.unlink()


if __name__ == "__main__":
    with (
        tarfile.open(sys.argv[1], "x:xz") as archive,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        write_outputs()
        archive.add(".")
