"""Controllers that are PyTorch modules. They skip unless PyTorch is installed."""

import control
import numpy as np
import pytest

import accpm_cli as lyap
from tests.support.loops import square

torch = pytest.importorskip("torch")
nn = torch.nn

PLANT = {"A": [[0.5, 0.1], [0, 0.5]], "B": [0, 0.1]}


def read(controller, plant=PLANT):
    return lyap.make_problem(plant=plant, controller=controller, roi=square(1))


def policy(*middle, inputs=2):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(inputs, 8), *middle, nn.Linear(8, 1))


class Custom(nn.Module):
    def __init__(self, forward):
        super().__init__()
        self.body, self.rule, self.memory = policy(nn.Tanh()), forward, 0.0

    def forward(self, x):
        return self.rule(self, x)


def remembering(self, x):
    self.memory += 0.5
    return self.body(x) + self.memory


@pytest.mark.parametrize(
    "module",
    [
        *(policy(kind()) for kind in (nn.ReLU, nn.Tanh, nn.ELU, nn.GELU, nn.SiLU, nn.Softsign)),
        policy(nn.LayerNorm(8), nn.LeakyReLU(0.2)).double(),
        policy(nn.BatchNorm1d(8), nn.Dropout(), nn.Sigmoid()),
        Custom(lambda self, x: (2 * self.body(x.sin())).clamp(-0.3, 0.3)),
    ],
)
def test_a_module_is_read_by_its_real_activations(module):
    network = read(module).network
    assert module.training
    x = np.random.default_rng(0).uniform(-3, 3, (50, 2))
    assert network(x) == pytest.approx(
        module.eval().double()(torch.tensor(x)).detach().numpy(), abs=1e-6
    )


def test_it_takes_the_other_keys():
    section = {"module": policy(nn.Tanh(), inputs=3), "remove_offset": True}
    problem = read(section | {"observation": ["cos(x1)", "sin(x1)", "x2"]})
    assert lyap.verify(problem).status == "certified"
    assert read(policy(nn.Tanh(), inputs=1), PLANT | {"C": [[1, 0]]}).network.inputs == 2


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (Custom(lambda self, x: self.body(x) if x.abs().max() < 1e4 else -self.body(x)), "branch"),
        (Custom(lambda self, x: self.body(x) + torch.randn(1, 1)), "[Rr]andom"),
        (Custom(lambda self, x: self.body(x).round()), "Round"),
        (Custom(remembering), "does not compute what its export does"),
        (policy(nn.ReLU(), inputs=3), "does not take 2 numbers"),
        ({"module": np.tanh}, "expected a torch.nn.Module"),
    ],
)
def test_what_is_no_continuous_function_of_the_state_is_refused(module, message):
    with pytest.raises(lyap.InputError, match=message):
        read(module)


def test_a_module_that_takes_outputs_and_states_alike_must_be_told_which():
    system = control.ss(PLANT["A"], [[0], [0.1]], [[0, 3]], 0, True)
    first = Custom(lambda self, x: -2 * x[:, :1])
    with pytest.raises(lyap.InputError, match="outputs as well as its state"):
        read(first, system)
    for C, gain in ((system.C, [[0, -6]]), (np.eye(2), [[-2, 0]])):
        assert read(first, {"system": system, "C": C}).network(np.eye(2)).T.tolist() == gain
    assert read(nn.Linear(1, 1, bias=False), system).network([[1.0, 0]]) == 0
    with pytest.raises(lyap.InputError, match="whether the controller reads its outputs"):
        read(first, control.ss(system.A, system.B, [[0, 1], [1, 0]], 0, True))
