"""What a body is, and the linear algebra and LPs on it."""
