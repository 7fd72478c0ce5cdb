"""The figures of docs/quality.md and docs/models.md: python -m benchmarks.quality DATA [SET ...]

DATA holds the folders eyes, muse, ssvep and eegmat. Each person in turn is the new one: `auto` is trained on
the others, calibrated on the first windows of each class, and given the person's later trials.
"""

import argparse
import logging
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import redirect_stdout
from io import StringIO
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.quality_spoilers import SPOILERS
from raytl.cli import main as raytl
from raytl.extraction import plan_extraction
from raytl.features import FeatureStream, Recipe
from raytl.features.stream import MeasuringStream
from raytl.models import load_model
from raytl.readers.base import Request, reader_for
from raytl.readers.options import ReadOptions

_FLICKER = "f13=12-14,f17=16-18,f21=20-22,h26=25-27,h34=33-35,h42=41-43"
# The input, how it is read, the recipe, and the seconds of each class to calibrate on.
SETS = {
    "eyes": ("eyes", {"pattern": "s{subject}_{label}_{trial}.edf"}, [], 20),
    "muse": ("muse", {"pattern": "subject{subject}-{label}-{trial}.csv"}, [], 20),
    "ssvep": ("ssvep/manifest.csv", {"unit": "mV"}, ["--bands", _FLICKER, "--window", 2, "--step", 1], 20),
    "eegmat": ("eegmat", {"pattern": "Subject{subject}_{label}.edf"}, [], 20),
}
_SPOILED_SECONDS = 30
_POPS = {"spike": np.ones(2), "step": np.ones(20), "decay": np.exp(-np.arange(40) / 10)}
_POP_SIZES = (1e3, 1e4, 1e6)  # microvolts


def run(*words):
    with redirect_stdout(StringIO()):
        if raytl([*map(str, words), "--workers", "0", "--overwrite"]):
            raise SystemExit(f"raytl {words[0]} failed")


def split(item, seconds):
    """The rate, the calibration and the later trials. A class's only trial is cut, with a gap of 5 s."""
    trials = []
    for entry in item.entries:
        for trial in reader_for(entry.format).trials(entry, Request(item.options, item.layout)):
            sfreq, span = trial.recording.sfreq, trial.span
            stop = round(span.end * sfreq) if span.end else trial.recording.segments[0].stop
            trials.append((span.label, np.array(trial.recording.read(round(span.start * sfreq), stop))))
    first, later, taken, counts = [], [], Counter(), Counter(label for label, _ in trials)
    for label, x in trials:
        if (wanted := round(seconds * sfreq) - taken[label]) > 0:
            first.append((label, x[:, :wanted]))
            taken[label] += first[-1][1].shape[1]
            later += [(label, x[:, wanted + round(5 * sfreq) :])] * (counts[label] == 1)
        else:
            later.append((label, x))
    return sfreq, first, later


def labelled(personal, trials, sfreq, change=lambda x: x, **options):
    """The truth, the label, the quality and the confidence of each window of these trials."""
    results = [personal.predict(change(x), sfreq=sfreq, **options) for _, x in trials]
    truth = np.repeat([label for label, _ in trials], [len(result.time) for result in results])
    parts = [(result.label, result.quality, result.proba.max(axis=1)) for result in results]
    return truth, *map(np.concatenate, zip(*parts, strict=True))


def balanced(truth, label):
    return np.mean([np.mean(label[truth == name] == name) for name in np.unique(truth)])


def after_pops(personal, x, sfreq, rng, found):
    """Put a pop into every twelfth window of a trial, and see what becomes of the window after it."""
    clean, length = personal.stream(sfreq).push(x), round(sfreq * personal._inputs.recipe.window)
    found["ringing without a pop"] += np.char.count(clean.quality, "ringing").astype(bool).tolist()
    hit = np.arange(3, len(clean.time) - 1, 12)
    for (kind, shape), size in product(_POPS.items(), _POP_SIZES) if len(hit) else ():
        spoiled, ends = x.copy(), np.round(clean.time[hit] * sfreq).astype(int) + length
        for end in ends:
            start = end - 1 - rng.integers(length)
            spoiled[rng.integers(len(x)), start:end][: len(shape)] += size * shape[: end - start]
        result = personal.stream(sfreq).push(spoiled)
        following = np.searchsorted(clean.time, ends / sfreq - 1e-6)  # the first without the pop's samples
        following = following[following < len(clean.time)]
        changed = result.label[following] != clean.label[following]
        found["pops"] += [
            (kind, size, *pair) for pair in zip(changed, result.quality[following] == "ok", strict=True)
        ]


