"""Recover a bubble's first θ, and a drag coefficient, from sparse and noisy observations."""

import firedrake as fd
import numpy as np
from drawing import draw_recovery
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, minimize

from equipoise import Forcing, Model
from equipoise.testcases.rising_bubble import RisingBubble

NOISE = {"u": 0.005, "v": 0.005, "theta": 0.01}  # in m/s and K


def main(times=12, ftol=1e-4, **grid):
    def bubble(amplitude, drag):  # the drag is in units of 1/(50 s)
        model = Model(RisingBubble(amplitude), stepper="implicit", dt=10, **grid)
        model.add_forcing(lambda f, at: Forcing(**{n: -drag / 50 * vars(f)[n] for n in "uvw"}))
        return model

    def misfit(seen, is_seen):
        return lambda f, at: is_seen * sum(((vars(f)[n] - seen[n]) / NOISE[n]) ** 2 for n in seen)

    random, truth, misfits = np.random.default_rng(0), bubble(2.0, 1.0), []
    true_theta = truth.field("theta")
    for _ in range(times):  # each time, a tenth of the nodes are observed
        truth.step()
        seen, is_seen = {name: truth.field(name) for name in NOISE}, truth.field("u")
        for name, field in seen.items():
            field.dat.data[:] += random.normal(0, NOISE[name], field.dat.data.shape)
        is_seen.dat.data[:] = random.random(is_seen.dat.data.shape) < 0.1
        misfits.append(misfit(seen, is_seen))

    model = bubble(0.0, drag := fd.Constant(0.5))  # the first guess has no bubble
    theta, pressure = model.field("theta"), model.field("pressure")
    controls = [Control(theta, riesz_map="l2"), Control(drag)]
    volume = model.integrate(lambda flow, at: 1)

    continue_annotation()
    model.set(theta=theta, pressure=pressure)
    cost = model.integrate(lambda flow, at: 5e4 * sum(flow.theta.dx(n) ** 2 for n in range(3)))
    for integrand in misfits:
        model.step()
        cost += model.integrate(integrand)
    reduced = ReducedFunctional(cost / volume, controls)

    theta, drag = minimize(reduced, options={"ftol": ftol, "maxcor": 40})
    true, found = true_theta.dat.data_ro - 300, theta.dat.data_ro - 300
    error = np.linalg.norm(found - true) / np.linalg.norm(true)
    print(f"drag {float(drag):.4f} for a true 1, and the bubble's relative error {error:.3f}")
    draw_recovery("assimilation.png", true_theta, theta)
    return float(drag), error


if __name__ == "__main__":
    main(cells=4, levels=16)
