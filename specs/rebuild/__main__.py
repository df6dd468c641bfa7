"""`python -m specs.rebuild`: solve the MPCs, train the networks, and write the specs."""

import argparse
from pathlib import Path

from . import arm, pendulum, quadrotor, recurrent, thrusters
from .recipes import RECIPES, write_example

CONTROLLERS = {
    module.__name__.rpartition(".")[2]: module.write_controller
    for module in (pendulum, quadrotor, arm, recurrent, thrusters)
}
NAMES = (*RECIPES, *CONTROLLERS)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m specs.rebuild", description=__doc__)
    parser.add_argument("--only", choices=NAMES, help="rebuild one example; default: all")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(__file__).parents[1], help="default: specs/"
    )
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else NAMES:
        if name not in RECIPES:
            error = CONTROLLERS[name](arguments.output / name)
            print(f"{name}: controller written; RMS error {error:.2g}")
            continue
        print(f"{name}: solving the MPC", flush=True)
        samples = RECIPES[name].sample()
        print(f"{name}: training on {len(samples.states):,} states", flush=True)
        error = write_example(RECIPES[name], samples, arguments.output / name)
        print(f"{name}: written to {arguments.output / name}; RMS error of the input {error:.2g}")


if __name__ == "__main__":
    main()
