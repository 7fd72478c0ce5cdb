"""What the scores leave out: copies, skipped targets and failed folds."""

from collections.abc import Iterator

from raytl.evaluation.copies import describe_group
from raytl.evaluation.summary import skipped_by_reason
from raytl.report import phrases
from raytl.report.blocks import Block, Table, folded_if_long
from raytl.report.facts.ranking import Findings
from raytl.storage.run import Run

_FAILURES = 200


def copies(run: Run) -> Iterator[Block]:
    if groups := run.header["store"].get("copies"):
        caption = (
            "No copy of a target was its source. Of a target's own trials, only the first copy was used."
        )
        table = Table([], [[f"{describe_group(group)}."] for group in groups], caption=caption)
        yield folded_if_long(f"All {len(groups)} groups", table)


def skipped(run: Run) -> Iterator[Block]:
    if run.skipped:
        rows = [
            [", ".join(who), f"{'Each' if who[1:] else 'It'} {why}"]
            for why, who in skipped_by_reason(run).items()
        ]
        table = Table(["Targets", "Why"], rows, 2, "These are left out of every method's mean.")
        yield folded_if_long(f"All {len(run.skipped)} targets", table)


def failures(run: Run, findings: Findings) -> Iterator[Block]:
    if run.failures:
        rows = [
            [
                findings.named(row["method"]),
                *(str(row[key]) for key in ("target", "session", "source", "seed", "error")),
            ]
            for row in run.failures[:_FAILURES]
        ]
        caption = f"{phrases.count(len(run.failures), 'fold')} failed; results.json lists all."
        table = Table(["Method", "Target", "Session", "Source", "Seed", "Error"], rows, 6, caption)
        yield folded_if_long(caption, table)
