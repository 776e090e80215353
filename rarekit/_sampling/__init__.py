"""What kernels and runs work with: particles, and a problem that counts its evaluations."""
