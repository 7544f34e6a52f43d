"""The model's equations as UFL weak forms. Every run is made from them.

Every term stands on the left, as in ∂a/∂t + H(a) + V(a) = 0. A term is a function of some fields,
a test function and a `Metric`, and knows nothing of how it is evaluated or solved. The Exner
pressure Π includes c_p. `docs/method.md` maps the terms to the paper.
"""
