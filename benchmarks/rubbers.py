"""Solve 300 seeded sheets of many rubbers into the dataset OUT, and count how they end.

Each one that stops early is solved again on a finer mesh. The same command resumes.
"""

import argparse
import math
import random
from collections import Counter
from pathlib import Path

from dielast.datasets import open_dataset, sweep
from dielast.simulate import VHB4910, Adaptive, Case, Cycle, Random, Relaxation, Sheet
from dielast.simulate.constitutive.terms import EPSILON_0

SECOND_MESH = (18, 16, 1)


def draw(seed: int) -> Case:
    """VHB 4910's exponents, viscosity and permittivity, with other moduli."""
    chance = random.Random(seed)
    mu1 = 10 * 40 ** chance.random()
    viscous, first_share = mu1 * max(0.0, chance.uniform(-0.5, 3)), chance.uniform(0, 0.5)
    material = VHB4910.replace(
        mu1=mu1,
        mu2=chance.choice([0, 0.08]) * mu1,
        nu1=first_share * viscous,
        nu2=(1 - first_share) * viscous,
    )
    pull_in = 0.68736 * math.sqrt(mu1 / (material.eps_eq * EPSILON_0))
    peak, rate = chance.uniform(1.1, 3), 0.005 * 100 ** chance.random()
    common = {"peak": peak, "rate": rate, "voltage": chance.uniform(0, pull_in / 2)}
    ramp = (peak - 1) / rate
    loading = (
        Cycle(**common, trough=1 + chance.uniform(1 / 3, 0.6) * (peak - 1)),
        Relaxation(**common, hold=chance.uniform(1, 4) * ramp),
        Random(**common, seed=seed, duration=3 * ramp, segments=3),
    )[seed % 3]
    specimen = Sheet(prestretch=chance.uniform(1, 3))
    return Case(material=material, specimen=specimen, loading=loading, solver=Adaptive(frames=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out, cases = parser.parse_args().out, [draw(seed) for seed in range(300)]
    print(sweep(cases, out, refresh=True))
    first = {record.id: record for record in open_dataset(out).records}
    print(dict(Counter(first[case.id].reason for case in cases)))
    stopped = [case for case in cases if first[case.id].status != "ok"]
    finer = [case.replace(specimen=case.specimen.replace(cells=SECOND_MESH)) for case in stopped]
    sweep(finer, out, refresh=True)
    second = {record.id: record for record in open_dataset(out).records}
    for case, again in zip(stopped, finer, strict=True):
        print(f"{case.id}: {first[case.id].message}\n  on {SECOND_MESH}: {second[again.id].message or 'ok'}")


if __name__ == "__main__":
    main()
