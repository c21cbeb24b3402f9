"""The frozen suite, and the leaderboard that it makes."""
