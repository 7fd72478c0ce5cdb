"""Runs with given scores, and a reader of the page."""

import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from raytl.report import write_report
from raytl.storage.run import Run

MARKUP = "<img src=x onerror=window.ran=1>"
SCRIPT = "</title><script>window.ran=1</script>"
FORMULA = "=1+1 $x^$ & 50%_\\end"
LONG = "_" + "long" * 30


def row(method, target, score, **more):
    return {
        **dict.fromkeys(("balanced_accuracy", "accuracy", "macro_f1", "auc"), score),
        **{"method": method, "target": target, "session": "1", "source": "", "seed": 0, "seconds": 0.0},
        **{"chance": 0.5, "uses_labels": method != "pooled", "uses_unlabelled": False},
        **{"split": "across-trials", "seen_by_search": False, "uses_calibration": method != "pooled", **more},
    }


def run_of(rows, n_folds=None, protocol="cross-subject"):
    """A run that has scores and no files."""
    methods = {row["method"]: {"name": row["method"]} for row in rows}
    header = {
        "settings": {"methods": methods, "protocol": protocol, "smooth": "none"},
        "classes": ["a", "b"],
        "inputs": {method: ["features"] for method in methods},
        "store": {"subjects": list({row["target"] for row in rows}), "layout": {"smoothed": False}},
    }
    n_folds = n_folds or max(sum(row["method"] == method for row in rows) for method in methods)
    return Run(None, header, rows, [], n_folds * len(methods), {})


def scored(scores, **more):
    """`scores` lists each method's score per subject. None is a failed fold."""
    rows = [
        row(method, f"s{i}", float(score), **more)
        for method, values in scores.items()
        for i, score in enumerate(values)
        if score is not None
    ]
    return run_of(rows, max(map(len, scores.values())))


class Report(HTMLParser):
    """Writes a run's report, and holds the text of its page and of each figure."""

    def __init__(self, run):
        super().__init__()
        self.page, self.text = Path(write_report(run).url), ""
        self.feed(self.page.read_text(encoding="utf-8").partition("<body>")[2])
        self.text = re.sub(r"\s+", " ", self.text)
        self.figures = {
            file.stem: " ".join(node.text or "" for node in ElementTree.parse(file).findall(".//{*}text"))
            for file in self.page.parent.glob("figures/*.svg")
        }

    def handle_data(self, data):
        self.text += data

    def handle_endtag(self, tag):
        self.text += " " * (tag in ("td", "th"))

    def files(self):
        folder = self.page.parent
        return {
            f.name: f.read_bytes() for f in [self.page, *folder.glob("table.*"), *folder.glob("figures/*")]
        }
