"""Read a sweep file, and check every one of its runs before any starts."""

import itertools
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from companion.errors import InputError, positive_number, quote, suggest, whole_number
from companion.formulas.parser import parse_number
from companion.publish.page.parameters import Parameter, check_names, declared_by
from companion.publish.run.execution import notebooks_of
from companion.publish.run.files import book_sources
from companion.publish.run.inputs import portable_model
from companion.publish.run.provenance import run_digest
from companion.yaml_files import known_keys, read_mapping

MOST_RUNS = 10_000
_KEYS = ("notebook", "parameters", "grid", "timeout", "retries")

Declared = Mapping[str, Parameter]


@dataclass(frozen=True)
class Run:
    """One point of the grid, and all that its notebook is given."""

    digest: str
    point: dict[str, Any]
    parameters: dict[str, Any]
    seed: int | None

    @property
    def label(self) -> str:
        """The point in words."""
        return ", ".join(f"{key}={value}" for key, value in self.point.items()) or "the only run"


@dataclass(frozen=True)
class Plan:
    """A checked sweep. ``source`` is the notebook's JSON."""

    notebook: str
    source: str
    runs: list[Run]
    timeout: float
    retries: int


def read_plan(path: Path) -> Plan:
    """Read a sweep file. Paths in it are relative to its folder."""
    content = read_mapping(path)
    try:
        return _plan(known_keys(content, _KEYS, ""), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _plan(content: Mapping[str, Any], folder: Path) -> Plan:
    name, source = _notebook(content.get("notebook"), folder)
    notebook = json.loads(source)
    declared = declared_by(notebook)
    fixed = _section(content, "parameters", declared, name)
    fixed = {key: _value(key, value, declared) for key, value in fixed.items()}
    grid = _section(content, "grid", declared, name)
    grid = {key: _axis(key, values, declared) for key, values in grid.items()}
    if (count := math.prod(map(len, grid.values()))) > MOST_RUNS:
        raise InputError(f"grid: {count} runs are over the limit of {MOST_RUNS}. Split the sweep.")
    runs: dict[str, Run] = {}
    models: dict[str, dict[str, Any]] = {}
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        parameters = _nest({**fixed, **point}, declared)
        if "model" in declared:
            parameters |= _with_model(parameters, declared, folder, models)
        seed = parameters.get("seed", declared["seed"].default if "seed" in declared else None)
        run = Run(run_digest(notebook, parameters), point, parameters, seed)
        if runs.setdefault(run.digest, run) is not run:
            raise InputError(f"grid: the run {run.label} occurs twice. List each value once.")
    timeout = positive_number("timeout", parse_number(content.get("timeout") or 1800, "timeout"))
    retries = Parameter("retries", "int", 1).coerce(content.get("retries") or 1)
    return Plan(name, source, list(runs.values()), timeout, whole_number("retries", retries, 0))


def _notebook(name: object, folder: Path) -> tuple[str, str]:
    if not isinstance(name, str):
        raise InputError("notebook: give a chapter's name, such as 02_main_result, or a path.")
    path = folder / os.path.expanduser(name)
    if not os.path.isfile(path):
        book = book_sources()
        chapters = {Path(page).name: book / f"{page}.ipynb" for page in notebooks_of(book)}
        found = {k.lower(): v for k, v in chapters.items()}.get(name.lower().removesuffix(".ipynb"))
        if found is None:
            hint = suggest(path.stem, chapters)
            raise InputError(f"notebook: {quote(name)} is neither a file nor a chapter. {hint}")
        path = found
    try:
        return path.stem, json.dumps(nbformat.reads(path.read_text("utf-8-sig"), as_version=4))
    except (OSError, ValueError, AttributeError, nbformat.ValidationError):
        raise InputError(f"notebook: {path} cannot be read as a Jupyter notebook.") from None


def _section(
    content: Mapping[str, Any], section: str, declared: Declared, notebook: str
) -> dict[str, Any]:
    """Return a section with its names spelled as the notebook declares them."""
    given = content.get(section) or {}
    if not isinstance(given, dict):
        raise InputError(f"{section}: expected 'name: value' lines; got {quote(given)}.")
    spelling = {name.lower(): name for name in declared}
    entries = {}
    for key, value in given.items():
        name, dot, item = key.strip().partition(".")
        name = name if name in declared else spelling.get(name.lower(), name)
        check_names([name], declared, f"{section}: {notebook}")
        if dot and not declared[name].kind.startswith("dict"):
            raise InputError(f"{section}: {name} is not a mapping, so {quote(key)} means nothing.")
        if name + dot + item in entries:
            raise InputError(f"{section}: the key {quote(key)} is given twice. Keep one.")
        entries[name + dot + item] = value
    return entries


def _axis(key: str, values: Any, declared: Declared) -> list[Any]:
    if not isinstance(values, list) or not values:
        raise InputError(f"grid: {key} needs a list of values, as [1, 2]; got {quote(values)}.")
    return [_value(key, value, declared) for value in values]


def _value(key: str, value: Any, declared: Declared) -> Any:
    name, _, item = key.partition(".")
    if not item:
        return declared[name].coerce(value)
    if name == "model_parameters":
        return parse_number(value, key)
    return declared[name].coerce({item: value})[item]


def _nest(flat: Mapping[str, Any], declared: Declared) -> dict[str, Any]:
    """Put the value of ``a.b`` under the key b of the mapping a."""
    nested = {key: value for key, value in flat.items() if "." not in key}
    for key, value in flat.items():
        name, _, item = key.partition(".")
        if item:
            nested[name] = {**(nested.get(name, declared[name].default) or {}), item: value}
    return nested


def _with_model(
    parameters: Mapping[str, Any], declared: Declared, folder: Path, loaded: dict[str, Any]
) -> dict[str, Any]:
    model = parameters.get("model", declared["model"].default)
    changes = parameters.get("model_parameters") or {}
    if (key := repr((model, changes))) not in loaded:
        loaded[key] = portable_model(model, changes, folder)
    return {n: v for n, v in loaded[key].items() if n == "model" or n in parameters}
