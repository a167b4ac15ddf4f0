"""Models in MLflow: write one as a pyfunc, and open one by its address."""

from __future__ import annotations

import inspect
import os
import tempfile
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

from shrunken_spark.bundle import write_zip
from shrunken_spark.errors import InputError
from shrunken_spark.model.model import Model
from shrunken_spark.model.model import load_model as load_model_file
from shrunken_spark.model.storage import FILE_NAME
from shrunken_spark.shrinkage.outputs import output_types
from shrunken_spark.tracking.downloads import download

# The name of the loader's module inside a logged model.
_LOADER_MODULE = "shrunken_spark_pyfunc"
# Where MLflow puts the model's JSON in a pyfunc's folder.
_JSON_IN_PYFUNC = Path("data", FILE_NAME)


def load_model(path: str | os.PathLike[str], problem: Any = None) -> Model:
    """Open a model from a file, or from MLflow by a runs:/ or models:/ address.

    No code runs. Give `problem` if the model was fitted with a problem of your own.
    """
    if str(path).startswith(("runs:/", "models:/")):
        return _load_from_mlflow(str(path), problem)
    pyfunc_json = Path(path) / _JSON_IN_PYFUNC
    return load_model_file(pyfunc_json if pyfunc_json.is_file() else path, problem)


def write_pyfunc(model: Model, path: Path) -> None:
    """Write the model's JSON, a loader in source form and this package. Nothing is pickled."""
    import mlflow.pyfunc
    import numpy
    import pandas

    requirements = [f"numpy=={numpy.__version__}", f"pandas=={pandas.__version__}"]
    if model.settings.holidays:  # It is not pinned, as later versions know of later holidays.
        requirements.append("holidays")
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        # MLflow gives advice on integer columns and example inputs, which does not apply here.
        warnings.simplefilter("ignore")
        folder = Path(scratch)
        model.save(folder / FILE_NAME)
        mlflow.pyfunc.save_model(
            str(path),
            loader_module=_LOADER_MODULE,
            data_path=str(folder / FILE_NAME),
            signature=_signature(model),
            model_config={"problem": None},
            pip_requirements=requirements,
            **_code_argument(_write_code(folder)),
        )


def _load_from_mlflow(address: str, problem: Any) -> Model:
    address = address.rstrip("/")
    names_only_a_run = address.startswith("runs:/") and address.count("/") == 1
    if names_only_a_run:
        address += "/model"
    with tempfile.TemporaryDirectory() as folder:
        downloaded = download(address, folder)
        if not (downloaded.is_file() or (downloaded / _JSON_IN_PYFUNC).is_file()):
            raise InputError(f"{address} holds no shrunken-spark model. Use runs:/<run id>/model.")
        return load_model(downloaded, problem)


def _write_code(folder: Path) -> list[str]:
    """Write the loader and this package's zip to the folder, and return their paths."""
    loader = folder / f"{_LOADER_MODULE}.py"
    loader.write_bytes((resources.files(__package__) / "pyfunc_loader.py").read_bytes())
    package = write_zip(folder / "shrunken_spark.zip")
    return [str(loader), str(package)]


def _code_argument(paths: list[str]) -> dict[str, Any]:
    """Return the paths under the keyword that this version of MLflow has for them."""
    import mlflow.pyfunc

    keywords = inspect.signature(mlflow.pyfunc.save_model).parameters
    return {"code_paths": paths} if "code_paths" in keywords else {"code_path": paths}


def _signature(model: Model) -> Any:
    from mlflow.models import ModelSignature

    return ModelSignature(_input_schema(model), _output_schema(model))


def _input_schema(model: Model) -> Any:
    from mlflow.types import ColSpec, Schema, schema

    required_types = model.facts.column_types
    types: dict[str, Any] = dict(required_types)
    for name, usual_type in _attribute_types(model).items():
        types.setdefault(name, usual_type)
    # We read a file's keys as text and pandas reads them as numbers, and MLflow refuses such a
    # change of type. So the types are left open where MLflow allows it, and we check the values.
    if hasattr(schema, "AnyType"):
        types = {name: schema.AnyType() for name in types}
    return Schema([ColSpec(types[name], name, required=name in required_types) for name in types])


def _attribute_types(model: Model) -> dict[str, str]:
    """Return the usual types of the columns that a fit may have found in the items or the stock."""
    settings = model.settings
    types = dict.fromkeys(settings.labels, "string")
    types |= dict.fromkeys(settings.parameter_columns.values(), "double")
    if settings.discontinued:
        types[settings.discontinued] = "boolean"
    return types


def _output_schema(model: Model) -> Any:
    from mlflow.types import ColSpec, DataType, Schema, schema

    settings = model.settings
    input_types = model.facts.column_types
    has_numbered_periods = input_types.get(settings.date or "") in ("long", "double")
    period_type = "long" if has_numbered_periods else "datetime"
    types: dict[str, Any] = {key: input_types[key] for key in settings.keys}
    for name, type_name in output_types(settings, model.facts, period_type).items():
        types[name] = schema.Array(DataType.double) if type_name.startswith("array") else type_name
    return Schema([ColSpec(types[name], name, required=name != "note") for name in types])
