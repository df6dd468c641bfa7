"""Why an operator cannot be read."""

from ....errors import InputError
from .. import families
from ..call import Call, Value

STEP = "this jump is not read; write it with Where, Sign, Floor, Round or ArgMax"
NOT_FOLDED = (
    "this operator is not folded on constants; store its result in the file, or export with "
    "constant folding"
)

_UNSUPPORTED = (
    "this operator is not supported on the state; write it with dense layers, activations, "
    "arithmetic and functions such as Exp, Log, Sqrt, Sin and Atan"
)
_KERNEL = (
    "kernel and nearest-neighbour regressors are not read; fit a network such as MLPRegressor to "
    "its predictions, and deploy that"
)
_REASONS = {
    families.NORMALISATIONS: (
        "this normalisation is not supported on the state; use layer, RMS or batch normalisation"
    ),
    families.STEPS | families.DECISIONS: STEP,
    families.LOOPS: "this kind of loop is not read; export it with its loops unrolled",
    families.KERNELS: _KERNEL,
    families.RANDOM: (
        "it is random; export the policy's deterministic action, such as the ArgMax of its scores "
        "(in Stable-Baselines3, deterministic=True)"
    ),
    families.QUANTISED: "it rounds to integers; export the controller before quantisation",
}


def refuse(call: Call) -> Value:
    """Fail, or put the failure off if the result's shape is known: that may be all that is used."""
    if call.op == "Scan" and {"Sub", "ReduceSumSquare"} <= {
        x.op_type for x in call.attributes["body"].node
    }:
        # This is how scikit-learn's converter takes distances.
        raise InputError(_KERNEL)
    if call.is_constant and call.op not in families.RANDOM | families.LOOPS:
        raise InputError(NOT_FOLDED)
    reason = next((why for family, why in _REASONS.items() if call.op in family), _UNSUPPORTED)
    if call.op in families.SHAPE_KEEPING:
        return call.unreadable(call.tensor(0).shape, reason)
    raise InputError(reason)
