"""The GRU of the recurrent cart, trained through its plant. It needs PyTorch."""

import warnings
from pathlib import Path

UNITS, ROUNDS, HORIZON, BATCH = 3, 400, 40, 64


def write_controller(folder: Path) -> float:
    """Train and write the network, and return the RMS of the states at the horizon."""
    import torch

    class Policy(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.core, self.head = torch.nn.GRU(1, UNITS), torch.nn.Linear(UNITS, 1)

        def forward(self, position, hidden):
            signals, hidden = self.core(position[None], hidden)
            return self.head(signals[0]), hidden

    torch.manual_seed(0)
    policy = Policy()
    optimiser = torch.optim.Adam(policy.parameters(), 0.02)
    for _ in range(ROUNDS):
        position, speed = (2 * torch.rand(2, BATCH, 1) - 1) * torch.tensor([[[1.2]], [[0.6]]])
        hidden, cost = torch.zeros(1, BATCH, UNITS), 0
        for step in range(HORIZON):
            force, hidden = policy(position, hidden)
            position, speed = position + 0.2 * speed, speed + 0.2 * force.clamp(-2, 2)
            cost += ((position**2 + speed**2) * (1 + step / 5) + force**2).mean()
        optimiser.zero_grad()
        cost.backward()
        torch.nn.utils.clip_grad_norm_(policy.parameters(), 1)
        optimiser.step()
    folder.mkdir(parents=True, exist_ok=True)
    names = {"input_names": ["position", "h_in"], "output_names": ["force", "h_out"]}
    example = torch.zeros(1, 1), torch.zeros(1, 1, UNITS)
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(policy, example, folder / "controller.onnx", dynamo=False, **names)
    return float((position**2 + speed**2).mean().sqrt().detach())
