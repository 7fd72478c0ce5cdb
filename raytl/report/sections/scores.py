"""Each method's means, and each subject's score."""

from collections.abc import Iterator

from raytl.evaluation.statistics import TIE, estimate
from raytl.evaluation.summary import calibration_curves
from raytl.report import exports, phrases
from raytl.report.blocks import Block, Cell, Folded, Gallery, Table, folded_if_long
from raytl.report.facts.ranking import Findings
from raytl.report.facts.trials import trials_of
from raytl.report.figures import calibration
from raytl.report.phrases import interval, percent
from raytl.storage.run import Run

_SPACE = "\N{NO-BREAK SPACE}"


def methods(findings: Findings) -> Iterator[Block]:
    yield Table(
        ["Method", *exports.HEADINGS],
        [
            [entry, Cell(cells[0], strong=True), *cells[1:]]
            for entry in findings.entries
            if (cells := exports.figures_of(findings, entry))
        ],
        caption=f"Means over subjects, in percent; the chance level is {phrases.percent(findings.chance)}. "
        "Scores count windows, except “By trial”. That is the balanced accuracy when each trial gets the "
        "class with the highest mean probability; it uses the trials' ends, which a stream does not know. "
        "ECE is the expected calibration error of all test windows together. "
        "Under each method are its input and the target data that it used. Also saved as "
        "table.csv and table.tex.",
    )


def subjects(run: Run, findings: Findings) -> Iterator[Block]:
    within_trial = {row["target"] for row in run.rows if row["split"] == "within-trial"}
    trials, rows = trials_of(run.rows), []
    for subject in findings.subjects:
        top = max(entry.scores.get(subject, 0) for entry in findings.entries)
        cells: list[str | Cell] = [subject + f"{_SPACE}†" * (subject in within_trial)]
        if own := trials.get(subject):
            cells += [str(own.n), percent(own.threshold, digits=0) if own.threshold < 1 else "too few trials"]
        for entry in findings.entries:
            score = entry.scores.get(subject)
            text = percent(score) + " ‡" * (subject in entry.summary.seen_by_search)
            above = max(0, (score or 0) - findings.chance) / max(1 - findings.chance, TIE)
            ends = own.interval(score) if own and score is not None else ()
            under = " to ".join(percent(end, digits=0) for end in ends)
            cells.append(Cell(text, score is not None and score > top - TIE, above, under))
        rows.append(cells)
    caption = "Balanced accuracy in percent. Bold is the subject's best; darker is further above chance."
    caption += (
        " Under each score is its 95% interval. It counts trials, since the windows of one trial are right "
        "or wrong together. “Significant above” is the score that one subject needs to beat chance."
    ) * bool(trials)
    caption += f" †{_SPACE}within-trial." * bool(within_trial)
    caption += f" ‡{_SPACE}seen by search." * any(entry.summary.seen_by_search for entry in findings.entries)
    headings = ["Subject", *["Test trials", "Significant above"] * bool(trials), *findings.entries]
    yield folded_if_long(f"All {len(rows)} subjects", Table(headings, rows, caption=caption))


def control(run: Run, findings: Findings) -> Iterator[Block]:
    rows = [
        [entry, percent(entry.score.mean), percent(halves.mean), interval(halves), str(halves.n)]
        for entry in findings.entries
        if (found := entry.summary.by_subject["control"]) and (halves := estimate(found.values()))
    ]
    if rows and run.header["settings"]["control"]:
        yield Table(
            [
                "Method",
                f"The classes (chance {percent(findings.chance, digits=0)})",
                "Two halves of one trial (chance 50)",
                "95% interval",
                "Subjects",
            ],
            rows,
            caption="Balanced accuracy in percent. For the control, every subject's longest trial is cut in "
            "half and the halves are called two classes; the method is then trained, calibrated and scored "
            "as before. Only time tells the halves apart, so what it scores above 50 is drift. "
            "Separate recordings tend to differ by more, so take it as the least that drift can give.",
        )


def curve(run: Run, findings: Findings) -> Iterator[Block]:
    curves = calibration_curves(run)
    if found := {entry: curves[entry.name] for entry in findings.entries if entry.name in curves}:
        unit = "Seconds" if run.rows[0]["calibration_seconds"] is not None else "Windows"
        yield Gallery(
            [calibration.curve(found, unit, findings.chance)],
            "What each method scores if calibration stops early. All points are scored on the same windows.",
        )
        rows = [
            [entry, f"{amount:.3g}", percent((mean := estimate(by_subject.values())).mean), interval(mean)]
            for entry, points in found.items()
            for amount, by_subject in points
        ]
        headings = ["Method", f"{unit} per class", "Balanced accuracy", "95% interval"]
        yield Folded("The curve, in numbers", Table(headings, rows))
