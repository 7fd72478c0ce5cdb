"""The importance of each band and channel, tested over subjects."""

from collections.abc import Iterator

from raytl.evaluation.statistics import compare
from raytl.evaluation.summary import by_subject
from raytl.report.facts.ranking import Entry, Findings, Test, corrected_family
from raytl.report.facts.tables import ends
from raytl.storage.run import Row

COLUMNS = ("method", "kind", "name", "n_subjects", "importance", "low", "high", "p", "p_holm", "significant")


def importance_of(entry: Entry) -> dict[str, dict[str, Test]]:
    """By kind and name, the test of a part's importance against zero. Each kind is one family."""
    rows, found = [row for row in entry.rows if row.get("importance")], {}
    for kind, names in rows[0]["importance"].items() if rows else ():
        folds = [{"target": row["target"], "parts": row["importance"][kind]} for row in rows]
        losses = {n: by_subject([f | {"loss": f["parts"][n]} for f in folds], "loss") for n in names}
        tests = {name: compare(own, dict.fromkeys(own, 0.0)) for name, own in losses.items()}
        found[kind] = corrected_family(tests)
    return found


def importance_rows(findings: Findings) -> Iterator[Row]:
    """Rows of `COLUMNS`."""
    for entry in findings.entries:
        for kind, tests in importance_of(entry).items():
            for name, test in tests.items():
                loss = test.result.difference
                values = loss.n, loss.mean, *ends(loss).values(), test.result.p, test.p, test.wins
                yield dict(zip(COLUMNS, (entry.name, kind, name, *values), strict=True))
