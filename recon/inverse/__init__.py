"""Inverse methods, in parts: the data fit, the penalty, the solver and the choice of parameters."""
