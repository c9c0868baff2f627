"""Reads other people's models, in Cassandra's format or POMDPX, into sparse tables."""
