"""How plugins declare steps, formats, models and recipes, and how the core finds them."""
