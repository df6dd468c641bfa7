"""Controllers that are PyTorch modules."""

import copy
import re
from dataclasses import replace

import control
import numpy as np
import pytest

import accpm_cli as lyap
from accpm_cli.model.network import Layer, Network
from accpm_cli.readers.objects.modules import read_module
from tests.support.loops import square
from tests.support.optional import pytorch

torch = pytorch()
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


def far(x):
    """It is 0 at every state that a sample is likely to be."""
    return (x[:, :1] - 1e4).relu()


def winding_up(self, x):
    self.memory = self.memory + far(x).detach()
    return self.body(x) + self.memory


def writing(write):
    """A module whose control is `u`, after a write to it."""

    def forward(self, x):
        u = -0.5 * x
        write(u, x)
        return u

    return Custom(forward)


def about(centre, reach):
    """Inputs as an ROI gives them."""
    ways = np.random.default_rng(0).uniform(-1, 1, (48, 2))
    return centre + reach * np.vstack([[0, 0], ways * np.geomspace(1e-4, 1, 48)[:, None]])


@pytest.mark.parametrize(
    "module",
    [
        *(policy(kind()) for kind in (nn.ReLU, nn.Tanh, nn.ELU, nn.GELU, nn.SiLU, nn.Softsign)),
        policy(nn.RMSNorm(8, eps=0.01), nn.LogSigmoid()),
        policy(nn.RMSNorm(8, elementwise_affine=False), nn.ReLU(inplace=True)),
        policy(nn.utils.parametrizations.spectral_norm(nn.Linear(8, 8)), nn.ReLU()),
        Custom(lambda self, x: self.body(x) if x.shape[1] == 2 else x),
        Custom(lambda self, x: self.body(x) * self.body[0].bias[0].item()),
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
        (Custom(remembering), "remembers"),
        (Custom(winding_up), "remembers"),
        (Custom(lambda self, x: self.body(x) + nn.functional.dropout(far(x))), "at random"),
        (Custom(lambda self, x: self.body(x) * (torch.rand(1).item() < 0.999)), "`item`"),
        (Custom(lambda self, x: self.body(x) + far(x).item()), "`item` at line .* of test_modules"),
        (Custom(lambda self, x: self.body(x) + far(x).tolist()[0][0]), "`tolist`"),
        (Custom(lambda self, x: self.body(x) + far(x).detach().numpy().item()), "`numpy`"),
        (Custom(lambda self, x: self.body(x) + torch.tensor([far(x)[0, 0]])), "`tensor`"),
        (Custom(lambda self, x: self.body(x) + len(x[x > 1e4])), "`index`"),
        (Custom(lambda self, x: self.body(x) + len(torch.where(x > 1e4)[0])), "`where`"),
        (Custom(lambda self, x: self.body(x) * torch.equal(x, x.clamp(max=1e4))), "`equal`"),
        (Custom(lambda self, x: x[:, :1].view(torch.int32).float()), "another type"),
        (Custom(lambda self, x: {"value": x, "action": self.body(x)}), "dict .*'value', 'action'"),
        (Custom(lambda self, x: (self.body[2].bias, self.body(x))), "first output ignores"),
        (Custom(lambda self, x: None), "returns a tensor, found a NoneType"),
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


WRITES = {
    "view": lambda u, x: u.view(-1).clamp_(-1e3, 1e3),
    "slice": lambda u, x: u[:, 1].clamp_(-1e3, 1e3),
    "transpose": lambda u, x: u.t().mul_(torch.tensor([[2.0], [4.0]])),
    "data": lambda u, x: u.data.clamp_(-1e3, 1e3),
    "new data": lambda u, x: setattr(u, "data", u.clamp(-1e3, 1e3)),
    "detach": lambda u, x: u.detach().add_(far(x)),
    "out": lambda u, x: torch.clamp(x, -1e3, 1e3, out=u.detach()),
    "resized out": lambda u, x: u.copy_(torch.abs(x, out=x.new_empty(0))),
    "item": lambda u, x: u[0].__setitem__(1, 0.5),
    "columns": lambda u, x: u.__setitem__((slice(None), [1, 0]), x),
    "mask": lambda u, x: u.__setitem__(u > 1e3, 1e3),
    "under a view": lambda u, x: (first := x[:, :1], x.clamp_(max=1e3), u.add_(first)),
    "overlapping": lambda u, x: (u[0, :1].zero_(), u.add_(1), u[0, 1:].sub_(u[0, :1])),
    "unless traced": lambda u, x: torch.jit.is_tracing() or u.clamp_(-1e3, 1e3),
}


@pytest.mark.parametrize("name", WRITES)
def test_a_write_in_place_is_read(name):
    module, x = writing(WRITES[name]), about(0, 1e6)
    theirs = np.vstack([module(torch.tensor(state[None])) for state in x])
    assert not np.allclose(theirs, -0.5 * x)
    part = read_module(module, [2])
    assert part.network(x) == pytest.approx(theirs, rel=1e-9, abs=1e-9)
    assert part.fault(part.network, x) is None


def test_a_limit_that_is_written_in_place_decides_the_verdict():
    def limited(self, x):
        u = -1.5 * x
        u.view(-1).clamp_(-200, 200)
        return u

    roi = {"lower": -1000, "upper": 1000}
    problem = lyap.make_problem(plant={"A": 2, "B": 1}, controller=Custom(limited), roi=roi)
    assert lyap.verify(problem).status == "infeasible"


@pytest.mark.filterwarnings("ignore:.*torch.jit", "ignore:The .grad attribute")
def test_hooks_scripts_and_a_dict_of_one_entry_are_read():
    plain, x = policy(nn.Tanh()), about(0, 3)
    expected, hooked = read(plain).network(x), copy.deepcopy(plain)
    hooked.register_forward_pre_hook(lambda _, inputs: inputs[0].data.neg_())
    hooked.register_forward_hook(lambda _, inputs, u: {"action": 2 * u})
    assert read(hooked).network(-x) == pytest.approx(2 * expected)
    assert read(torch.jit.trace(plain, torch.zeros(1, 2))).network(x) == pytest.approx(expected)


def test_the_module_and_the_random_numbers_are_left_as_they_are():
    module = Custom(lambda self, x: (self.body(x), torch.randn(1)))
    weights, chance = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    part = read_module(module, [2])
    assert part.fault(part.network, about(0, 1)) is None
    torch.testing.assert_close(module.state_dict(), weights, rtol=0, atol=0)
    assert module.training
    assert torch.equal(torch.get_rng_state(), chance)


@pytest.mark.parametrize(("state", "control"), [(1, 1), (1e-9, 1e-12), (1e6, 1e-9), (1e-6, 1e9)])
@pytest.mark.parametrize(
    ("true", "message"),
    [
        (lambda x: x.clamp(-0.5, 0.5), "the module gives"),
        (lambda x: x.clamp(-3, 3), "the module gives"),
        (lambda x: 1.001 * x, "the module gives"),
        (lambda x: x + 1 - x.clamp(-2e-5, 2e-5) / 4 - 1, "the module gives|another slope"),
    ],
)
def test_a_wrong_reading_is_found_in_any_units(true, message, state, control):
    part = read_module(Custom(lambda self, x: control * true(x / state)), [2])
    linear = Network(2, (Layer.linear(((0, np.eye(2) * control / state),), np.zeros(2)),))
    assert re.search(message, part.fault(linear, about(0, state)))
    assert part.fault(part.network, about(0, state)) is None


def test_a_wrong_slope_is_found_where_the_values_agree():
    part = read_module(Custom(lambda self, x: 100 + x), [2])
    dead = replace(part, original=Custom(lambda self, x: 100 + x - x.clamp(-1e-4, 1e-4)))
    assert "another slope" in dead.fault(part.network, about(0, 1))


@pytest.mark.parametrize(("centre", "reach"), [(0, 1e-6), (0, 1e4), (293.15, 0.01)])
def test_a_module_s_own_roundings_raise_no_alarm(centre, reach):
    for module in (
        policy(nn.Unflatten(1, (8, 1)), nn.Conv1d(8, 8, 1), nn.BatchNorm1d(8), nn.Flatten()),
        policy(nn.SELU(), nn.Hardsigmoid()).double(),
        policy(nn.GELU()).half(),
        Custom(lambda self, x: self.body((x.float() - 293.15).abs() / 0.1)),
        Custom(lambda self, x: x / 3 * self.body[2].bias.exp() - x.tanh() / 3),
    ):
        part = read_module(module, [2])
        assert part.fault(part.network, about(centre, reach)) is None
