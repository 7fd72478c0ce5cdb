"""Which bands and channels each method relies on."""

from collections.abc import Iterator

import numpy as np

from raytl.report.blocks import Block, Cell, Gallery, Table, folded_if_long
from raytl.report.facts.importance import importance_of
from raytl.report.facts.ranking import Findings, Test
from raytl.report.figures import scalp
from raytl.report.phrases import NONE, interval, percent
from raytl.storage.run import Run


def importance(run: Run, findings: Findings) -> Iterator[Block]:
    if not (found := {entry: kinds for entry in findings.entries if (kinds := importance_of(entry))}):
        return
    yield (
        "A band's or a channel's importance is the balanced accuracy that the calibrated model loses when it "
        "is shuffled among the test windows. Nothing is refitted. A channel whose neighbours carry the same "
        "information can be informative and still have no importance."
    )
    channels = run.header["store"]["layout"]["channels"]
    if "channel" in next(iter(found.values())) and (places := scalp.positions(channels)):
        tests = [[kinds["channel"][channels[i]] for i in places] for kinds in found.values()]
        values = np.array([[t.result.difference.mean if t.wins else np.nan for t in own] for own in tests])
        names, most = [channels[i] for i in places], float(np.nan_to_num(values).max())
        yield Gallery(
            [
                scalp.importance(entry, own, np.array(list(places.values())), names, most)
                for entry, own in zip(found, values, strict=True)
            ],
            "A channel is coloured only if its importance is significantly above zero. The nose is up.",
        )
    for kind, parts in next(iter(found.values())).items():
        order = (
            list(parts) if kind == "band" else sorted(parts, key=lambda n: -parts[n].result.difference.mean)
        )
        rows = [[name, *(_cell(kinds[kind][name]) for kinds in found.values())] for name in order]
        caption = (
            f"Points lost without each {kind}, with the 95% interval over subjects. Bold is significantly "
            f"above zero, by a t-test with Holm's correction over the {kind}s. Also saved as importance.csv."
        )
        yield folded_if_long(f"All {len(rows)} {kind}s", Table([kind.capitalize(), *found], rows, 1, caption))


def _cell(test: Test) -> Cell:
    loss = test.result.difference
    return Cell(percent(loss.mean, "+"), test.wins, under=interval(loss, "+").replace(NONE, ""))
