"""The tanh controller of the two-link arm. Its spec is written out in specs/arm."""

from pathlib import Path

import numpy as np

from .recipes import TRAINING_STEPS
from .training import signals, to_onnx, train

GAIN = np.array([[-10, -3, -10, -3], [-3, -3, -3, -3]])
"""About the mass matrix at the target, times a spring and a damper for each joint."""
TORQUES = np.array([10.0, 5.0])


def write_controller(folder: Path) -> float:
    """Train and write the network, and return its RMS error. The law saturates softly."""
    states = np.random.default_rng(0).uniform(-1, 1, (4000, 4))
    law = TORQUES * np.tanh(states @ GAIN.T / TORQUES)
    weights = train(states, law, (12,), 0, TRAINING_STEPS, "Tanh")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "controller.onnx").write_bytes(to_onnx(weights, "Tanh").SerializeToString())
    return float(np.sqrt(np.mean((signals(weights, states, "Tanh")[-1] - law) ** 2)))
