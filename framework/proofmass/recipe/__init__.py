"""Recipes: loading, checking and resolving."""
