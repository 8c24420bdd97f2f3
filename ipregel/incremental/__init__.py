"""Keeps a program's answer current while its graph changes."""
