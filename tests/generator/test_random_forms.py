"""The generator against Firedrake's assembly and against identities, on forms that no model has."""

import numpy as np
import pytest
import ufl

from compare_terms import difference
from equipoise import UsageError
from equipoise._equations import horizontal
from equipoise._equations.terms import Term, rule_of, weak_form
from random_forms import OPERATIONS, disagreement, evaluators, noisy_field
from support import mostly_long, relative_difference

AGREEMENT = 1e-12


@pytest.mark.parametrize("seed", mostly_long(range(12), short=[0, 1, 2]))
def test_random_forms_in_cells(seed):
    assert disagreement(seed) < AGREEMENT


@pytest.mark.parametrize("seed", mostly_long(range(8), short=range(2)))
def test_random_forms_on_faces(seed):
    assert disagreement(seed, on_faces=True) < AGREEMENT


@pytest.mark.parametrize("kinds", ["fields", "place and level", "place", "numbers"])
def test_every_operation_whether_in_c_or_in_a_table(kinds):
    def form(rho, w, number, phi, m):
        a, b = {
            "fields": (rho, w[2]),
            "place and level": (m.on_surface("y"), m.z - 2),
            "place": (m.on_surface("y"), m.on_surface("x") - 3),
            "numbers": (number, -number),
        }[kinds]
        values = (operation(a, b) / n for n, operation in enumerate(OPERATIONS, start=1))
        return m.integral(sum(values) * phi)

    grid, *both = evaluators("sphere", 2)
    kernels = [terms.build(Term(form, ("rho", "w", "number"), ("rho",), "gauss")) for terms in both]
    inputs = [noisy_field(grid, "rho", 0), noisy_field(grid, "w", 1), 0.4]
    assert difference(grid, kernels, ["rho"], inputs) < AGREEMENT


@weak_form("gauss", field="rho")
def upwind_transport(s, u, phi, m):
    outflow = m.outflow(u)("+")
    upstream = ufl.conditional(outflow > 0, s("+"), s("-"))
    within = m.integral(-s * ufl.inner(m.vector(u), m.grad(phi)))
    return within + m.face_integral(upstream * outflow * ufl.jump(phi))


@pytest.mark.parametrize("domain", ["sphere", "box", "slice"])
def test_transport_across_faces_is_consistent_and_conserves(domain):
    """On a slice, where each cell is its own neighbour, Firedrake is no witness."""
    grid, terms, _ = evaluators(domain, 3)
    u, one, out, divergence = noisy_field(grid, "u", 0), *(grid.new("rho") for _ in range(3))
    grid.scalar_by_cell(one)[:] = 1
    terms.set(out, upwind_transport, one, u)
    terms.set(divergence, horizontal.divergence, u)
    assert relative_difference(out, divergence) < AGREEMENT
    terms.set(out, upwind_transport, noisy_field(grid, "rho", 1), u)
    amounts = grid.column_area[:, None] * out
    assert abs(amounts.sum(axis=0)).max() < 1e-14 * abs(amounts).sum(axis=0).max()


@pytest.mark.parametrize("space", ["u", "w", "rho"])
def test_scale_and_add_leave_the_padding_and_the_ground_at_zero(space):
    @weak_form("lobatto" if space == "u" else "gauss", load="u", field="w rho")
    def form(rho, test, m):  # infinite wherever ρ is padded
        return m.integral((test if space == "rho" else m.div(test)) / rho)

    grid, terms, _ = evaluators("box", 2)
    rho, once, twice = noisy_field(grid, "rho", 0), grid.new(space), grid.new(space)
    terms.set(once, form, rho)
    twice.fill(np.nan)
    terms.set(twice, form, rho, scale=3)
    terms.add(twice, form, rho, scale=-1)
    assert relative_difference(twice, 2 * once) < 1e-14
    assert not twice[:, grid.levels.count :].any()
    assert twice[:, 0].any() == (space != "w")


REFUSED = {
    "BesselJ": lambda s, u, phi, m: m.integral(ufl.bessel_J(1, s) * phi),
    "Grad": lambda s, u, phi, m: m.integral(s.dx(0) * phi),
    "not linear": lambda s, u, phi, m: m.integral(s * phi * phi),
    "plain factor": lambda s, u, phi, m: m.integral(abs(phi)),
    "exchanged": lambda s, u, phi, m: m.face_integral(s("+") * ufl.jump(phi)),
    "without a side": lambda s, u, phi, m: m.face_integral(s * ufl.avg(phi)),
    "on a face": lambda s, u, phi, m: m.face_integral(ufl.avg(m.on_surface("x") * phi)),
    "neighbour's vector": lambda s, u, phi, m: m.face_integral(ufl.avg(u[0]) * ufl.avg(phi)),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_would_be_wrong_is_refused(reason):
    _, terms, _ = evaluators("sphere", 2)
    with pytest.raises(UsageError, match=reason):
        terms.build(Term(REFUSED[reason], ("rho", "u"), ("rho",), "lobatto"))


def test_arrays_that_do_not_suit_are_refused():
    grid, terms, _ = evaluators("box", 2)
    rho = grid.new("rho")
    with pytest.raises(ValueError, match="own inputs"):
        terms.set(rho, horizontal.mass, rho)
    with pytest.raises(TypeError, match=r"grid\.new"):
        terms.set(rho, horizontal.mass, rho[::2])


def test_a_form_gets_the_rule_that_it_states():
    assert rule_of(horizontal.divergence, ["u"], ["rho"]) == "gauss"
    assert rule_of(horizontal.kinetic, ["u"], ["total"]) == "lobatto"
    assert rule_of(horizontal.kinetic, ["w"], ["rho"]) == "gauss"


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (None, "drag needs a line like @weak_form"),
        ({"rule": "simpson", "load": "u"}, "rule of drag must be in"),
        ({"rule": "gauss", "field": "u"}, "drag can give a field in .* not in {'u'}"),
        ({"rule": "gauss", "load": "u w"}, "drag can give a load in .* not in {'w'}"),
        ({"rule": "gauss", "field": "w"}, "drag states a result in .* none in {'u'}"),
        ({"rule": {"w": "gauss"}, "load": "u"}, "drag states no single rule"),
    ],
)
def test_a_wrong_or_missing_statement_is_refused(statement, message):
    def drag(u, v, m):
        return horizontal.mass(u, v, m)

    grid, terms, _ = evaluators("box", 2)
    with pytest.raises(ValueError, match=message):
        terms.set(grid.new("u"), weak_form(**statement)(drag) if statement else drag, grid.new("u"))
