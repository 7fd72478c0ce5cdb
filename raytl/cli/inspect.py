import json
from typing import Annotated, Any

from typer import Argument, Option


def inspect(
    path: Annotated[str, Argument(metavar="STORE|RUN|MODEL", help="Anything that raytl wrote.")],
    as_json: Annotated[bool, Option("--json", help="Print everything, as JSON.")] = False,
    verify: Annotated[bool, Option("--verify", help="Read every file, and check its checksum.")] = False,
) -> None:
    """Describe a store, a run, a search or a model."""
    from raytl.cli.output import print_scores
    from raytl.evaluation.copies import copies_in, describe_group
    from raytl.features.quality.tally import quality_lines
    from raytl.storage.describe import describe
    from raytl.storage.run import open_run

    facts = describe(path, verify, copies_in)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if name == "notes":
            print(*(f"note: {line}\n" for line in value), sep="", end="")
        elif name == "quality":
            print(*(f"{line}\n" for line in (quality_lines(value) if value else ())), sep="", end="")
        elif name == "metadata":
            print(
                *(f"metadata: {column} {_column(found)}\n" for column, found in value.items()), sep="", end=""
            )
        elif name == "copies":
            print(*(f"copies: {describe_group(group)}.\n" for group in value), sep="", end="")
        elif name not in ("scores", "feature_names"):
            print(f"{name}: {_brief(value)}")
    if facts["kind"] == "run":
        print()
        print_scores(open_run(path))


def _column(found: dict[str, Any]) -> str:
    from raytl.readers.channels import listed

    held = listed(found["values"], 9) if "values" in found else f"{found['min']:.4g} to {found['max']:.4g}"
    return f"({held})" + f", missing in {found['n_missing']} trial(s)" * bool(found["n_missing"])


def _brief(value: Any, nested: bool = False) -> str:
    if isinstance(value, dict):
        text = ", ".join(f"{key} {_brief(item, True)}" for key, item in value.items())
    elif isinstance(value, list):
        text = ", ".join(_brief(item, True) for item in value[:70]) + ", ..." * (len(value) > 70)
    else:
        return "-" if value is None else str(value)
    return f"({text})" if nested else text or "-"
