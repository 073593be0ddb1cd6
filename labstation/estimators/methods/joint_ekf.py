"""Cao 2015, chapter 2: SOC, with the circuit's five parameters identified online."""

from functools import partial

from labstation.estimators.parts.joint_filter import JointFilter

ESTIMATOR = JointFilter
VARIANTS = {"frozen": partial(JointFilter, frozen=True)}
