"""The Pyomo model that users see: whole, as ``build_model`` gives it, or to be extended before a solve."""
