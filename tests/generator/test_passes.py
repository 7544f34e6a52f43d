"""`equipoise kernels --pass`."""

import re

import pytest

from support import equipoise_here


def printed(*arguments):
    return equipoise_here("kernels", "baroclinic_wave", *arguments).stdout


def test_each_pass_of_the_vertical_gradient_is_what_a_pencil_gives():
    """−∫ s ∂v/∂z by the trapezoid rule is the centred difference of s."""
    name = "gradient_of_rho_on_w"
    _, *parts = re.split(r"^== (\w+): .* ==\n", printed(name, "--pass", "all"), flags=re.M)
    passes = {title: text.strip() for title, text in zip(parts[::2], parts[1::2], strict=True)}
    assert list(passes) == ["form", "polynomial", "rows", "tables", "c"]
    assert "gauss rule" in passes["form"]
    assert "-scalar * m.div(v)" in passes["form"]
    assert passes["polynomial"].count("+ determinant scalar test\n") == 2
    assert passes["polynomial"].count("- determinant scalar test(+1)") == 2
    assert passes["rows"].splitlines()[1:] == ["  - scalar(-1) gap^-1", "  + scalar gap^-1"]
    assert passes["tables"].splitlines()[1:] == ["  - {gap^-1} scalar(-1)", "  + {gap^-1} scalar"]
    assert passes["c"] == printed(name).strip()


@pytest.mark.parametrize("name", ["upwind_theta_on_face", "vertical_residual"])
def test_each_bracket_is_written_out_before_it_is_used(name):
    text = printed(name, "--pass", "tables")
    uses = re.findall(r"\bt\d+\b", text)
    assert uses
    assert "..." not in text
    assert all(re.search(rf"\b{use}\b( =)?", text)[1] for use in uses)


def test_a_pass_that_there_is_not_is_refused():
    for arguments, message in [
        (["--pass", "rows"], "needs a kernel"),
        (["vertical_residual", "--pass", "polynomial"], "only the passes form, rows, tables, c"),
    ]:
        assert message in equipoise_here("kernels", "baroclinic_wave", *arguments, status=2).stderr
