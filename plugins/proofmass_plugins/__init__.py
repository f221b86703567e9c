"""The built-in plugins. Each registers through an entry point, as a third party's would."""