def study(data, name, folder, method, parts):
    path, read, recipe, seconds = SETS[name]
    extract = ["extract", data / path, *(word for key in read for word in (f"--{key}", read[key])), *recipe]
    plan = plan_extraction(str(data / path), ReadOptions(**read), Recipe())
    channels, found, rng = plan.layout.channels, defaultdict(list), np.random.default_rng(0)
    run(*extract, "--out", folder / "store")
    for number, item in enumerate(plan.subjects):
        sfreq, first, later = split(item, seconds)
        labels, signals = map(list, zip(*first, strict=True))
        train = ["--method", method, "--exclude", item.subject, "--out", folder / "model"]
        run("train", folder / "store", *train)
        model = load_model(folder / "model")
        personal = model.calibrate(signals, labels=labels, sfreq=sfreq)
        truth, label, quality, _ = labelled(personal, later, sfreq)
        ok, score = quality == "ok", balanced(truth, label)
        found["flagged"].append(1 - ok.mean())
        found["accuracy"].append(score)
        found["accuracy where ok"].append(balanced(truth[ok], label[ok]))
        found["causes"] += [text.partition(":")[0] for text in quality[~ok]]
        found["verdict"].append(
            [personal.verdict[key] for key in ("expected", "held_out")] + personal.verdict["interval"]
        )
        for each in np.unique(truth):
            found[f"flagged in {each}"].append(1 - ok[truth == each].mean())

        channel = number % len(channels)
        starts = [(each, x[:, : round(_SPOILED_SECONDS * sfreq)]) for each, x in dict(later).items()]
        for spoil, (faint, plain) in SPOILERS.items() if "spoilers" in parts else ():
            for size in [faint] * (faint is not None) + list(plain):
                spoiled = [(each, spoil(x, sfreq, size, channel, rng)) for each, x in starts]
                found[spoil, size] += labelled(personal, spoiled, sfreq)[2].tolist()

        for _, x in later if "ringing" in parts else ():
            after_pops(personal, x, sfreq, np.random.default_rng(number), found)

        if "electrode" in parts:
            gone, kept = channels[channel], [c for c in channels if c != channels[channel]]
            found["lost after calibration"].append(
                balanced(*labelled(personal, later, sfreq, without=[gone])[:2])
            )
            fewer = model.calibrate(signals, labels=labels, sfreq=sfreq, without=[gone])
            found["lost before calibration"].append(balanced(*labelled(fewer, later, sfreq)[:2]))
            run(*extract, "--channels", ",".join(kept), "--out", folder / f"without-{channel}")
            run("train", folder / f"without-{channel}", *train)
            anew = load_model(folder / "model").calibrate(
                signals, labels=labels, sfreq=sfreq, channels=channels
            )
            found["trained again without it"].append(
                balanced(*labelled(anew, later, sfreq, channels=channels)[:2])
            )
    report(name, found)


def report(name, found):
    print(f"\n{name}: means over {len(found['accuracy'])} people, in percent")
    causes, (expected, held_out, low, high) = Counter(found.pop("causes")), np.array(found.pop("verdict")).T
    if pops := found.pop("pops", []):
        print(f"  ringing without a pop        {100 * np.mean(found.pop('ringing without a pop')):5.1f}")
    for kind, size in dict.fromkeys(pop[:2] for pop in pops):
        changed, ok = np.array([pop[2:] for pop in pops if pop[:2] == (kind, size)]).T
        print(
            f"  after a {kind:5} of {size / 1000:4g} mV: the next label changes {100 * changed.mean():5.1f}, "
            f"and is called ok {100 * (changed & ok).mean():4.1f}"
        )
    for key in [key for key in found if isinstance(key, str)]:
        print(f"  {key:28} {100 * np.mean(found[key]):5.1f}   (at most {100 * np.max(found[key]):.1f})")
    print("  causes:", ", ".join(f"{cause} {n / causes.total():.0%}" for cause, n in causes.most_common()))
    later = np.array(found["accuracy"])
    for title, guess in (("expected", expected), ("held-out score", held_out)):
        print(
            f"  {title:28} {100 * guess.mean():5.1f}   mean error {100 * np.abs(guess - later).mean():.1f}, "
            f"correlation with the later score {np.corrcoef(guess, later)[0, 1]:.2f}"
        )
    inside = ((low <= later) & (later <= high)).sum()
    print(f"  inside the interval: {inside}, mean width {100 * np.mean(high - low):.0f}")
    plainly = []
    for (spoil, size), texts in [(key, value) for key, value in found.items() if not isinstance(key, str)]:
        share, plain = np.mean(np.array(texts) != "ok"), size in SPOILERS[spoil][1]
        cause, n = Counter(text.partition(":")[0] for text in texts).most_common(1)[0]
        title = f"{spoil.__name__:8}{size:<7g}{'' if plain else 'faint':6}"
        print(f"  {title}{100 * share:6.1f}   {cause} {n / len(texts):.0%}")
        plainly += [share] * plain
    if plainly:
        print(f"  plainly spoiled, flagged     {100 * np.mean(plainly):5.1f}")


def cost():
    """CPU time with the measures, over that of the features alone."""
    x = np.random.default_rng(0).normal(scale=10, size=(32, 32_000)).astype(np.float32)
    for covariances in (False, True):
        best = dict.fromkeys((FeatureStream, MeasuringStream), np.inf)
        for kind in [*best] * 15:
            stream, started = kind(Recipe(), 200, len(x), covariances=covariances), time.process_time()
            stream.push(x)
            best[kind] = min(best[kind], time.process_time() - started)
        print(f"cost, covariances {covariances}: {best[MeasuringStream] / best[FeatureStream]:.2f} times")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("sets", nargs="*", default=list(SETS))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--parts", default="spoilers,electrode,ringing")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    cost()
    for name in arguments.sets:
        with tempfile.TemporaryDirectory() as folder:
            study(arguments.data, name, Path(folder), arguments.method, arguments.parts.split(","))


if __name__ == "__main__":
    main()
