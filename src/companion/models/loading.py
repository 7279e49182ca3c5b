"""Find a model by name, in a file or in a mapping."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from companion.errors import ModelError, quote, suggest
from companion.formulas.parser import normal_name
from companion.models.model import Model
from companion.yaml_files import known_keys, read_mapping

BUILTIN = Path(__file__).with_name("builtin")
KEYS = "name description x0 initial horizon period parameters define drift covariance sigma".split()  # noqa: SIM905


def builtin_models() -> list[str]:
    """Return the names of the built-in models."""
    return sorted(path.stem for path in BUILTIN.glob("*.yml"))


def load_model(
    source: str | os.PathLike[str] | Mapping[str, Any] | Model = "kuramoto",
    parameters: Mapping[str, Any] | None = None,
) -> Model:
    """Load a model.

    Parameters
    ----------
    source : str, path, mapping or Model
        The name of a built-in model, a YAML or JSON file, or a mapping with the same keys.
    parameters : mapping, optional
        New values for some of the model's parameters.

    Raises
    ------
    ModelError
        With the file, the key, the place in the formula and the fix.
    """
    if isinstance(source, Model):
        return _build(source.definition, parameters) if parameters else source
    if isinstance(source, Mapping):
        return _build(source, parameters)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"model: expected a name, a path or a mapping, got {quote(source)}.")
    names = builtin_models()
    path = BUILTIN / f"{source}.yml" if source in names else Path(os.path.expanduser(source))
    if not os.path.exists(path):
        raise ModelError(
            f"{quote(str(source), 300)} is neither a file nor a built-in model. "
            + suggest(path.stem, names)
        )
    definition = read_mapping(path, ModelError)
    try:
        return _build(definition, parameters, path.stem)
    except ModelError as fault:
        raise ModelError(f"{source}: {fault}") from None


def _build(definition: Mapping[str, Any], changes: Any, name: str = "model") -> Model:
    if any(str(key).strip().lower() == "diffusion" for key in definition):
        raise ModelError(
            "'diffusion' is ambiguous. Write 'sigma' for the factor of dW, "
            "or 'covariance' for its square."
        )
    keys = known_keys(definition, KEYS, "", ModelError)
    for key in ("horizon", "period"):
        if keys.get(key, 1) is None:
            raise ModelError(f"{key}: has no value. Give a number, or remove the line.")
    keys = {"name": name} | {key: value for key, value in keys.items() if value is not None}
    if not isinstance(changes, Mapping | None):
        raise ModelError("parameters: expected a mapping of new values, such as {'K': 2}.")
    if changes and isinstance(given := keys.get("parameters", {}), Mapping):
        spelled = {normal_name(str(key)): key for key in given}
        keys["parameters"] = dict(given)
        for key, value in changes.items():
            if (clean := normal_name(str(key))) not in spelled:
                raise ModelError(f"unknown parameter {quote(key)}. {suggest(clean, spelled)}")
            keys["parameters"][spelled[clean]] = value
    return Model(**keys)
