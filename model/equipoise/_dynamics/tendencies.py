"""H(a), the explicit part, put together from its terms: see `_equations/horizontal.py`."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from equipoise._components.process import Process
from equipoise._dynamics.transport import PaperTransport, Transport, UpwindTransport
from equipoise._equations import energy, horizontal, transport
from equipoise._equations.horizontal import divergence, gradient
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._kernels.algebra import Algebra
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._tape.tape import recording


@dataclass
class ExplicitPowers:
    """In W, over this rank's cells."""

    pressure: float = 0.0  # from internal to horizontal kinetic energy
    inputs: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by process
    friction: list[np.ndarray] = field(default_factory=list)  # its load and term of w, if it heats


@dataclass
class HeldDissipation:
    """That of a step's first evaluation, which each takes `weight` times. Its u is a load."""

    rates: Dynamics
    powers: ExplicitPowers
    weight: float = 1.0
    is_due: bool = True


class Tendencies:
    def __init__(self, on: Discretisation, processes: Sequence[Process]) -> None:
        grid, settings = on.grid, on.settings
        self._on, self._terms, self._algebra, self._processes = (
            on,
            on.terms,
            Algebra(grid),
            processes,
        )
        self.derived, self.dt = Derived(on), 0.0
        self.bernoulli, self._load = grid.new("rho"), grid.new("u")
        viscosity, is_upwind = sum(p.biharmonic for p in processes), settings.transport == "upwind"
        self._transport: Transport = (
            UpwindTransport(on) if is_upwind else PaperTransport(on, viscosity)
        )
        # Viscosity's penalty carries w upwind too. Without it the energy must be exact.
        self._has_sheets = is_upwind and viscosity == 0
        self._upwinds_vertically = is_upwind and settings.upwind
        self._is_together, self._is_assembled = True, settings.kernels == "ufl"
        self._per_gap = grid.levels.padded(1 / grid.levels.gap)
        # By which w between its nodes can exceed w on them.
        self._overshoot = math.prod(
            abs(line.gauss_to_lobatto).sum(1).max() for line in grid.intervals
        )

    def evaluate(
        self,
        state: Dynamics,
        time: float,
        out: Dynamics,
        powers: ExplicitPowers | None = None,
        deviation: Dynamics | None = None,
        may_lag: bool = False,
        held: HeldDissipation | None = None,
    ) -> Derived:
        """Write H(state) to `out`, add to any `powers`, and return what was derived on the way.

        All the forces on u go into one load, and share one mass solve.
        """

        def add_terms(process: Process) -> None:
            process.add_terms(derived, time, load, out.w, out.rho_theta, may_lag)
            if not held:
                process.add_dissipation(derived, *parts, may_lag)

        with self._on.stopwatch.part("explicit"):
            terms, load, derived = self._terms, self._load, self.derived.of(state, deviation)
            parts, is_heated = (load, out.w, out.rho_theta), any(p.heats for p in self._processes)
            terms.set(out.rho, divergence, derived.mass_flux)
            self._transport.begin(derived, load)
            for part in parts[1 : 2 + is_heated]:
                part.fill(0)
            self._add_processes(add_terms, derived, parts, powers)
            power = self._transport.add_heat_flux(derived, out.rho_theta, is_heated, bool(powers))
            if powers:
                powers.inputs["viscosity"] += power
            derived.write_kinetic(self.bernoulli)
            terms.add(out.w, gradient, self.bernoulli)  # of Kₕ alone: Kᵥ's is part of V
            self._add_vortex_forces(derived, (load, out.w))
            if held:
                self._add_held(held, derived, parts[: 2 + is_heated])
            else:
                self._add_vortex_upwinding(derived, (load, out.w))
            derived.add_potential(self.bernoulli)
            terms.add(load, gradient, self.bernoulli)
            self._on.mass.solve(load, out.u)
        return derived

    def _add_processes(
        self,
        add: Callable[[Process], None],
        derived: Derived,
        parts: tuple[Field, Field, Field],
        powers: ExplicitPowers | None,
    ) -> None:
        """The load may hold the pressure force already. The other two `parts` hold nothing."""
        integral, (load, w, rho_theta) = self._terms.integral, parts
        # The powers of all terms so far, on u, w and Θ. A process's own is what it adds to them.
        sums = [-self._algebra.pairing(derived.mass_flux, load) if powers else 0.0, 0.0, 0.0]
        if powers:
            powers.pressure += sums[0]
        for process in (p for p in self._processes if p.pushes or p.lifts or p.heats):
            is_kept = powers and process.dissipates and self._on.settings.dissipative_heating
            others = [np.array(part) for part in parts[:2]] if is_kept else []
            add(process)
            if not powers:
                continue
            if is_kept:
                sofar = zip(powers.friction or (0.0, 0.0), parts, others, strict=False)
                powers.friction = [total + (part - other) for total, part, other in sofar]
            before = list(sums)
            if process.pushes:
                sums[0] = -self._algebra.pairing(derived.mass_flux, load)
            if process.lifts:
                sums[1] = integral(energy.vertical_power, w, derived.vertical_flux)
            if process.heats:
                sums[2] = integral(energy.heating_power, rho_theta, derived.exner)
            powers.inputs[process.name] += sum(a - b for a, b in zip(sums, before, strict=True))

    def _add_held(self, held: HeldDissipation, derived: Derived, out: Sequence[Field]) -> None:
        parts = held.rates.u, held.rates.w, held.rates.rho_theta
        if held.is_due:
            held.is_due = False
            for part in parts[: len(out)]:
                part.fill(0)
            self._add_processes(
                lambda p: p.add_dissipation(derived, *parts, False), derived, parts, held.powers
            )
            self._add_vortex_upwinding(derived, parts[:2])
        for part, total in zip(parts, out, strict=False):
            self._algebra.advance(total, held.weight / 2, part, part, total)

    def _add_vortex_forces(self, derived: Derived, out: tuple[Field, Field]) -> None:
        """They do no work."""
        add, state = self._terms.add, derived.state
        fluxes = derived.mass_flux, derived.vertical_flux
        add(out, horizontal.vortex_force, state.rho, derived.zeta, derived.omega, *fluxes)
        if self._has_sheets:
            add(out, transport.vortex_sheet_force, state.rho, state.u, state.w, *fluxes)

    def _add_vortex_upwinding(self, derived: Derived, out: tuple[Field, Field]) -> None:
        """Nor does this."""
        if self._upwinds_vertically and self._may_rise_fast(derived.zeta_dot):
            fields = derived.state.rho, derived.omega, derived.zeta_dot
            fluxes = derived.mass_flux, derived.vertical_flux
            self._terms.add(out, transport.vortex_upwinding, *fields, *fluxes, self.dt)

    def _may_rise_fast(self, w: Field) -> bool:
        """Ranks build a kernel together, and assemble together. Otherwise each may skip it."""
        is_together, self._is_together = self._is_together, self._is_assembled
        fastest = self._algebra.row_maxima(w, self._per_gap).max() * self._overshoot
        if recording():  # they build its derivative together too
            fastest = max(self._on.comm.allgather(fastest))
        return is_together or fastest > transport.SLOW_RISE
