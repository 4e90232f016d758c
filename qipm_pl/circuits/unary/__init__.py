"""Circuits with a qubit for each row and column, in which one excitation moves."""
