"""How the classes were told apart, and where on the scalp they differ."""

from collections.abc import Iterator

import numpy as np

from raytl.common.dataset import Layout
from raytl.evaluation.summary import class_counts
from raytl.report import phrases
from raytl.report.blocks import Block, Folded, Gallery, Table
from raytl.report.facts.folds import Evidence
from raytl.report.figures import calibration, scalp, scores
from raytl.storage.run import Run, marks_of


def classes(run: Run, evidence: Evidence) -> Iterator[Block]:
    names, found = run.header["classes"], evidence.methods.items()
    if "counts" in run.header["store"]:
        yield Folded("Each subject's trials (and windows) in each class", Table(*class_counts(run)))
    yield Gallery(
        [scores.confusion(entry, each.recall.value(), names) for entry, each in found if each.recall],
        "Confusion matrices: the percentage of each true class's windows, averaged over subjects.",
    )
    yield Gallery(
        [scores.roc(entry, each.roc.value(), names) for entry, each in found if each.roc],
        "ROC curves of each class against the rest. Subjects' curves are averaged at each false positive "
        "rate.",
    )
    yield Gallery(
        [calibration.reliability(entry, each.reliability) for entry, each in found if each.recall],
        "Reliability: how often a label was right, against the probability that the method gave it, over all "
        "subjects' test windows. A point under the diagonal is overconfidence. Bars count the windows.",
    )


def scalp_maps(run: Run, evidence: Evidence) -> Iterator[Block]:
    layout, classes = run.header["store"]["layout"], run.header["classes"]
    channels, bands = layout["channels"], layout["bands"]
    if Layout(**layout).montage and evidence.contrasts and (places := scalp.positions(channels)):
        values = evidence.significant_contrasts().reshape(len(classes), len(channels), len(bands))[
            :, list(places)
        ]
        unknown = [name for i, name in enumerate(channels) if i not in places]
        yield Gallery(
            [scalp.maps(values, np.array(list(places.values())), classes, bands, marks_of(run.header, []))],
            "Each class's mean feature less the mean of the classes, in the test windows of the "
            f"{phrases.count(len(evidence.contrasts), 'target')} with every class. "
            "Red is higher and blue lower. "
            "An electrode is blank unless a t-test over subjects finds a difference, at a false discovery "
            "rate of 5%. Each band's range stands above its maps, in the features' units. The nose is up. "
            "These maps describe the data; --importance shows what a method uses."
            + f" Left out, for want of a position: {phrases.listed(unknown)}."
            * bool(unknown),
        )


def mapped_maps(run: Run, evidence: Evidence) -> Iterator[Block]:
    layout, order = run.header["store"]["layout"], list(run.header["settings"]["methods"])
    channels, bands, shown = layout["channels"], layout["bands"], evidence.shown("mapped_means")
    if not (shown and Layout(**layout).montage and (places := scalp.positions(channels))):
        return
    entry, target, means = min(shown, key=lambda found: order.index(found[0].name))
    grids = {
        stage: means[stage].reshape(-1, len(channels), len(bands))[:, list(places)] for stage in scalp.STAGES
    }
    yield Gallery(
        [
            scalp.mapped(
                entry,
                band,
                {stage: grid[..., bands.index(band)] for stage, grid in grids.items()},
                np.array(list(places.values())),
                run.header["classes"],
                f"target {target}, into its best source, {means['source_name']}",
            )
            for band in [name for name in bands if name in ("beta", "gamma")] or bands[-2:]
        ],
        "One target's mean features before and after style transfer mapping, beside those of the source that "
        "it was mapped into. The calibration should come close, since the map is fitted to it; the test "
        "windows show whether that carries over. Test labels only sort the windows into rows.",
    )
