"""Which stretches of a recording count: stated or detected, numbered, and perhaps excluded."""
