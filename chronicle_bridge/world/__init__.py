"""The world, a Markov chain with events and sensors."""
