"""Design a voltage that makes a stretched sheet's force track a target, and check it by finite elements.

The sheet is stretched to 2.3 in 30 s and held, so its force relaxes. A voltage lowers the force by a few
per cent. From 250 to 300 s it has to cancel the relaxation, and hold the force constant.
"""

import numpy as np
import torch

from dielast.simulate import Case, Sheet, Table, solve
from dielast.surrogates import load_model

TARGET = 2970.0  # mN


def main() -> dict[str, float]:
    """Print and return the largest relative error of the finite element force, without and with the design."""
    model = load_model("vhb4910-node")
    time = np.array([0.0, 30.0, 230.0, *range(250, 301, 10)])
    stretch, tracked = np.interp(time, [0, 30], [1, 2.3]), time >= 250
    unknowns = torch.zeros(tracked.sum(), requires_grad=True)
    optimiser = torch.optim.LBFGS([unknowns], max_iter=30, line_search_fn="strong_wolfe")

    def voltage() -> torch.Tensor:
        # Off until 230 s, and then within the 5 kV that the model knows.
        return torch.cat([torch.zeros((~tracked).sum()), 5 * torch.sigmoid(unknowns)])

    def misfit() -> torch.Tensor:
        optimiser.zero_grad()
        force = model.curves(time, stretch, voltage())["force"]
        loss = (100 * (force[tracked] / TARGET - 1)).square().mean()
        loss.backward()
        return loss

    optimiser.step(misfit)

    errors = {}
    for name, history in (("no voltage", 0 * time), ("designed", voltage().detach().numpy())):
        result = solve(Case(specimen=Sheet(), loading=Table.from_arrays(time, stretch, history)))
        errors[name] = float(np.abs(result.force[tracked] / TARGET - 1).max())
        print(
            f"{name}: {history[tracked].round(1)} kV; finite elements miss the target by {errors[name]:.2%}"
        )
    return errors


if __name__ == "__main__":
    main()
