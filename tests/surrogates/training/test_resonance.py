"""The networks that ring: what is built into them, and the shipped one against an independent membrane model."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from dielast.simulate.channels import Channel
from dielast.surrogates import DeepONetSettings, NodeSettings, load_model, storage
from dielast.surrogates.data.loads import Loads, Queries
from dielast.surrogates.networks.stepping import Stepper

pytestmark = pytest.mark.filterwarnings("ignore::dielast.surrogates.ExtrapolationWarning")


@pytest.fixture(scope="module")
def model():
    return load_model("silicone-cone-node")


def untrained(domain, settings, noise):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = storage.build(settings, domain).eval()
        for weights in network.parameters():
            weights.data += noise * torch.randn_like(weights)
    return network, torch.from_numpy(domain.table([domain.defaults]))


def loads_of(time, *voltages):
    return Loads(
        torch.tensor([time]).double(),
        torch.tensor([[[1, *row] for row in zip(*voltages, strict=True)]]).float(),
    )


def remembered(network, parameters, loads):
    steps = network.steps(loads, parameters)
    return steps.time[0], network.remember(steps, parameters, Queries.nodes(steps))[0]


def test_it_rings_like_the_membrane_model(model):
    table = np.genfromtxt(Path(__file__).parents[2] / "reference/cone_ringing.csv", delimiter=",", names=True)
    cone = {"thickness": 0.1, "prestretch": 1.3, "bias": 1200, "mass": 20, "damping": 0.3, "resistance": 1.1}
    curves = model.curves(
        table["time"], 1, table["voltage"], {f"specimen.{key}": x for key, x in cone.items()}
    )
    # The reference has no resistor, so the model lags behind it by R C.
    delay = 1e-6 * cone["resistance"] * table["charge"].max() / table["film_voltage"].max()
    expected = np.interp(table["time"] - delay, table["time"], table["deflection"])
    error = np.linalg.norm(curves["deflection"].numpy() - expected)
    assert error < 0.03 * np.linalg.norm(expected - expected[0])


def test_a_first_voltage_has_settled(model):
    held, raised = (model.curves([0, 0.03, 1], 1, [first, 3, 3])["deflection"] for first in (3, 0))
    np.testing.assert_allclose(held, raised[-1], atol=0.005 * (raised[-1] - raised[0]))


@pytest.mark.parametrize(("is_symmetric", "count"), [(True, 1), (False, 1), (False, 2)])
def test_the_compiled_loop_has_the_gradients_of_the_equations(model, is_symmetric, count):
    ranges, found = model.domain.history_ranges, []
    domain = model.domain.replace(
        is_symmetric=is_symmetric,
        inherited={},
        loads=(*model.domain.loads, Channel("voltage_b", "kV", is_odd=True))[: 1 + count],
        history_ranges=ranges | {name.replace("voltage", "voltage_b"): each for name, each in ranges.items()},
    )
    # The last voltage takes the charge beyond its limit.
    loads = loads_of([0, 0.002, 0.03, 0.06], *[[0, 5, -3, 90], [0, -2, -4, 1]][:count])
    network, parameters = untrained(domain, NodeSettings(width=8, latent=6), 0.1)
    for is_compiled in (True, False):
        states = remembered(network.train(is_compiled), parameters, loads)[1]
        gradients = torch.autograd.grad(
            states.sin().sum(), list(network.parameters()), materialize_grads=True
        )
        found.append([states, *gradients])
    for compiled, plain in zip(*found, strict=True):
        assert (compiled - plain).norm() <= 1e-3 * plain.norm()


@torch.no_grad()
def test_any_weights_come_to_rest_under_a_hold(model):
    network, parameters = untrained(model.domain, NodeSettings(width=8, latent=5), 0.15)
    time, states = remembered(network, parameters, loads_of([0, 0.001, 10], [0, 4, 4]))
    early, late = (np.ptp(states[rows].detach().numpy(), axis=0).max() for rows in (time < 1, time > 9))
    assert late < 1e-3 * early


@torch.no_grad()
def test_the_memory_of_a_deeponet_is_that_of_damped_oscillators(model):
    network, parameters = untrained(model.domain, DeepONetSettings(width=8, basis=2), 0)
    loads = loads_of([0, 0.004, 0.05, 0.1], [0, 4, 4, 1])
    steps, (time, memory) = network.steps(loads, parameters), remembered(network, parameters, loads)
    signal, spin = network.drive(steps.values, steps.time)[0, :, 0].numpy(), float(network.spins[3])
    # m = s + y, and y is driven by the signal itself.
    pole = (0.12 + 1j) * spin
    lagging = solve_ivp(
        lambda t, y: -pole * (y + np.interp(t, time, signal)), (0, 0.1), [0j], rtol=1e-7, atol=1e-9
    )
    ringing = memory[-1, 3 * len(network.lags) :].view(3, 2, -1)[0, :, 3] / 2
    assert complex(*ringing) == pytest.approx(signal[-1] + lagging.y[0, -1], abs=1e-5)
    stepper = Stepper(network)
    state = stepper.start(parameters)
    for dt, values in zip(loads.time.diff().T, loads.values[:, 1:].transpose(0, 1), strict=True):
        state, curves = stepper.step(state, parameters, dt[None].float(), values)
    torch.testing.assert_close(
        torch.cat(curves)[:-1], network(loads, parameters, loads.time)[0, -1, :-1], rtol=1e-4, atol=0
    )
