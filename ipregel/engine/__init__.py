"""Runs a program on a graph: chooses its variant and schedule, and gives the result."""
