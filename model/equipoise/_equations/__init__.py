"""The model's equations as UFL weak forms: the definition that the kernels are tested against.

Every term stands on the left, as in ∂a/∂t + H(a) + V(a) = 0. A term is a function of Firedrake
functions, a test function and a `Metric`, and knows nothing of how it is assembled or solved.
The Exner pressure Π includes c_p. `docs/method.md` maps them to the paper.
"""
