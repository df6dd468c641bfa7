"""Read an ONNX file into a network of affine maps and gates.

`interpreter` runs the nodes that the chosen output needs on the symbolic tensors of `affine`, by
the rules in `operators`. `circuit` collects the gates that this makes, and `layout` arranges them.
`folding` gives the nodes that round or compare constants the results that they have in a runtime.
`comparison` holds the network against ONNX's own implementation of the same nodes: on `loading`,
and in `guard` once the ROI is known. `careful` then reads the file again if merging lost a term.
"""

from .controller import Controller, read_controller

__all__ = ["Controller", "read_controller"]
