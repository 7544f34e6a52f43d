"""The tape on its own, with NumPy's arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from equipoise import UsageError
from equipoise._tape.arrays import product, taping, watched
from equipoise._tape.regions import Regions, Span
from equipoise._tape.sweeps import Derivative
from equipoise._tape.tape import Watched

SPANS = st.tuples(st.integers(0, 20), st.integers(0, 8)).map(lambda p: Span(p[0], sum(p), True))
MATRIX = np.random.default_rng(5).normal(size=(4, 4))


@given(st.lists(st.tuples(st.booleans(), SPANS)), SPANS)
def test_regions_are_sets_of_addresses(edits, span):
    regions, addresses, asked = Regions(), set(), {*range(span.start, span.end)}
    for is_added, edit in edits:
        (regions.add if is_added else regions.remove)(edit)
        (addresses.update if is_added else addresses.difference_update)(range(*edit[:2]))
    assert regions.touches(span) == bool(addresses & asked)
    assert {n for gap in regions.gaps(span) for n in range(*gap)} == asked - addresses


def scattered(a, b):
    flat = watched(np.zeros(a.size))
    flat[np.arange(a.size)[::-1].reshape(a.shape)] = b
    a[[2, 0]] = flat.reshape(a.shape)[:2]


# Each changes the first array in place. The second may be the same one.
EDITS = [
    lambda a, b: np.multiply(a, b, out=a),
    lambda a, b: np.add(a, b, out=a),
    lambda a, b: np.subtract(b, 0.3 * a, out=a),
    lambda a, b: np.copyto(a, b / (2 + a**2)),
    lambda a, b: np.copyto(a, np.sqrt(1 + b**2) - np.exp(-(a**2)) + np.log(2 + a * a)),
    lambda a, b: np.copyto(a, (1 + b**2) ** 0.3 * np.reciprocal(1 + a**2)),
    lambda a, b: a[1:3].fill(0.5),
    lambda a, b: a[:, 1].fill(0.2),
    lambda a, b: np.copyto(a[:, 1:], b[:, :-1].copy()),
    lambda a, b: np.multiply(a[:2], b[3, :1], out=a[2:]),
    lambda a, b: np.copyto(a, np.roll(b, 1, axis=1) + np.pad(a[:, 1:], [(0, 0), (0, 1)])),
    lambda a, b: np.copyto(a, np.broadcast_to(b[0], a.shape) * a[[1, 1, 0, 3]]),
    lambda a, b: np.copyto(a, np.stack([a[0], b[1], np.ones(5), b[1]])),
    lambda a, b: np.copyto(a, np.gradient(b, axis=-1) + np.cumsum(a[:, ::-1], axis=1) / 3),
    lambda a, b: np.copyto(a, MATRIX @ b / 3 + product(sparse.csr_array(MATRIX), a) / 3),
    lambda a, b: np.copyto(a, b.T.reshape(a.shape)),
    scattered,
]


@pytest.mark.parametrize("seed", range(40))
def test_random_programs_that_reuse_their_arrays(seed):
    random = np.random.default_rng(seed)
    program = [(EDITS[n], *random.integers(3, size=2)) for n in random.integers(len(EDITS), size=8)]
    start, change, weights = random.uniform(-1, 1, (3, 3, 4, 5))
    change[2] = 0  # the third array is no input

    def run(arrays):
        for edit, first, second in program:
            edit(arrays[first], arrays[second])
        return arrays

    values = start.copy().view(Watched)
    with taping([values[:2]]) as tape:
        run(values)
    assert np.array_equal(values, run(start.copy()))
    derivative = Derivative(tape, [values[:2]], [values])
    expected = (run(start + 1e-6 * change) - run(start - 1e-6 * change)) / 2e-6
    for _ in range(2):  # a sweep must not mind what the one before has left
        (tangent,) = derivative.tangent([change[:2]])
        assert tangent == pytest.approx(expected, abs=1e-7)
        forward = np.vdot(tangent, weights)
        assert np.vdot(*derivative.transposed([weights]), change[:2]) == pytest.approx(forward)


@pytest.mark.parametrize("unknown", [np.sin, np.sort, lambda a: a.sum(axis=0) + 0 * a])
def test_what_has_no_rule_is_refused_only_where_it_is_needed(unknown):
    x = np.ones((2, 3)).view(Watched)
    with taping([x]) as tape:
        known, other = 3 * x, unknown(x)
    assert Derivative(tape, [x], [known]).tangent([1.0])[0] == pytest.approx(3)
    with pytest.raises(UsageError, match="has no derivative"):
        Derivative(tape, [x], [other]).transposed([1.0])


def test_arrays_are_plain_again_after_a_recording_that_fails():
    before = dict(vars(Watched))
    with pytest.raises(ZeroDivisionError), taping([]):
        assert vars(Watched).keys() > before.keys()
        raise ZeroDivisionError
    assert dict(vars(Watched)) == before
