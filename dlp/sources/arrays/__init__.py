"""From the arrays that users have to the blocks that dlp works on: checking, cutting, joining."""
