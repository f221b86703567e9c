"""Logs of robots, drones and analysers."""

from proofmass import FileFormat

FORMATS: list[FileFormat] = []
