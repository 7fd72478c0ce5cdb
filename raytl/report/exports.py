"""The table of methods, as CSV and as LaTeX."""

import re
from collections.abc import Iterable, Sequence

from raytl.evaluation.summary import METRICS, TRIAL_METRIC
from raytl.report.facts.ranking import Entry, Findings
from raytl.report.phrases import NONE, interval, p_value, percent
from raytl.storage.run import Row, csv_bytes

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    NONE: "--",
}

HEADINGS = (
    "Balanced accuracy",
    "SD",
    "95% interval",
    "By trial",
    "Accuracy",
    "Macro F1",
    "AUC",
    "ECE",
    "Subjects",
    "p against first",
)


def p_against_first(findings: Findings, entry: Entry) -> float | None:
    test = findings.pairs.get((findings.entries[0], entry))
    return test.p if test else None


def figures_of(findings: Findings, entry: Entry) -> list[str]:
    """A method's cells under `HEADINGS`, in percent."""
    return [
        percent(entry.score.mean),
        percent(entry.summary.spread()),
        interval(entry.score),
        percent(entry.summary.mean(TRIAL_METRIC)),
        *(percent(entry.summary.mean(metric)) for metric in METRICS[1:]),
        percent(entry.summary.ece),
        str(entry.score.n),
        p_value(p_against_first(findings, entry)),
    ]


def as_csv(findings: Findings) -> bytes:
    header = ["method", "target_data", "marks", "n_subjects", "n_missing", "chance"]
    header += [name for metric in METRICS for name in (metric, f"{metric}_sd")]
    header += ["balanced_accuracy_margin", "p_against_first", "ece", "brier", "control", "input"]
    header += [TRIAL_METRIC, f"{TRIAL_METRIC}_sd", "p_permutation"]
    rows = (
        [
            entry.name,
            entry.summary.target_data,
            "; ".join(entry.marks),
            entry.score.n,
            entry.summary.n_missing,
            findings.chance,
            *(
                value
                for metric in METRICS
                for value in (entry.summary.mean(metric), entry.summary.spread(metric))
            ),
            entry.score.margin,
            p_against_first(findings, entry),
            entry.summary.ece,
            entry.summary.mean("brier"),
            entry.summary.mean("control"),
            entry.summary.input,
            entry.summary.mean(TRIAL_METRIC),
            entry.summary.spread(TRIAL_METRIC),
            entry.summary.p_permutation,
        ]
        for entry in findings.entries
    )
    return csv_bytes(header, rows)


def rows_csv(columns: Sequence[str], rows: Iterable[Row]) -> bytes:
    return csv_bytes(columns, ([row.get(name) for name in columns] for row in rows))


def latex_text(text: str) -> str:
    """`text` as one cell. Braces keep a leading [ or * from being read as part of the last line break."""
    plain = re.sub(r"[\x00-\x20\x7f]+", " ", text)
    escaped = "".join(_LATEX.get(char, char) for char in re.sub(r"-(?=-)", "-\0", plain)).replace("\0", "{}")
    return f"{{{escaped}}}" if escaped.lstrip().startswith(("[", "*")) else escaped


def as_latex(findings: Findings) -> bytes:
    def line(cells: list[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    body, notes = [], dict[str, int]()
    for entry in findings.entries:
        lacking = ["lacks folds"] * bool(entry.summary.n_missing)
        marks = [notes.setdefault(mark, len(notes) + 1) for mark in entry.marks + lacking]
        raised = rf"\textsuperscript{{{','.join(map(str, sorted(marks)))}}}" if marks else ""
        mean, spread, span, by_trial, _, f1, auc, _, *rest = figures_of(findings, entry)
        cells = [entry.summary.target_data, mean, spread, span, by_trial, f1, auc, *rest]
        body.append(f"{latex_text(entry.name)}{raised} & {line(cells)}")
    feet = [
        f"In percent; the chance level is {percent(findings.chance)}. "
        "p: paired t-test against the first row, Holm-corrected over all pairs.",
        "By trial: balanced accuracy with one label per trial, which uses the trials' ends.",
    ]
    readers: dict[str, list[str]] = {}
    for entry in findings.entries:
        readers.setdefault(entry.summary.input, []).append(entry.name)
    said = (name + f" ({', '.join(who)})" * (len(readers) > 1) for name, who in readers.items())
    feet.append(latex_text(f"Input: {'; '.join(said)}."))
    if notes:
        feet.append("; ".join(rf"\textsuperscript{{{number}}}{mark}" for mark, number in notes.items()) + ".")
    lines = [
        r"% Needs \usepackage{booktabs} and \usepackage[T1]{fontenc}.",
        r"\begin{tabular}{@{}llrrrrrrrr@{}}",
        r"\toprule",
        line(["Method", "Target data", "Bal. acc.", "SD", "95% CI", "By trial", "F1", "AUC", "n", "p"]),
        r"\midrule",
        *body,
        r"\bottomrule",
        *(rf"\multicolumn{{10}}{{@{{}}l}}{{\footnotesize {foot}}} \\" for foot in feet),
        r"\end{tabular}",
    ]
    return "\n".join([*lines, ""]).encode()
