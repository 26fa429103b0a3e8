"""The school-closure model. Its equations are written here, and nowhere else."""
