"""Workbooks and zip archives, whose tables are read as text is."""

from proofmass import FileFormat

FORMATS: list[FileFormat] = []
