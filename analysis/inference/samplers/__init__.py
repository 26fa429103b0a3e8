"""The Markov kernels that take local steps, each behind `protocol.Sampler`."""
