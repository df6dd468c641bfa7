"""Hold a node against the definition of its operator, and read its attributes."""

from __future__ import annotations

from typing import Any

import numpy as np
import onnx

from ...errors import InputError
from .affine import Array
from .files import quoted, text
from .scopes import domain_of
from .tensors import TensorStore

OLDEST_OPSET = 6
"""Earlier opsets, from 2017, define many operators differently."""

_OBSOLETE = frozenset({"broadcast", "consumed_inputs"})
"""Attributes that exporters went on writing after their opsets had dropped them."""

_LEFT_BY_KERAS = {
    "Erfc": "Keras leaves it in a gelu, so use keras.activations.gelu(x, approximate=True)",
    "Expm1": (
        "Keras leaves it in celu and the like, so write the activation with exp, as in "
        "keras.ops.relu(x) + keras.ops.exp(keras.ops.minimum(x, 0)) - 1"
    ),
}

_DOMAINS = {"": onnx.defs.onnx_opset_version, "ai.onnx.ml": onnx.defs.onnx_ml_opset_version}


def opset_of(node: onnx.NodeProto, opsets: dict[str, int]) -> int:
    domain = domain_of(node.domain)
    if domain not in _DOMAINS:
        raise InputError(
            f"it belongs to the custom domain {quoted(domain)}; export the controller with "
            "standard operators, before any optimisation for a runtime"
        )
    opset, newest = opsets.get(domain, 0), _DOMAINS[domain]()
    if opset < 1:
        raise InputError("the file gives no opset for it; export the controller again")
    if opset > newest:
        raise InputError(
            f"its opset {opset} is newer than the {newest} that the installed onnx package knows; "
            "run `pip install --upgrade onnx`, or export with an older opset"
        )
    return opset


def attributes_of(node: onnx.NodeProto, opset: int, store: TensorStore) -> dict[str, Any]:
    """The node's attributes with the defaults of its opset. An unknown one is an error."""
    schema = _schema(node, opset)
    if not schema.min_input <= len(node.input) <= schema.max_input:
        raise ValueError(f"it cannot take {len(node.input)} inputs in opset {opset}")
    if len(node.output) > schema.max_output:
        raise ValueError(f"it cannot have {len(node.output)} outputs")
    known: dict[str, Any] = schema.attributes
    defaults = {name: item.default_value for name, item in known.items()}
    values = {name: _value(item, store) for name, item in defaults.items() if item.type}
    for item in node.attribute:
        if item.name in known and item.type == int(known[item.name].type):
            values[item.name] = _value(item, store)
        elif item.name in known:
            raise ValueError(f"its attribute {quoted(item.name)} has the wrong type")
        elif item.name not in _OBSOLETE:
            raise ValueError(f"opset {opset} gives it no attribute {quoted(item.name)}")
    for name, definition in known.items():
        if definition.required and name not in values:
            raise ValueError(f"it lacks the attribute {name!r}")
    return values


def constant_of(attributes: dict[str, Any]) -> Array:
    """The value of a Constant node, in its own element type."""
    if len(attributes) != 1:
        raise ValueError("it needs exactly one value")
    ((name, value),) = attributes.items()
    if name.startswith("value_string"):
        raise InputError("strings cannot be part of a controller")
    if name.startswith("value_"):
        return np.array(value, np.float32 if name.startswith("value_float") else np.int64)
    return np.asarray(value)


def _schema(node: onnx.NodeProto, opset: int) -> onnx.defs.OpSchema:
    op, domain = text(node.op_type), domain_of(node.domain)
    try:
        schema = onnx.defs.get_schema(op, opset, domain)
    except onnx.defs.SchemaError:
        remedy = _LEFT_BY_KERAS.get(op, "export it again")
        raise InputError(f"opset {opset} has no such operator; {remedy}") from None
    if not domain and onnx.defs.get_schema(op, max(opset, OLDEST_OPSET)).since_version > opset:
        raise InputError(f"its opset {opset} is too old; export with {OLDEST_OPSET} or later")
    return schema


def _value(item: onnx.AttributeProto, store: TensorStore) -> Any:
    value = onnx.helper.get_attribute_value(item)
    if isinstance(value, onnx.TensorProto | onnx.SparseTensorProto):
        return store.array(value)
    may_be_nan = item.name == "replaced_value_float"
    if item.type in (item.FLOAT, item.FLOATS) and np.isnan(value).any() and not may_be_nan:
        raise InputError(f"its attribute {quoted(item.name)} holds NaN; export it again")
    return text(value) if isinstance(value, bytes) else value
