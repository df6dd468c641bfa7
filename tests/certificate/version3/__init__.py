"""Files of format version 3, one for each feature, which later versions must check."""

KEPT = (
    *("wide-core", "slices", "flow", "flow-held", "require", "require-level", "memory"),
    *("memory-held", "constants", "rounding", "failing-start", "parts", "margin"),
    *("memory-recalled", "free", "sinc", "jumps", "target", "goal", "storey", "storey-grown"),
)
