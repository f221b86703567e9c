"""Running recipes, and storing, repeating and comparing their results."""
