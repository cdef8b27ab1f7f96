"""Sequential linear programming (SLP) on flows and on set points. It sees only the scalars of each stage."""
