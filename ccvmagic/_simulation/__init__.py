"""The paper's framework as code: finite populations, two-stage designs, repeated samples."""
