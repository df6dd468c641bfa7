"""Families of operators that are treated alike."""


def family(names: str) -> frozenset[str]:
    return frozenset(names.split())


INVERSES = family("Acos Acosh Asin Asinh Atanh")
NORMALISATIONS = family(
    "GroupNormalization InstanceNormalization LpNormalization MeanVarianceNormalization"
)
STEPS = family("Hardmax")
SHAPE_KEEPING = INVERSES | NORMALISATIONS | STEPS
"""Not read on the state, but the result has the shape of the first input."""

PARTIAL = family("Acos Acosh Asin Atanh Pow")
"""Where these are not read, they may also be undefined."""

DECISIONS = family("Equal Mod NonZero TreeEnsemble TreeEnsembleRegressor Xor")
RECURRENT = family("GRU LSTM RNN")
KERNELS = family("SVMRegressor")
LOOPS = family("Scan SequenceMap")
RANDOM = family(
    "Bernoulli Multinomial RandomNormal RandomNormalLike RandomUniform RandomUniformLike"
)
QUANTISED = family(
    "ConvInteger DynamicQuantizeLinear MatMulInteger QLinearConv QLinearMatMul QuantizeLinear"
)

REDUCTIONS = family(
    "ReduceL1 ReduceL2 ReduceLogSum ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceProd "
    "ReduceSum ReduceSumSquare"
)

COMPARISONS = family("Greater GreaterOrEqual Less LessOrEqual")
DECIDING = COMPARISONS | family(
    "ArgMax ArgMin Ceil Equal Floor Hardmax IsInf IsNaN Mod NonZero QuantizeLinear Range Round "
    "Shrink Sign ThresholdedRelu TopK"
)
"""These round or compare, so on constants they must see the file's own precision."""

BROADCASTING = family(
    "Add And BitShift BitwiseAnd BitwiseOr BitwiseXor Clip Div Max Mean Min Mul Or Pow PRelu Sub "
    "Sum Where Xor"
)
_NEVER_GROWING = family(
    "Abs Acos Acosh Asin Asinh Atan Atanh BitwiseNot Celu Cos Cosh CumSum DequantizeLinear Elu Erf "
    "Exp Expm1 EyeLike Gelu GroupNormalization HardSigmoid HardSwish InstanceNormalization "
    "LayerNormalization LeakyRelu Log Log1p LogSoftmax LpNormalization MeanVarianceNormalization "
    "Mish Neg Not Reciprocal Relu RMSNormalization Selu Sigmoid Sin Sinh Softmax Softplus Softsign "
    "Sqrt Swish Tan Tanh"
)
FOLDED = BROADCASTING | _NEVER_GROWING | REDUCTIONS | DECIDING | family("Cast CastLike")
"""What is folded on constants, beside what has a rule for the state. We can bound what each
allocates, and a test holds each against onnxruntime in every opset that changed it."""

NEWEST_FOLDED_OPSET = 29
"""The newest that the tests cover. An operator that changed later is not folded in that form."""

SUMS = family(
    "Add AveragePool BatchNormalization Conv CumSum Einsum Gemm GlobalAveragePool HardSigmoid "
    "LinearRegressor MatMul Mean ReduceMean ReduceSum Scaler ScatterElements ScatterND Shrink Sub "
    "Sum"
)
"""Where cancellation can magnify rounding."""
