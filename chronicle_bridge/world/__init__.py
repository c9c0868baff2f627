"""Stage 2: the world, a Markov chain with events and sensors."""
