"""The fields of the settings and of the networks' own elements, and a checked study."""
