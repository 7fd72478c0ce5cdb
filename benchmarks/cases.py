"""Every benchmark, under the part and the heading where it is printed."""

from typing import Any, NamedTuple


class Case(NamedTuple):
    """`call` names a function of this package. It returns a `meter.Race`, a race's result, or table rows."""

    call: str
    arguments: tuple[Any, ...] = ()
    work: str = ""  # for a race: what is done
    peer: str = ""  # and what else does it


class Part(NamedTuple):
    title: str
    cases: dict[str, Case]
    columns: tuple[str, ...] = ()  # a part without columns of its own is a table of races


_DE, _TCA, _KPCA = "DE of one session", "TCA, 5,394 x 310", "KPCA, 5,394 x 310"
_VECTORS, _FILTERED = "covariances, means and tangent vectors", "the same with the band filters"
_WITH_SCIPY = "`sosfilt` and pyRiemann"
_STUDY = "MS-STM study of 15 subjects"
_ONE_TARGET = "FLADA, one target, 14 sources,"

PARTS = {
    "kernels": Part(
        "Beside the best plain code",
        {
            "de": Case("kernels:de_fft", (), _DE, "`scipy.fft.rfft` in float32, channel by channel"),
            "tca": Case(
                "kernels:tca", ("linear",), f"linear {_TCA}", "`scipy.linalg.eigh` in the primal form"
            ),
            "tca-rbf": Case("kernels:tca", ("rbf",), f"RBF {_TCA}", "`eigsh` on products with the kernel"),
            "pca": Case("kernels:pca", (), f"linear {_KPCA}", "`PCA`"),
            "kpca-rbf": Case("kernels:kpca", ("rbf",), f"RBF {_KPCA}", '`KernelPCA(eigen_solver="arpack")`'),
            "stm": Case(
                "kernels:stm_grid", (), "STM, leave-one-out over 16 x 16", "batched refits in the dual form"
            ),
        },
    ),
    "libraries": Part(
        "Beside the libraries' own functions",
        {
            "de-scipy": Case(
                "kernels:de_scipy", ("float64",), f"{_DE}, float64", "`scipy.signal.spectrogram`"
            ),
            "de-float32": Case(
                "kernels:de_scipy", ("float32",), f"{_DE}, float32", "`scipy.signal.spectrogram`"
            ),
            "de-mne": Case("kernels:de_mne", (), f"{_DE}, float64", "MNE `psd_array_welch`"),
            "kpca": Case(
                "kernels:kpca", ("linear",), f"linear {_KPCA}", '`KernelPCA(eigen_solver="arpack")`'
            ),
            "skada": Case("kernels:tca_skada", ("linear",), "linear TCA, 1,500 x 310", "SKADA"),
            "skada-rbf": Case("kernels:tca_skada", ("rbf",), "RBF TCA, 1,500 x 310", "SKADA"),
        },
    ),
    "riemann": Part(
        "Beside pyRiemann",
        {
            "vectors-8": Case("riemann:vectors", (8, False), f"{_VECTORS}, 8 channels", "pyRiemann"),
            "vectors-32": Case("riemann:vectors", (32, False), f"{_VECTORS}, 32 channels", "pyRiemann"),
            "filtered-8": Case("riemann:vectors", (8, True), f"{_FILTERED}, 8 channels", _WITH_SCIPY),
            "filtered-32": Case("riemann:vectors", (32, True), f"{_FILTERED}, 32 channels", _WITH_SCIPY),
            "tangent-study": Case(
                "riemann:study", (), "`tangent` study, 8 subjects x 16 channels", "pyRiemann and scikit-learn"
            ),
        },
    ),
    "real": Part(
        "Later trials of real people: balanced accuracy (calibration error)",
        {name: Case("riemann:real_set", (name,)) for name in ("muse", "eyes", "ssvep")},
        ("set", "pyRiemann script", "`tangent`", "`auto`", "seconds, script / `tangent`"),
    ),
    "default": Part(
        "`auto` beside its rivals on real people: balanced accuracy",
        {
            f"rivals-{name}": Case("default:rivals", (name,))
            for name in ("muse", "eyes", "ssvep", "bci2a", "valence", "arousal")
        },
        (
            "set",
            "`pooled`",
            "`calibration-only`",
            "`tangent`",
            "`auto`",
            "`--smooth auto`",
            "folds smoothed",
            "delay",
        ),
    ),
    "rank": Part(
        "One channel interpolated in the test: balanced accuracy of `auto`",
        {"interpolated": Case("default:interpolated", ("ssvep",))},
        ("set", "as recorded", "without the repair", "with it", "with it, worst channel"),
    ),
    "cap": Part(
        "A synthetic cap of 62 channels, from EDF files to balanced accuracy",
        {
            "cap-random": Case("cap:against_script", (False,)),
            "cap-local": Case("cap:against_script", (True,)),
        },
        ("mixing", "pyRiemann script", "`auto`", "seconds, script / raytl"),
    ),
    "hours": Part(
        "15 synthetic people of an hour each",
        {f"hours-{n}": Case("cap:seed_sized", (n,)) for n in (62, 128)},
        ("channels", "store per person", "`extract`", "`evaluate`", "`auto`"),
    ),
    "neural": Part(
        "Networks",
        {
            "flada": Case("neural:flada", (), "FLADA, five sources, 276 steps", "PyTorch, source by source"),
            "jda": Case("neural:jda", (), "JDA, 750 steps", "PyTorch"),
            "wganda": Case("neural:wganda", (), "WGANDA, two rounds at the paper's size", "PyTorch"),
        },
    ),
    "folds": Part(
        "One fold of each compared network, at SEED's size",
        {"network-folds": Case("networks:folds")},
        ("method", "default steps", "ms per step", "seconds per fold"),
    ),
    "studies": Part(
        "Whole studies",
        {
            "study": Case("study:whole", (True,), f"{_STUDY}, the paper's search", "scikit-learn and joblib"),
            "study-fixed": Case("study:whole", (False,), f"{_STUDY}, no search", "scikit-learn and joblib"),
            "permutations": Case(
                "study:permutations", (), "`pooled` on eyes with 1,000 permutations", "the same without them"
            ),
            "workers": Case("study:two_workers", (), f"{_STUDY}, two started workers", "one started worker"),
            "one-target": Case(
                "study:one_target", (5,), f"{_ONE_TARGET} 5 kept, two started workers", "one started worker"
            ),
            "one-target-all": Case(
                "study:one_target",
                (14,),
                f"{_ONE_TARGET} all kept, two started workers",
                "one started worker",
            ),
        },
    ),
    "costs": Part(
        "Fixed costs, and a new person",
        {
            "fixed-costs": Case("study:fixed_costs"),
            "new-person": Case("limits:new_person"),
            "new-person-32": Case("riemann:new_person"),
        },
        ("work", "time"),
    ),
    "growth": Part(
        "Growth of one fold",
        {"fold": Case("limits:growth"), "fold-covariances": Case("riemann:growth")},
        ("method", "ten times the windows: time, memory", "ten times the sources: time, memory"),
    ),
    "preprocessing": Part(
        "Extraction with an average reference and a baseline",
        {"reference": Case("extraction:preprocessing")},
        ("work", "without, s", "with, s", "ratio"),
    ),
    "memory": Part(
        "Long recordings of 32 channels: peak MB / MB written",
        {"long-recordings": Case("extraction:memory")},
        ("command", "one hour", "eight hours"),
    ),
    "scale": Part(
        "Ten times the subjects on Ray",
        {"subjects": Case("scale:measure")},
        ("", "15 subjects", "150 subjects"),
    ),
}

CASES = {name: case for part in PARTS.values() for name, case in part.cases.items()}
