"""What models are written with: variables by element and step, sparse rows, lazy limits and costs."""
