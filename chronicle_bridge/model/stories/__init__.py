"""The Goal POMDP of a world and a story, held as its factors."""
