"""Estimators of charge and health, behind one interface."""
