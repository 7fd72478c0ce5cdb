"""How to make the run again."""

import json
from collections.abc import Iterator

from raytl.report import phrases
from raytl.report.blocks import Block, Code, Folded, Table
from raytl.report.facts.ranking import Findings
from raytl.report.sections.protocol import versions
from raytl.storage.run import STUDY_FILE, Run, is_temporary


def repeat(run: Run, findings: Findings) -> Iterator[Block]:
    header = run.header
    if not (study := run.study_file()):
        yield "An earlier release made this run, and did not record its input. All settings are given below."
    elif study.startswith("#"):
        yield f"These settings are saved as {STUDY_FILE}. The comments say what they lack to repeat the run."
        yield Code(study)
    else:
        yield f"This study repeats the run from the raw files. It is saved as {STUDY_FILE}."
        yield Code(study)
        yield "Run it in the run's folder. If the files have moved, add --data with their new path."
        yield Code(f"raytl run {STUDY_FILE} --out ../repeated")
    facts = {
        "Command": header["command"],
        "Store": "" if is_temporary(header["store"]["location"]) else header["store"]["location"],
        "Features' digest": header["features"],
        "Seeds": ", ".join(map(str, header["settings"]["seeds"])),
        "Versions": versions(run),
    }
    yield Table([], [[name, line] for name, text in facts.items() for line in text.splitlines()], 2)
    rows = [
        [findings.named(label), phrases.assignments(params)] for label, params in header["parameters"].items()
    ]
    yield Folded("Each method's parameters", Table(["Method", "Parameters"], rows, 2))
    if not facts["Store"]:
        header = header | {"store": header["store"] | {"location": None}}
    yield Folded("All settings, as JSON", Code(json.dumps(header, indent=1, ensure_ascii=False)))
