"""The synthesizer, the design with its certificate, and refusals."""
