"""The thrusters' greedy policy, by Q-learning on random states. It needs PyTorch."""

import copy
import warnings
from pathlib import Path

UNITS, ROUNDS, BATCH, DISCOUNT, REFRESH = 16, 6000, 256, 0.95, 50
TORQUES = (-1.0, 0.0, 1.0)


def write_controller(folder: Path) -> float:
    """Train and write the network, and return the RMS error of Bellman's equation."""
    import torch
    from torch import nn

    class Policy(nn.Module):
        def __init__(self):
            super().__init__()
            hidden = [nn.Linear(2, UNITS), nn.ReLU(), nn.Linear(UNITS, UNITS), nn.ReLU()]
            self.scores = nn.Sequential(*hidden, nn.Linear(UNITS, len(TORQUES)))
            self.register_buffer("torques", torch.tensor(TORQUES)[:, None])

        def forward(self, state):
            return self.torques[self.scores(state).argmax(dim=1)]

    torch.manual_seed(0)
    policy = Policy()
    optimiser = torch.optim.Adam(policy.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, ROUNDS)
    for done in range(ROUNDS):
        if done % REFRESH == 0:
            target = copy.deepcopy(policy.scores).requires_grad_(False)
        state = (3 * torch.rand(BATCH, 2) - 1.5) * torch.rand(BATCH, 1).sqrt()
        angle, rate = state[:, :1], state[:, 1:]
        later = torch.broadcast_tensors(angle + 0.1 * rate, rate + 0.1 * policy.torques.T)
        later = torch.stack(later, dim=-1)
        cost = 0.1 * later.norm(dim=-1) + 0.002 * policy.torques.T.abs()
        wanted = DISCOUNT * target(later).amax(dim=-1) - cost
        error = (policy.scores(state) - wanted).square().mean()
        optimiser.zero_grad()
        error.backward()
        optimiser.step()
        schedule.step()
    folder.mkdir(parents=True, exist_ok=True)
    names = {"input_names": ["state"], "output_names": ["torque"]}
    with warnings.catch_warnings(action="ignore"):
        example = (torch.zeros(1, 2),)
        torch.onnx.export(policy, example, folder / "controller.onnx", dynamo=False, **names)
    return float(error.sqrt().detach())
