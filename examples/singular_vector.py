"""The perturbation of a steady jet whose energy grows most in two days."""

import firedrake as fd
import numpy as np
from drawing import draw_growth
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation
from scipy.sparse.linalg import LinearOperator, eigsh

from equipoise import Model
from equipoise.constants import CP, CV, DAY, GRAVITY
from equipoise.testcases.baroclinic_wave import BaroclinicWave


def main(cells=6, levels=8, dt=7200, days=2):
    model = Model(BaroclinicWave(0), stepper="implicit", cells=cells, levels=levels, dt=dt)
    first = {name: model.field(name) for name in ("u", "v", "theta", "pressure")}
    rho, theta, space = model.field("rho"), first["theta"], first["u"].function_space()
    volume = fd.Function(space, val=fd.assemble(fd.TestFunction(space) * fd.dx).dat.data_ro)
    # A change's energy is the sum over the nodes of (weight × change)², for each of the fields.
    heat = GRAVITY / (theta * model.field("theta", "z"))
    costs = 1, 1, heat, CV / (CP * rho * first["pressure"])
    weights = [fd.Function(space).interpolate(fd.sqrt(rho * volume * c / 2)) for c in costs]
    vectors = fd.VectorFunctionSpace(space.mesh(), space.ufl_element(), dim=4)
    control = Control(start := fd.Function(vectors))

    continue_annotation()
    moved = (first[name] + start[n] / weights[n] for n, name in enumerate(first))
    model.set(**{n: fd.Function(space).interpolate(m) for n, m in zip(first, moved, strict=True)})
    model.step(round(days * DAY / dt))
    last = [model.field(name) * weights[n] for n, name in enumerate(first)]
    reduced = ReducedFunctional(fd.Function(vectors).interpolate(fd.as_vector(last)), control)
    pause_annotation()

    def there_and_back(x):
        change = reduced.tlm(fd.Function(vectors, val=x.copy()))
        dual = fd.Cofunction(vectors.dual(), val=change.dat.data_ro.copy())
        return reduced.derivative(dual).dat.data_ro.ravel().copy()

    operator = LinearOperator((vectors.dim(),) * 2, there_and_back, dtype=float)
    guess = np.random.default_rng(0).normal(size=vectors.dim())
    (square,), best = eigsh(operator, k=1, v0=guess, ncv=10, tol=0.03)

    best = best.reshape(-1, 4)
    best *= 0.1 / abs(best[:, 1] / weights[1].dat.data_ro).max()  # so that v′ reaches 0.1 m/s
    ends = [reduced(fd.Function(vectors, val=x)).dat.data_ro.copy() for x in (best, 0 * best)]
    grown = ends[0] - ends[1]
    growth = np.linalg.norm(grown) / np.linalg.norm(best)
    print(f"singular value {square**0.5:.2f}, and growth in the nonlinear model {growth:.2f}")
    draw_growth("singular_vector.png", weights[1], best[:, 1], grown[:, 1])
    return square**0.5, growth


if __name__ == "__main__":
    main()
