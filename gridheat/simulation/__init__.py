"""Running heat networks forward from given tables, for ``simulate`` and for the estimate of a measured state."""
