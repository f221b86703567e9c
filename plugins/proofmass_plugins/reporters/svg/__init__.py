"""A `Plot` as SVG for a page.

matplotlib takes longer to import and to draw a report's figures than most recipes take to run.
A `Plot` has few kinds of marks, and the browser draws the letters, so they are written directly.
"""
