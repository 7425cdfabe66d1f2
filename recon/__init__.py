"""From light readings to images: the medium, forward models, noise, inverse methods and the service."""
