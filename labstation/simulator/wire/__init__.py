"""Simulated instruments that speak their own wire protocols, around one simulated cell.

Nothing here reads the drivers' model files or imports their code, or the two would agree by construction.
"""
