"""Which of PETSc's solver types suit our problems, and the defaults that make them work."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

from petsc4py import PETSc

from equipoise._errors import UsageError
from equipoise._solvers.known import is_known
from equipoise._solvers.options import SolverOptions, refusing

ACCELERATORS = ("anderson", "ngmres", "nrichardson", "ncg", "qn")
# Left alone, MINRES stops and claims success once the solution is longer than 7e7.
_UNBOUNDED_MINRES = {"ksp_minres_radius": 1e300}
_TRANSPOSING = ("bicg", "ibcgs", "cgne", "cgls", "lsqr")
_SYMMETRIC = ("cg", "fcg", "pipecg", "groppcg", "minres", "symmlq")
_FOR_OTHER_PROBLEMS = (
    *("fas", "nasm", "aspin", "ngs", "patch", "shell", "ksptransposeonly"),
    *("newtonal", "vinewtonrsls", "vinewtonssls"),
)
_IN_PARTS = ("composite", "fieldsplit", "python")
# In the order of our vectors, ILU(0) drops the coupling that makes sound.
_ILU = {"pc_factor_mat_ordering_type": "rcm", "pc_factor_levels": 3}
_WITH_NATURAL_NORM = ("cg", "cr", "fcg", "pipecg", "groppcg")
_REPORTS = ("monitor", "view", "reason")
# Thin layers are coupled far more strongly than columns. Left alone, GAMG does not converge.
_GAMG = {
    "pc_gamg_threshold": 0.02,  # so that it first joins nodes along the strong direction
    "pc_gamg_prolongator_filter": 0.025,  # or its coarse matrices would then fill up
    "pc_gamg_reuse_interpolation": False,  # which a resumed run would lack
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "icc",  # which, in our order, all but solves each column
}


def _linear_defaults(pc_type: str, python_pc: str, krylov: str) -> dict[str, Any]:
    """`python_pc` is applied just once, and so is a direct solver. Any other gets `krylov`."""
    is_once = pc_type in ("python", "lu", "cholesky")
    defaults = {"pc_type": pc_type, "ksp_type": "preonly" if is_once else krylov}
    return defaults | ({"pc_python_type": python_pc} if pc_type == "python" else {})


def mass_defaults(options: SolverOptions) -> dict[str, Any]:
    pc_type = options.given.get("pc_type", "python")
    defaults = {"ksp_rtol": 1e-14, "ksp_atol": 0}
    if options.given.get("ksp_type") == "minres":
        defaults |= _UNBOUNDED_MINRES
    return defaults | _linear_defaults(pc_type, "equipoise.LevelFactorPC", "cg")


def nonlinear_defaults(options: SolverOptions, linear: Mapping[str, Any]) -> dict[str, Any]:
    """`linear` are the defaults of the KSP that stands for the inverse Jacobian."""
    kind = options.given.get("snes_type", "newtonls")
    if kind in ACCELERATORS:
        # On their own they would follow the bare residual, whose rows differ by powers of ten.
        inner = _prefixed("npc_", {"snes_type": "ksponly", **linear})
        search = "secant" if kind == "ncg" else "none"
        return {"snes_npc_side": "left", "snes_linesearch_type": search, **inner}
    if kind == "newtontr":  # its usual region is far smaller than a step in our units
        return {"snes_tr_delta0": 1e10, "snes_tr_deltamax": 1e20, **linear}
    return {"snes_linesearch_type": "none", **linear} if kind == "newtonls" else dict(linear)


def linear_prefix(options: SolverOptions) -> str:
    """That of a SNES's KSP and PC, after the SNES's own."""
    return "npc_" if options.given.get("snes_type") in ACCELERATORS else ""


def vertical_defaults(options: SolverOptions) -> dict[str, Any]:
    usual = "lu" if options.is_on("snes_fd_color") or options.is_on("snes_fd") else "python"
    pc_type = options.given.get(f"{linear_prefix(options)}pc_type", usual)
    linear = _linear_defaults(pc_type, "equipoise.ThetaSchurPC", "gmres")
    if pc_type in ("ilu", "bjacobi", "asm", "gasm"):
        linear |= _prefixed("" if pc_type == "ilu" else "sub_", _ILU)
    return nonlinear_defaults(options, linear)


def tunes_helmholtz(options: SolverOptions) -> bool:
    """Whether any option asks for another Helmholtz solve, and not just for news of it."""
    names = [name for name in options.given if name.startswith("helmholtz_") and is_known(name)]
    return not all(any(word in name for word in _REPORTS) for name in names)


def helmholtz_defaults(
    options: SolverOptions, start: str, rtol: float, krylov: str
) -> dict[str, Any]:
    """For the KSP under `start` and then `helmholtz_`."""
    krylov = options.given.get(f"{start}helmholtz_ksp_type", krylov)
    defaults = {"ksp_type": krylov, "ksp_rtol": rtol, "ksp_atol": 0, "ksp_max_it": 300}
    if krylov in _WITH_NATURAL_NORM:  # which spares a reduction
        defaults["ksp_norm_type"] = "natural"
    if options.given.get(f"{start}helmholtz_pc_type") == "gamg":
        defaults |= _GAMG
    return _prefixed("helmholtz_", defaults)


def check_helmholtz(options: SolverOptions, start: str) -> None:
    ksp, pc = (f"{start}helmholtz_{kind}_type" for kind in ("ksp", "pc"))
    _refuse(options, ksp, _TRANSPOSING, "needs the matrix's transpose")
    _refuse(options, pc, ("shell", "patch"), "is for other kinds of problem")
    _doubt(options, ksp, ["minres"], "stalls on this equation")
    for name, kind in ((ksp, PETSc.KSP), (pc, PETSc.PC)):
        if value := options.given.get(name):  # a misspelt one would otherwise stop the first step
            with refusing(options):
                kind().create(PETSc.COMM_SELF).setType(str(value))


def check_vertical(options: SolverOptions) -> None:
    ksp, pc = (f"{linear_prefix(options)}{kind}_type" for kind in ("ksp", "pc"))
    _check_any(options)
    if options.values[pc] == "python":
        _refuse_flags(options, ("snes_fd_color", "snes_fd", "snes_mf"), "ThetaSchurPC cannot use")
        _refuse(
            options, "snes_type", ["newtontrdc"], "gives a Jacobian that ThetaSchurPC cannot use"
        )
        _refuse(options, ksp, _TRANSPOSING, "needs a transpose, which ThetaSchurPC lacks")
    _doubt(options, ksp, _SYMMETRIC, "is for symmetric matrices")
    _doubt(options, pc, ("cholesky", "icc"), "is for symmetric matrices")
    _doubt(options, pc, ("none", "sor", "eisenstat", "mg", "ksp"), "is too weak for sound")


def check_mass(options: SolverOptions) -> None:
    _check_any(options)
    if options.values["pc_type"] == "python":
        _doubt(options, "ksp_type", ["bcgsl"], "breaks down if the preconditioner is exact")


def check_implicit(options: SolverOptions) -> None:
    """Its Jacobian is known only by its products."""
    inner, values = linear_prefix(options), options.values
    _check_any(options)
    _refuse_flags(options, ("snes_fd_color", "snes_fd"), "the implicit step has no room for")
    _refuse(options, "snes_type", ("newtontr", "newtontrdc"), "needs the Jacobian's transpose")
    _refuse(options, f"{inner}ksp_type", _TRANSPOSING, "needs the matrix's transpose")
    if (pc := values.get(f"{inner}pc_type", "python")) not in ("python", "none"):
        _refuse(options, f"{inner}pc_type", [pc], "needs a matrix with entries")
    check_helmholtz(options, inner)
    has_products = any(map(options.is_on, ("snes_mf_operator", "snes_mf")))
    has_products |= values.get("snes_type") not in (*ACCELERATORS, "python")
    if not has_products and (ksp := values[f"{inner}ksp_type"]) not in ("preonly", "none"):
        raise UsageError(
            f"-implicit_{inner}ksp_type {ksp} needs products with the Jacobian, which only "
            "-implicit_snes_type newtonls has."
        )
    _doubt(options, "ksp_type", (*_SYMMETRIC, "cr"), "is for symmetric matrices")
    _doubt(options, "snes_type", ["ms"], "is for other kinds of problem")


def _check_any(options: SolverOptions) -> None:
    _refuse(options, "snes_type", _FOR_OTHER_PROBLEMS, "is for other kinds of problem")
    _refuse(options, "pc_type", ("shell", "patch"), "is for other kinds of problem")
    bare = [kind for kind in _IN_PARTS if not any(kind in name for name in options.values)]
    for name in ("snes_type", "pc_type"):
        _refuse(options, name, bare, "needs further options that name its parts")


def _refuse_flags(options: SolverOptions, flags: Collection[str], fault: str) -> None:
    if flag := next(filter(options.is_on, flags), None):
        raise UsageError(f"-{options.options_prefix}{flag} gives a Jacobian that {fault}.")


def _refuse(options: SolverOptions, name: str, values: Collection[str], reason: str) -> None:
    if (value := options.given.get(name)) in values:
        raise UsageError(f"-{options.options_prefix}{name} {value} {reason}.")


def _doubt(options: SolverOptions, name: str, values: Collection[str], reason: str) -> None:
    """Not refused, since easy problems yield to them, and a failure does not pass unseen."""
    if (value := options.given.get(name)) in values:
        message = f"-{options.options_prefix}{name} {value} {reason}, and may not converge."
        warnings.warn(message, stacklevel=1)


def _prefixed(prefix: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in options.items()}
