"""Stage 3: world and story together make the Goal POMDP."""
