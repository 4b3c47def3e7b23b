"""`mddfast info`: what a bug report or a benchmark needs to say about the installation."""

from __future__ import annotations

import platform
from argparse import ArgumentParser, Namespace

import mddfast
from mddfast._cli.outputs import as_json

_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
    "pyarrow",
    "python-calamine",
    "matplotlib",
    "dask",
)


def add_info_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run_info(arguments: Namespace) -> str:
    facts = {
        "mddfast": mddfast.__version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        **mddfast.backend.info(),
        **{package: _version(package) for package in _PACKAGES},
    }
    if arguments.json:
        return as_json(facts)
    return "\n".join(f"{name.replace('_', ' '):<17}{_shown(fact)}" for name, fact in facts.items())


def _version(package: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _shown(fact: object) -> str:
    if isinstance(fact, bool):
        return "yes" if fact else "no"
    if isinstance(fact, list | tuple):
        return ", ".join(fact)
    return "not installed" if fact is None else str(fact)
