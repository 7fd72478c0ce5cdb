"""How the run was made: a paragraph for a paper, the works to cite, and all settings."""

from collections import Counter
from collections.abc import Iterator

from raytl.common.windows import GAP_SECONDS
from raytl.evaluation.held_out import MOST_PARTS
from raytl.evaluation.protocols import DESCRIPTIONS
from raytl.features.smoothing import by_trial, looks_ahead
from raytl.report.blocks import Block, Code, Folded, Table
from raytl.report.papers import bibtex, papers_of
from raytl.report.phrases import count, listed
from raytl.report.sections.recipe import features_in_words, preprocessing_in_words
from raytl.storage.run import Run


def protocol(run: Run) -> Iterator[Block]:
    yield " ".join([_data(run), *_selection(run), _design(run), _smoothing(run), _software(run)])
    yield (
        "All methods are scored on the same test windows, and none is handed their labels. Target data says "
        "what a method used of the target: its calibration, its test windows without labels, both or none."
    )
    yield (
        "Sessions, sources and seeds are averaged within a subject, and all tests count subjects. Targets "
        "that share sources are not wholly independent, so intervals may be somewhat too narrow."
    )


def _data(run: Run) -> str:
    store = run.header["store"]
    layout, recipe = store["layout"], store["recipe"]
    said = (
        f"The data hold {count(len(store['subjects']), 'subject')} and the classes "
        f"{listed(run.header['classes'])}. Each window has {count(len(layout['feature_names']), 'feature')}"
    )
    if not (layout["from_signal"] and recipe):
        return f"{said}, read ready-made{' and already smoothed' * layout['smoothed']}."
    said += (
        f": {features_in_words(recipe, layout)} {preprocessing_in_words(recipe, store.get('recorded', {}))}"
    )
    said = said.rstrip()
    if readers := [label for label, names in run.header["inputs"].items() if "covariances" in names]:
        some = (
            f", of {count(len(chosen), 'channel')}," if (chosen := layout.get("covariance_channels")) else ""
        )
        said += f" Each band's covariance matrix{some} was given to {listed(readers)}."
    if readers := [label for label, names in run.header["inputs"].items() if "signal" in names]:
        said += f" The window's signal, which is never smoothed, was given to {listed(readers)} instead."
    for label, length in run.header.get("run_lengths", {}).items():
        said += f" Each window came to {label} with the {length - 1} before it, even across a trial's end."
    return said


def _selection(run: Run) -> Iterator[str]:
    settings = run.header["settings"]
    if rule := settings.get("label"):
        yield f"The classes come from the rule “{rule}”, and trials to which it gives none are left out."
    if channels := settings.get("channels") and run.header["store"]["layout"]["channels"]:
        yield f"The channels are {listed(channels)}."
    if names := settings.get("exclude"):
        yield f"Left out are the subjects {listed(names)}."
    if stores := settings.get("source_store"):
        yield f"The sources are all sessions in {listed([url.rpartition('/')[2] for url in stores])}."
    if names := settings.get("sources"):
        yield f"Only the subjects {listed(names)} serve as sources."
    for url, names in run.header["store"].get("interpolated", {}).items():
        yield f"In {url.rpartition('/')[2]}, spherical splines give {listed(names)}, which it lacks."


def _design(run: Run) -> str:
    settings = run.header["settings"]
    n, n_trials = settings["calibration"], settings["calibration_trials"] or 0
    across = "Each subject who is not from a source store is the target in turn."
    said = [across if settings.get("source_store") else DESCRIPTIONS[settings["protocol"]]]
    turns = settings.get("unseen") or settings["protocol"] == "within-subject"
    if column := settings.get("unseen"):
        said.append(
            f"The values of {column} are tested in up to {MOST_PARTS} parts, each by a model "
            "whose sources and "
            "calibration had none of them. Every trial is tested once."
        )
    if drawn := settings["source_windows"]:
        said.append(f"The sources give a random {count(drawn, 'window')} at most, in equal shares.")
    if n or n_trials:
        first = "each class's first " + (f"{n_trials} trials" if n_trials > 1 else "trial")
        part = f"{count(n, 'window')} from the start of {first}" if n else first
        rest = " among those that are not under test" if turns else ", and the test is the other trials"
        said.append(f"Calibration is {part}{rest}.")
    else:
        said.append("There is no calibration: all of the target's windows are tested.")
    if any(row["split"] == "within-trial" for row in run.rows):
        said.append(
            f"A class with one trial is tested on the rest of it, after a gap of at least {GAP_SECONDS:g} s "
            "and one window (one row, in a table without a clock), and marked within-trial."
        )
    if early := list(dict.fromkeys(row["method"] for row in run.rows if row["uses_unlabelled"])):
        said.append(f"The test windows were given in advance, without labels, to {listed(early)}.")
    elif settings["live"]:
        said.append("No method sees a test window before it labels it.")
    return " ".join(said)


def _smoothing(run: Run) -> str:
    spec, live = (run.header["settings"][key] for key in ("smooth", "live"))
    if by_trial(spec):
        return f"Features are smoothed inside each trial, calibration and test apart ({spec})."
    if spec == "none":
        return "raytl applies no smoothing."
    way = "forwards and backwards" if looks_ahead(spec) and not live else "from past windows alone"
    return (
        f"Probabilities are smoothed over the test windows in their order, {way}, blind to trials ({spec})."
    )


def _software(run: Run) -> str:
    return f"The score is balanced accuracy, averaged over subjects. It was computed with {versions(run)}."


def versions(run: Run) -> str:
    """Those of the workers that scored the folds, which a resumed run may have several of."""
    last = ", ".join(map(" ".join, run.header["versions"].items()))
    folds = Counter(row.get("versions", last) for row in run.rows) or Counter([last])
    return "; ".join(text + f" ({count(n, 'fold')})" * (len(folds) > 1) for text, n in folds.items())


def references(run: Run) -> Iterator[Block]:
    if cited := papers_of(run):
        rows = [[", ".join(methods), paper.text] for paper, methods in cited.items()]
        yield Table(
            ["Method", "Paper"], rows, 2, "The manual lists where each method departs from its paper."
        )
        yield Folded("As BibTeX, also saved as references.bib", Code(bibtex(cited)))
