"""The manual's examples run and print what it shows, and its links lead somewhere.

Blocks marked `sh`, `python` and `yaml` run, after `raytl demo`. Those marked `text` are templates, or need
data, the internet or many minutes. Commands run in this process and without Ray. A `python` block that
begins with the comment `# NAME.py` is saved under that name instead.
"""

import difflib
import inspect
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from raytl import __version__
from raytl.report.papers import PAPERS
from raytl.simulate import simulate_features
from tests.commands import raytl
from tests.shared import ROOT

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "storage" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
BLOCK = re.compile(r"^```(sh|python|yaml|output)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = [page for page in PAGES if BLOCK.search(page.read_text()) and page.name != "cluster.md"]
MEASURED = re.compile(r"(\d+\.\d+|\d+(?=%))")


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    raytl("demo", "--out", folder / "storage" / "demo")
    return folder


@pytest.mark.parametrize("page", RUNNABLE, ids=name)
def test_examples_run(page, demo, tmp_path, monkeypatch, request):
    """Each page has a folder of its own, so none can rely on another's files."""
    shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    X, y, domains, _ = simulate_features(n_subjects=3, n_windows=10)
    variables = {"X": X[60:], "y": y[60:], "domains": domains[60:]}
    variables |= {"X_cal": X[:30], "y_cal": y[:30], "X_new": X[30:60]}
    printed = []
    for language, code in BLOCK.findall(page.read_text()):
        if language == "output":
            check_output(page, code, printed)
        elif saved := re.match(r"# (\w+\.py)\n", code):
            Path(saved[1]).write_text(code)
        elif language == "python":
            exec(code, variables)
        elif language == "yaml":
            Path("study.yaml").write_text(code)
            assert "Report:" in raytl("run", "study.yaml", "--data", "storage/demo/recordings").out
        elif not (page.name == "first-study.md" and code == "raytl demo\n"):  # the fixture has run that
            if "--lsl" in code:
                request.getfixturevalue("lsl")
            printed = run_commands(code).replace(f"{tmp_path}{os.sep}", "").splitlines()


def run_commands(code):
    """Run a block's commands, and return what they printed."""
    printed = ""
    with ExitStack() as stack:
        for line in filter(None, code.replace("\\\n", "").splitlines()):
            program, *words = shlex.split(line, comments=True)
            if words[0] == "bootstrap.py":  # it is what runs this test
                continue
            assert program in ("raytl", "python")
            if program == "python":
                runpy.run_path(*words, run_name="__main__")
            elif words[-1] == "&":
                stack.callback((child := subprocess.Popen([sys.executable, "-m", "raytl", *words[:-1]])).wait)
                stack.callback(child.kill)
            else:
                out = raytl(*words).out
                assert out
                printed += out
    return printed


def agree(shown, printed):
    """Words and counts are equal. A measured number may move a little with the processor's rounding."""
    ours, theirs = (MEASURED.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        abs(float(a) - float(b)) <= (15 * 10 ** -len(a.partition(".")[2]) if "." in a else 4)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def check_output(page, block, printed):
    """The lines shown are among those printed, in their order."""
    if os.environ.get("RAYTL_UPDATE_DOCS"):
        fresh = "".join(
            f"{line if line == '...' else nearest(line, printed)}\n" for line in block.splitlines()
        )
        page.write_text(page.read_text().replace(f"output\n{block}```", f"output\n{fresh}```", 1))
        block = fresh
    rest = iter(printed)
    for shown in (line for line in block.splitlines() if line != "..."):
        assert any(agree(shown, line) for line in rest), "\n".join([f"Not printed: {shown}", *printed])


def nearest(shown, printed):
    """The printed line that begins alike and, figures aside, is most like this one."""

    def likeness(line):
        ours, theirs = (MEASURED.sub("", text).split() for text in (shown, line))
        return shown.split()[:1] == line.split()[:1], difflib.SequenceMatcher(None, ours, theirs).ratio()

    return max(printed, key=likeness)


def test_an_output_agrees_only_within_rounding():
    assert agree("auto  90.6 of 6, 89%", "auto 91.4 of 6, 91%")
    assert not any(
        agree("auto 90.6 of 6", line) for line in ("auto 88.6 of 6", "auto 90.6 of 5", "tca 90.6 of 6")
    )


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_api_page_lists_every_public_name_and_method():
    """Listing a name imports it, so none can vanish while the page promises it."""
    hooks = runpy.run_path(str(ROOT / "docs" / "hooks.py"))
    listed = list(hooks["public_names"]((ROOT / "docs" / "api.md").read_text()))
    for module in ("", ".methods", ".models", ".features", ".extraction", ".simulate"):
        names = {name for where, name, _, _ in listed if where == f"raytl{module}"}
        assert names - hooks["RETURNED"].keys() == set(import_module(f"raytl{module}").__all__)
    base = next(found for _, name, found, _ in listed if name == "Method")
    for _, name, found, methods in listed:
        assert found.__doc__, name
        assert all(getattr(found, method).__doc__ for method in methods), name
        if inspect.isclass(found) and not issubclass(found, base):
            own = {key for key in vars(found) if key[0] != "_" and inspect.isfunction(getattr(found, key))}
            assert own == set(methods), name


def test_the_citation_file_has_the_five_papers():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    papers = {(paper.title, paper.year, paper.authors): paper.methods.split()[0] for paper in PAPERS}
    methods = [
        papers[each["title"], each["year"], "; ".join(", ".join(a.values()) for a in each["authors"])]
        for each in cited["references"]
    ]
    assert (methods, cited["version"]) == (["tca", "ms-stm", "wganda", "jda", "flada"], __version__)
