"""Write docs/api.md from the signatures and docstrings of the public names: python docs/api.py"""

import inspect
import re
from importlib import import_module
from pathlib import Path

from raytl.methods.contract.base import Method

PAGE = Path(__file__).with_suffix(".md")
MODULES = ("raytl", "raytl.methods", "raytl.models", "raytl.features", "raytl.extraction", "raytl.simulate")
RETURNED = {
    "raytl": [
        *(f"raytl.workflows.library.outputs:{name}" for name in ("FeatureStore", "Result", "SearchResult")),
        "raytl.workflows.library.comparison:Comparison",
    ],
    "raytl.methods": ["raytl.methods.contract.base:Method", "raytl.methods.contract.personal:Personal"],
}
OF_EVERY_METHOD = ("fit", "adapt", "predict", "predict_proba", "score")


def signature(name, function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def prose(member):
    """A docstring in NumPy's style, as Markdown."""
    intro, *parts = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(member.__doc__ or ""), flags=re.MULTILINE
    )
    blocks = [intro.strip()]
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        items = []
        for head, text in re.findall(r"^(\S.*)\n?((?:    .*\n?)*)", body, re.MULTILINE):
            name, _, kind = head.partition(" : ")
            items.append(
                f"- `{name}`" + f" ({kind})" * bool(kind) + f": {' '.join(text.split())}" * bool(text)
            )
        blocks += [f"{title}:", "\n".join(items)]
    return list(filter(None, blocks))


def entry(name, member, made_by_raytl):
    yield f"### {name}"
    if not made_by_raytl:
        yield signature(name, member)
    yield from prose(member)
    if not inspect.isclass(member) or (issubclass(member, Method) and member is not Method):
        return
    for key in OF_EVERY_METHOD if member is Method else vars(member):
        if not key.startswith("_") and inspect.isfunction(function := getattr(member, key)):
            yield f"#### {name}.{key}"
            yield signature(key, function)
            yield from prose(function)


def page():
    blocks, seen = ["# API reference", "`python docs/api.py` writes this page from the docstrings."], []
    for path in MODULES:
        module = import_module(path)
        blocks += [f"## {path}", *prose(module)]
        names = getattr(module, "__all__", None) or [
            name for name in vars(module) if name.startswith("simulate_")
        ]
        members = [
            (name, getattr(module, name), path == "raytl.models" and name[0].isupper()) for name in names
        ]
        for where, name in (each.split(":") for each in RETURNED.get(path, ())):
            members.append((name, getattr(import_module(where), name), True))
        for name, member, made_by_raytl in members:
            blocks += () if member in seen else entry(name, member, made_by_raytl)
            seen.append(member)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
