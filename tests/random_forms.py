"""Seeded random forms, on grids where every field and slope is of order 1."""

import random
from functools import cache

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from compare_terms import difference
from equipoise import Box, Planet, Sphere
from equipoise._equations.terms import Term
from equipoise._forms.assembled import AssembledTerms
from equipoise._generator.generated import GeneratedTerms
from equipoise._geometry.grid import Grid
from support import noise

DOMAINS = {
    "sphere": Sphere(radius=4.0, height=5.0, stretching=3.0, rotation=0.7),
    "box": Box(length=6.0, width=9.0, height=5.0, stretching=3.0, coriolis=0.3),
    "slice": Box(length=6.0, height=5.0),
}
INPUTS = ("rho", "w", "u", "zeta", "omega", "face", "number")
# Each is defined for all arguments. The odd offsets keep exact ties out of the conditions.
OPERATIONS = [
    *[lambda a, b: a + b, lambda a, b: a * b, lambda a, b: a - 0.3 * b] * 3,
    lambda a, b: a / (2 + b**2),
    lambda a, b: (a + b) ** 2 / 4,
    lambda a, b: a * (2 + ufl.sin(b)) ** -2,
    lambda a, b: (1 + a**2) ** 0.3 - b,
    lambda a, b: (1 + a**2) ** ufl.tanh(b),
    lambda a, b: ufl.cos(a) ** 19 + abs(b),
    lambda a, b: ufl.sqrt(1 + a**2) * ufl.exp(-(b**2)),
    lambda a, b: ufl.ln(2 + a**2) + ufl.erf(b),
    lambda a, b: ufl.atan(a) - ufl.tan(ufl.sin(b)),
    lambda a, b: ufl.asin(ufl.sin(a) / 2) + ufl.acos(ufl.cos(b) / 2),
    lambda a, b: ufl.sinh(ufl.cos(a)) * ufl.cosh(ufl.sin(b)),
    lambda a, b: ufl.atan2(a, 2 + ufl.sin(b)),
    lambda a, b: ufl.max_value(a, b),
    lambda a, b: ufl.min_value(a, 0.1) * ufl.sign(b - 0.0123),
    lambda a, b: ufl.conditional(ufl.And(a < 0.321, b >= -0.234), a, 2 * b),
    lambda a, b: ufl.conditional(ufl.Or(a > 0.321, ufl.Not(b <= 0.234)), 1, b),
    lambda a, b: ufl.conditional(ufl.ne(ufl.max_value(a, 0.123), 0.123), b, 3),
]


@cache
def evaluators(domain, degree):
    grid = Grid(DOMAINS[domain], 3 if domain == "slice" else 2, 6, degree, MPI.COMM_WORLD)
    return grid, GeneratedTerms(grid, Planet()), AssembledTerms(grid, Planet())


def noisy_field(grid, space, seed):
    field, levels = grid.new(space), grid.levels
    if space in ("u", "omega"):
        shape = grid.vector_by_cell(field).shape[1:]
        grid.set_vector(field, noise(grid, seed, shape))
    elif rows := grid.shared_rows.get(space):
        values = noise(grid, seed, (rows.of_slot[0].size, levels.count))
        field[:, : levels.count] = values.reshape(-1, levels.count)[rows.first_slot]
        rows.update_ghosts(field)
    else:
        grid.scalar_by_cell(field)[:] = noise(grid, seed, grid.scalar_by_cell(field).shape[1:])
    field[:, 0] *= space not in ("w", "omega")
    return field


def expression(rng, leaves, depth):
    if depth == 0:
        return rng.choice(leaves)
    return rng.choice(OPERATIONS)(*(expression(rng, leaves, depth - 1) for _ in range(2)))


def cell_form(seed, space):
    constants = fd.Constant(0.7), fd.Constant([0.2, -1.3])

    def form(rho, w, u, zeta, omega, face, number, test, m):
        rng = random.Random(seed)
        vectors = [m.vector(u), m.vector(omega), m.curl(zeta), m.curl(omega), m.grad(rho)]
        leaves = [vector[axis] for vector in vectors for axis in (0, 1)]
        leaves += [rho, w[2], zeta[2], m.div(u), m.div(w), ufl.inner(vectors[0], vectors[1])]
        leaves += [m.on_surface("x"), m.on_surface("y"), m.z, m.gap, m.coriolis, number]
        leaves += [constants[0], constants[1][1]]
        tests = {
            "total": lambda: [test],
            "rho": lambda: [test, *m.grad(test)],
            "w": lambda: [test[2], m.div(test)],
            "u": lambda: [*m.vector(test), m.div(test)],
            "zeta": lambda: [test[2], *m.curl(test)],
            "omega": lambda: [*m.vector(test), *m.curl(test)],
        }[space]()
        nonlinear = sum(expression(rng, leaves, 2) * part for part in tests)
        # Linear terms take a path of their own through the generator.
        linear = sum(rng.choice(leaves[:15]) * m.z * part for part in tests)
        return m.integral(nonlinear) + m.integral(linear)

    return form


def face_form(seed, space):
    def form(rho, w, u, zeta, omega, face, number, test, m):
        tests = {"u": m.outflow, "w": lambda v: v[2], "face": m.on_face, "rho": lambda phi: phi}

        def share(own, other):
            scalars = [rho(own), rho(other), w[2](own), w[2](other), m.z(own), number]
            leaves = [*scalars, m.outflow(u)(own), m.outflow(u)(other), m.on_face(face)(own)]
            part = tests[space](test)
            jumps = (rho(own) - 2 * rho(other)) * (w[2](other) + m.outflow(u)(own) + leaves[-1])
            return (jumps + expression(random.Random(seed), leaves, 3)) * part(own)

        return m.face_integral(share("+", "-") + share("-", "+"))

    return form


def disagreement(seed, on_faces=False):
    """Between the generator and Firedrake, on one random form."""
    spaces = ("rho", "w", "u", "face") if on_faces else ("rho", "w", "u", "zeta", "omega", "total")
    space, rng = spaces[seed % len(spaces)], np.random.default_rng(seed)
    form = (face_form if on_faces else cell_form)(seed, space)
    term = Term(form, INPUTS, (space,), str(rng.choice(["gauss", "lobatto"])))
    worst, degree = 0.0, int(rng.integers(2, 4))
    for domain in ("sphere", "box"):
        grid, *both = evaluators(domain, degree)
        inputs = [noisy_field(grid, name, seed + n) for n, name in enumerate(INPUTS[:-1])]
        kernels = [terms.build(term) for terms in both]
        worst = max(worst, difference(grid, kernels, term.outputs, [*inputs, 0.4]))
    return worst
