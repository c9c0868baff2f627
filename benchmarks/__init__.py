"""Speed, memory and quality targets, each beside its peer in the same run. Run `make bench`."""
