"""Read expressions, and build the network that they describe. Nothing is ever executed.

`tokens` and `parser` turn a text into steps. `operations` applies those to the exact linear
`forms` of a `graph`, whose gates `layout` then sorts into layers. `typed` does that again with care
if the ROI shows a need, and holds the network against the text itself, evaluated in `balls`.
"""
