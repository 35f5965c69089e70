"""The law at quadrature points: inputs in, stress and partial derivatives out."""
