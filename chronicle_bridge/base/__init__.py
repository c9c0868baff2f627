"""What every stage needs: errors, limits and file handling."""
