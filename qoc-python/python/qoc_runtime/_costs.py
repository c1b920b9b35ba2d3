"""What is minimised."""

from dataclasses import dataclass, replace
from typing import Any

from ._arrays import count, real, text
from ._errors import Error
from ._operators import Operator, as_operator, check_dims
from ._states import State, as_state


@dataclass(frozen=True)
class Term:
    kind: str
    subject: Any = None
    weight: float = 1.0
    timing: str = "final"
    state: int = 0
    part: int | None = None
    name: str | None = None

    def for_states(self, initial: list[State]) -> "Term":
        """The term as Rust takes it. On density matrices, an infidelity is the one from `lindblad`."""
        state = initial[self.state] if self.state < len(initial) else None
        kind, subject = self.kind, self.subject
        if state and state.is_open and kind in ("state_infidelity", "average_gate_infidelity"):
            kind = f"lindblad.{kind}"
        if isinstance(subject, State) and subject.could_be_density_matrix:
            advice = "for an operator use `expectation`, and for a mixed state `lindblad.squared_distance`"
            raise Error(f"the argument of `{kind}` must be kets, not a density matrix or a projector; {advice}")
        if isinstance(subject, State) and state and not state.is_open and "infidelity" in kind and "." not in kind:
            if (given := (subject.rows, subject.columns)) != (needed := (state.rows, state.columns)):
                advice = "give the image of each initial ket, in the whole space"
                raise Error(f"`target` has shape {given}, but the initial state has {needed}; {advice}", "Shape")
        if isinstance(subject, State | Operator):
            check_dims(f"the argument of {kind}", subject.dims, "initial", state.dims if state else None)
            subject = subject.tree if isinstance(subject, State) else subject._tree
        return replace(self, kind=kind, subject=subject)


class Cost:
    """A weighted sum of terms, such as `gate_infidelity(target) + 1e-3 * roughness()`.

    A term looks at the final state, unless a method below says otherwise.
    """

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the product to this class

    def __init__(self, *terms: Term) -> None:
        self._terms = terms

    def _each(self, **changes: Any) -> "Cost":
        return Cost(*(replace(term, **changes) for term in self._terms))

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*self._terms, *other._terms) if isinstance(other, Cost) else NotImplemented

    def __radd__(self, other: int) -> "Cost":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # so that `sum` works

    def __mul__(self, weight: float) -> "Cost":
        factor = real(weight, "the weight of a cost")
        return Cost(*(replace(term, weight=factor * term.weight) for term in self._terms))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Cost":
        return self * (1 / real(divisor, "the divisor of a cost"))

    def __neg__(self) -> "Cost":
        return self * -1

    def __sub__(self, other: "Cost") -> "Cost":
        return self + -other if isinstance(other, Cost) else NotImplemented

    def time_summed(self) -> "Cost":
        """Adds the value up over the states after each step."""
        return self._each(timing="summed")

    def time_averaged(self) -> "Cost":
        """Takes the mean over the states after each step."""
        return self._each(timing="averaged")

    def time_integrated(self) -> "Cost":
        """Takes the integral over time, with each step weighted by its length. It serves for `energy` too."""
        return self._each(timing="integrated")

    def on(self, state: int) -> "Cost":
        """Looks at the state in this position, if the step evolves several."""
        return self._each(state=count(state, "state"))

    def of_part(self, part: int) -> "Cost":
        """Penalises the controls in this position, if the step takes a tuple of them."""
        return self._each(part=count(part, "part"))

    def named(self, name: str) -> "Cost":
        """Sets the name under which the value is reported."""
        return self._each(name=text(name, "name"))

    def __repr__(self) -> str:
        return " + ".join(f"{term.weight:g} * {term.name or term.kind}" for term in self._terms)


def of_state(kind: str, value: Any, name: str = "target") -> Cost:
    return Cost(Term(kind, as_state(value, name)))


def state_infidelity(target: Any) -> Cost:
    """1 - |⟨target|ψ⟩|² for a ket ψ, or 1 - ⟨target|ρ|target⟩ for a density matrix ρ."""
    return of_state("state_infidelity", target)


def gate_infidelity(target: Any) -> Cost:
    """1 - |Tr(target† ψ) / c|², where ψ has c columns. The target has a column or a ket for each."""
    return of_state("gate_infidelity", target)


def phase_sensitive_infidelity(target: Any) -> Cost:
    """1 - Re Tr(target† ψ) / c, which is zero only with the right global phase too."""
    return of_state("phase_sensitive_infidelity", target)


def average_gate_infidelity(target: Any) -> Cost:
    """The infidelity averaged over all pure states of the evolved subspace, with leakage, closed or open."""
    return of_state("average_gate_infidelity", target)


def gate_infidelity_up_to_z_phases(target: Any) -> Cost:
    """The least `gate_infidelity` after a Z rotation of each qubit. The initial kets must be 00, 01, 10 and so on."""
    return of_state("gate_infidelity_up_to_z_phases", target)


def population(subspace: Any) -> Cost:
    """The population of a ket, or of the span of several orthonormal ones, as a mean over the state's columns."""
    return of_state("population", subspace, "subspace")


def leakage(subspace: Any) -> Cost:
    """One minus the `population` of a subspace."""
    return of_state("leakage", subspace, "subspace")


def expectation(observable: Any) -> Cost:
    """The expectation value of a Hermitian operator, as a mean over the state's columns."""
    return Cost(Term("expectation", as_operator(observable, "observable")))


def energy() -> Cost:
    """Σ |u|² over the controls."""
    return Cost(Term("energy"))


def roughness() -> Cost:
    """Σ |u[j] - u[j - 1]|² over the rows of the controls."""
    return Cost(Term("roughness"))


def power_outside_band(lowest: float, highest: float) -> Cost:
    """The controls' mean power outside a band of angular frequencies: of |ω| if they are real, and of ω if not."""
    band = real(lowest, "lowest", finite=False), real(highest, "highest", finite=False)
    if band[0] > band[1]:
        raise Error(f"`lowest` is {lowest}, which is above `highest`")
    return Cost(Term("power_outside_band", band))
