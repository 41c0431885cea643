"""The exact method for one `KinkedProblem`. It knows nothing of levels, penalties or the user's units."""
